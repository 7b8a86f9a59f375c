"""The controller on format 2: time, forecasts, dwell across samples, memory and recovery."""

import copy
import datetime
import itertools
import json
import math

import numpy as np
import pytest
from random_plants import random_plant
from reference_plants import Truth

import pyomo_switch as ps
from pyomo_switch._pyomo.formulation.model import Formulation

SAMPLES = 5


def heater(**changes):
    return ps.Problem(
        states=["T"],
        x0=[20],
        horizon={"steps": 4, "dt": 0.5, "scheme": "euler"},
        parameters={"power": 1.3},
        series={"price": {"values": [1, 3, 2, 5], "every": 1, "repeat": True}},
        modes=[
            {"name": "off", "rhs": ["0.03*(2 - T)"]},
            {"name": "on", "rhs": ["0.03*(2 - T) + power"], "running": "price"},
        ],
        bounds={"T": (19, 22.5)},
    ).replace(**changes)


def follower(**changes):
    """The switch p takes the value that the series asks for now."""
    return ps.Problem(
        x0=[0],
        horizon={"steps": 2, "dt": 1},
        parameters={"shift": 0},
        series={"wanted": [0, 1, 2, 3, 4, 5, 6, 7]},
        switches={"p": {"values": range(10)}},
        modes=[{"rhs": ["p"]}],
        cost={"stage": "(p - wanted - shift)^2 + 1"},
    ).replace(**changes)


def chosen(controller, **given):
    controller.step([0], **given)
    return controller.switches["p"]


def seen_from(plant, x, run, forecast, gain):
    """The problem that is left after `run`, written as a plant of its own."""
    later, time = copy.deepcopy(plant), len(run) * plant["horizon"]["dt"]
    later = json.loads(
        json.dumps(later).replace("*t", f"*(t + {time})").replace("- t)", f"- t - {time})")
    )
    later |= {"x0": list(x), "series": dict.fromkeys(plant["series"], forecast)}
    later["parameters"] = {"gain": gain}
    tables = [later["switching"], *later["switches"].values()]
    for table, rules, values in zip(tables, Truth(plant).rules, zip(*run), strict=False):  # noqa: B905
        held, steps = next(itertools.groupby(reversed([*rules.past, *values])))
        table["initial_mode" if table is tables[0] else "initial"] = rules.labels[held]
        table["served"] = len(list(steps))
    return later


def steers_as_the_reference_does(seed, **options):
    """With a new state, forecast and parameter at each sample, and a controller made anew."""
    plant, rng = random_plant(seed, most_runs=20), np.random.default_rng(seed)
    plant["modes"][0]["rhs"][0] += " + gain*x"
    plant["parameters"] = {"gain": 0.1}
    problem, truth = ps.Problem(**plant), Truth(plant)
    controller, run, gain = ps.Controller(problem, **options), [], 0.1
    for sample in range(SAMPLES):
        x, forecast = rng.uniform(-0.6, 0.6, len(plant["x0"])), rng.uniform(-1, 1, truth.steps + 1)
        given = {"series": dict.fromkeys(plant["series"], forecast)}
        if sample == 2:
            given["parameters"] = {"gain": (gain := -0.3)}
        now = Truth(seen_from(plant, x.tolist(), run, forecast.tolist(), gain))
        if (least := now.optimum()) == math.inf:
            return
        if seed % 2:
            saved, controller = json.dumps(controller.memory()), ps.Controller(problem, **options)
            controller.restore(saved)
        values = [controller.step(x, **given), *controller.switches.values()]
        run.append(tuple(r.labels.index(v) for r, v in zip(truth.rules, values, strict=True)))
        rest = controller.memory()["plan"]
        rows = zip(truth.rules, [rest["schedule"], *rest["switches"].values()], strict=True)
        plan = [run[-1], *zip(*(map(r.labels.index, row[:-1]) for r, row in rows), strict=True)]
        assert now.simulate(plan)[0] == pytest.approx(least, rel=1.01e-4, abs=1e-9)
        assert not controller.warnings


@pytest.mark.parametrize("seed", range(30))
def test_each_plan_is_the_optimum_of_what_is_left(seed):
    steers_as_the_reference_does(seed)


@pytest.mark.parametrize("seed", [40, 42, 44])
@pytest.mark.slow
def test_the_pyomo_model_follows_each_new_start(seed):
    steers_as_the_reference_does(seed, method="minlp", solver="scip")


def test_new_forecasts_rebuild_no_model(monkeypatch):
    made, original = [], Formulation.__init__
    monkeypatch.setattr(Formulation, "__init__", lambda *a: made.append(original(*a)))
    controller = ps.Controller(follower(), "minlp", solver="scip")
    assert [chosen(controller, series={"wanted": [n, 0]}) for n in (4, 9, 2)] == [4, 9, 2]
    assert len(made) == 1


def test_series_slide_and_parameters_stay():
    controller = ps.Controller(follower())
    assert [chosen(controller), chosen(controller)] == [0, 1]
    assert chosen(controller, series={"wanted": [9, 9]}) == 9
    assert [chosen(controller, parameters={"shift": 2}), chosen(controller)] == [5, 6]
    assert [chosen(controller, t=1), chosen(controller)] == [3, 4]
    controller.reset()
    assert chosen(controller) == 0
    with pytest.raises(ps.InputError, match="wanted"):
        chosen(controller, t=7)
    assert chosen(controller) == 1


def test_the_time_may_be_a_date():
    controller = ps.Controller(follower(start="2025-03-01 00:00", unit="h"))
    assert chosen(controller, t="2025-03-01 03:00") == 3
    assert chosen(controller, t=datetime.datetime(2025, 3, 1, 5)) == 5
    assert chosen(controller) == 6


def test_a_longest_dwell_counts_across_samples_and_missed_ones():
    switches = {"p": {"max_dwell": [math.inf, 3], "min_dwell": [2, 1], "initial": 1, "served": 2}}
    problem = follower(series={"wanted": 1}, switches=switches)
    assert ps.mpc(problem, 9).switches == {"p": [1, 0, 0, 1, 1, 1, 0, 0, 1]}
    controller = ps.Controller(problem)
    assert [chosen(controller, t=t) for t in (0, 1, 3, 5, 6)] == [1, 0, 1, 1, 0]


def test_a_restored_controller_goes_on_as_the_first_would_have():
    problem = heater(switching={"min_dwell": 2, "max_dwell": [math.inf, 3]})
    whole = ps.mpc(problem, 12, plant="model")
    saved, modes = None, []
    for x in whole.states[:-1]:
        controller = ps.Controller(problem)
        if saved:
            controller.restore(saved)
        modes.append(controller.step(x))
        saved = json.dumps(controller.memory())
    assert modes == whole.schedule
    assert set(modes) == {"on", "off"}


@pytest.mark.parametrize("options", [{}, {"method": "enumerate"}, {"solver": "scip"}])
def test_a_room_far_below_its_floor_is_heated(options):
    controller = ps.Controller(heater(), **options)
    assert controller.step([22]) == "off"
    assert controller.step([14.6]) == "on"
    assert "least violation" in controller.warnings[-1]
    assert controller.step([30]) == "off"


def test_the_first_sample_raises_unless_recovery_is_asked_for():
    with pytest.raises(ps.NoScheduleError, match="recover=True"):
        ps.Controller(heater()).step([14.6])
    assert ps.Controller(heater(), recover=True).step([14.6]) == "on"
