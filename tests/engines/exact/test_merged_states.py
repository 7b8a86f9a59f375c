"""Merged states never bound above the optimum, and are exact where few states are reachable."""

import math

import pytest
from random_plants import random_plant
from reference import CASES
from reference_plants import Truth

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps
from pyomo_switch._core.degree import cost_degree
from pyomo_switch._engines.exact import merged_states
from pyomo_switch._engines.toolkit import Toolkit


def proved(problem):
    steps = Steps.of(problem)
    if steps.needs_newton or cost_degree(steps, switches=False) > 2:
        return None
    return merged_states.prove(Toolkit(steps, 1e9, 0).tree, steps.start, Budget(), None, 1e-6, 1e9)


def bounds_the_truth(seed, monkeypatch):
    """Whether the engine took the plant. Each is tried with tiny cells and huge ones."""
    plant = random_plant(seed, ["linear", "squares", "kinked"][seed % 3], most_runs=40)
    problem = ps.Problem(**plant)
    if (exact := proved(problem)) is None:
        return False
    truth = Truth(plant).optimum()
    if truth == math.inf:
        assert (exact.plan, exact.bound) == (None, math.inf)
    else:
        assert exact.plan.cost == pytest.approx(truth, rel=1e-9, abs=1e-12)
        assert exact.bound == pytest.approx(truth, rel=1e-7, abs=1e-9)
    with monkeypatch.context() as patch:
        patch.setitem(vars(merged_states.TUNING), "finest", 0.7)
        for found in (exact, proved(problem)):
            assert found.bound is None or found.bound <= truth + 1e-11 * abs(truth)
    return True


@pytest.mark.parametrize("first", [0, 20])
@pytest.mark.slow
def test_the_bound_holds_however_much_is_merged(first, monkeypatch):
    assert sum(bounds_the_truth(seed, monkeypatch) for seed in range(first, first + 20)) >= 10


@pytest.mark.parametrize(
    ("name", "optimum"), [("battery", -3.705), ("heat-pump", 3.11), ("pool-pump", 1.31307)]
)
def test_plants_far_beyond_enumeration_are_proved(name, optimum):
    result = ps.solve(ps.load(CASES / f"plants/{name}.toml"), time_limit=120)
    assert (result.status, result.proved_by) == ("optimal", "merged states")
    assert result.cost == pytest.approx(optimum, rel=1e-9)
