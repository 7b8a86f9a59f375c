"""The linear plants as MILPs written by hand for HiGHS, to set the time that they should take."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

import pyomo_switch as ps


def means(problem: ps.Problem, name: str) -> list[float]:
    return problem.series[name].means(0.0, problem.dt, problem.steps).tolist()


def heat_pump(model: Any, problem: ps.Problem) -> Any:
    room, bill, h = 20.0, 0.0, problem.dt
    for price, outside in zip(means(problem, "price"), means(problem, "outside"), strict=True):
        on, following = model.addBinary(), model.addVariable(19, 22.5)
        model.addConstr(following == room + h * (0.03 * (outside - room) + 1.3 * on))
        room, bill = following, bill + h * 2 * price * on
    return bill


def pool_pump(model: Any, problem: ps.Problem) -> Any:
    on, changes = model.addBinaries(problem.steps), model.addVariables(problem.steps, ub=1)
    for now, before, change in zip(on, [0, *on], changes, strict=False):
        model.addConstrs([change >= now - before, change >= before - now])
    model.addConstrs([changes.sum() <= 4, problem.dt * on.sum() >= 8])
    return (on * (1.1 * problem.dt * np.array(means(problem, "price")))).sum()


def four_pumps(model: Any, problem: ps.Problem) -> Any:
    volume, bill, before = 900.0, 0.0, np.zeros(4)
    for demand, tariff in zip(means(problem, "demand"), means(problem, "tariff"), strict=True):
        on, starts, following = (
            model.addBinaries(4),
            model.addVariables(4),
            model.addVariable(500, 1500),
        )
        model.addConstrs(starts >= on - before)
        model.addConstr(following == volume + (on * np.array([10, 30, 50, 100])).sum() - demand)
        bill = bill + tariff * (on * np.array([12, 30, 44, 80])).sum() + 25 * starts.sum()
        volume, before = following, on
    model.addConstr(volume >= 900)
    return bill


def battery(model: Any, problem: ps.Problem) -> Any:
    energy, bill, h = 5.0, 0.0, problem.dt
    for spot in means(problem, "spot"):
        (charge, discharge), following = model.addBinaries(2), model.addVariable(1, 10)
        model.addConstr(charge + discharge <= 1)
        model.addConstr(following == energy + h * 3 * (0.95 * charge - discharge * (1 / 0.95)))
        energy, bill = following, bill + h * 3 * spot * (charge - discharge)
    model.addConstr(energy >= 5)
    return bill


def solar_battery(model: Any, problem: ps.Problem) -> Any:
    energy, bill = 2.0, 0.0
    for price, load in zip(means(problem, "price"), means(problem, "net_load"), strict=True):
        on, power = model.addBinaries(2), model.addVariables(2)
        bought, following = model.addVariable(), model.addVariable(1, 10)
        net = load + power[0] - power[1]
        model.addConstrs([on.sum() <= 1, bought >= net, *(power <= 3 * on), *(power >= 0.5 * on)])
        model.addConstr(following == energy + 0.95 * power[0] - power[1] * (1 / 0.95))
        energy, bill = following, bill + 0.05 * net + (price - 0.05) * bought
    return bill


MODELS: dict[str, Callable[[Any, ps.Problem], Any]] = {
    "heat-pump": heat_pump,
    "pool-pump": pool_pump,
    "four-pumps": four_pumps,
    "battery": battery,
    "solar-battery": solar_battery,
}


def optimum(name: str, problem: ps.Problem) -> float:
    model = highspy.Highs()
    model.silent()
    model.minimize(MODELS[name](model, problem))
    return model.getObjectiveValue()
