"""One start of the penalty method as a CasADi user would write it, on the same Ipopt.

One step is a function, mapped over the horizon. The weight is a parameter, so the derivatives are
built once. The stages of the weight are those of the method `relaxed`.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import expm

import pyomo_switch as ps

_OPTIONS = {"print_level": 0, "sb": "yes", "mu_init": 1e-4, "bound_push": 1e-4}


@dataclass(frozen=True)
class Case:
    problem: ps.Problem
    step: Any  # (x, u) -> the next state, and the step's cost
    terminal: Any


def lotka(steps: int) -> Case:
    problem = ps.load("lotka").replace(steps=steps)
    x, u, substeps = ca.SX.sym("x", 2), ca.SX.sym("u", 2), problem.horizon.substeps
    h, mixed = problem.dt / substeps, 0

    def slope(z: Any, fishing: int) -> Any:
        prey, predators = z[0], z[1]
        growth = ca.vertcat(1 - predators - 0.4 * fishing, prey - 1 - 0.2 * fishing)
        return ca.vertcat(z[:2] * growth, ca.sumsqr(z[:2] - 1))

    for fishing in (0, 1):
        z = ca.vertcat(x, 0)
        for _ in range(substeps):
            slopes = [slope(z, fishing)]
            for share in (0.5, 0.5, 1):
                slopes.append(slope(z + share * h * slopes[-1], fishing))
            z = z + h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
        mixed += u[fishing] * z
    return Case(problem, ca.Function("step", [x, u], [mixed[:2], mixed[2]]), lambda _: 0)


def linear(states: int, modes: int, steps: int) -> Case:
    """Dense random modes, a horizon of 2, and the squared length of the last state as the cost."""
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(modes, states, states)) / np.sqrt(states)
    problem = ps.Problem.linear(list(matrices), rng.normal(size=states), steps=steps, duration=2)
    x, u = ca.SX.sym("x", states), ca.SX.sym("u", modes)
    images = ca.hcat([ca.DM(expm(matrix * problem.dt)) @ x for matrix in matrices])
    return Case(problem, ca.Function("step", [x, u], [images @ u, ca.SX(0)]), ca.sumsqr)


def solve_by_hand(case: Case) -> float:
    """The cost of the schedule that it ends at, simulated."""
    x0, count, dt = ca.DM(case.problem.x0), case.problem.steps, case.problem.dt
    modes, simulate = case.step.size1_in(1), case.step.mapaccum(count)

    def cost_of(shares: Any) -> float:
        states, costs = simulate(x0, shares)
        return float(ca.sum2(costs) + case.terminal(states[:, -1]))

    x, u = ca.MX.sym("x", x0.numel(), count), ca.MX.sym("u", modes, count)
    weight = ca.MX.sym("weight")
    following, costs = case.step.map(count)(ca.horzcat(x0, x[:, :-1]), u)
    program = {
        "x": ca.veccat(u, x),
        "p": weight,
        "f": ca.sum2(costs) + case.terminal(x[:, -1]) + weight * dt * ca.dot(u, 1 - u),
        "g": ca.veccat(following - x, ca.sum1(u) - 1),
    }
    solver = ca.nlpsol("by_hand", "ipopt", program, {"ipopt": _OPTIONS, "print_time": False})
    shares, free = np.full(u.shape, 1 / modes), np.full(x.numel(), np.inf)
    bounds = {"lbx": np.append(0 * shares, -free), "ubx": np.append(0 * shares + 1, free)}
    point, level = ca.veccat(shares, simulate(x0, shares)[0]), 1e-3 * cost_of(shares) / (count * dt)
    for _ in range(16):
        point = solver(x0=point, p=level, lbg=0, ubg=0, **bounds)["x"]
        shares, level = point[: u.numel()].reshape(u.shape).full(), 4 * level
        if shares.max(axis=0).min() > 1 - 1e-4:
            break
    return cost_of(np.eye(modes)[:, shares.argmax(axis=0)])
