"""The cell search reaches the optimum, and claims no proof."""

import math

import numpy as np
import pytest
from random_plants import audit, random_plant, solved
from reference import Toy
from reference_plants import Truth

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps
from pyomo_switch._engines import toolkit
from pyomo_switch._engines.heuristic.cell_search import CellSearch
from pyomo_switch._engines.toolkit import Toolkit


@pytest.mark.parametrize("seed", range(300, 320))
def test_sweeps_of_a_few_switches_claim_nothing_and_say_so(seed, monkeypatch):
    monkeypatch.setattr(toolkit, "_MOST_CHOICES", 1)
    plant = random_plant(seed, most_runs=60)
    result = solved(plant, "search")
    audit(plant, result, proved=False)
    assert (result.status == "feasible") == any("No proof" in note for note in result.warnings)


@pytest.mark.slow
def test_many_switches_that_do_not_interact_each_reach_their_own_optimum():
    rng, count, steps = np.random.default_rng(0), 18, 6
    prices, rules = rng.normal(size=(count, steps)).tolist(), {"min_dwell": 2, "max_dwell": 3}

    def plant(numbers):
        return {
            "states": ["x"],
            "x0": [0],
            "horizon": {"steps": steps, "discrete": True},
            "series": {f"s{i}": prices[i] for i in numbers},
            "switches": {f"p{i}": {"cost": 0.2, **rules} for i in numbers},
            "modes": [{"name": "a", "rhs": ["x"]}],
            "cost": {"stage": " + ".join(f"s{i}*p{i}" for i in numbers)},
        }

    least = sum(Truth(plant([i])).optimum() for i in range(count))
    assert solved(plant(range(count)), "search").cost == pytest.approx(least)


@pytest.mark.parametrize("seed", range(3))
def test_the_heuristics_alone_reach_the_optimum_of_a_mid_sized_problem(seed):
    toy = Toy(seed, nonlinear=True, steps=12, dt=0.1)
    steps = Steps.of(toy.problem())
    search = CellSearch(Toolkit(steps, 1e7, 0), steps.start, Budget(), None)
    search.run(relaxations=1)
    truth = ps.solve(toy.problem(), "enumerate").cost
    if truth is None:
        assert search.plan is None
    else:
        assert search.plan.cost == pytest.approx(truth, rel=1e-3)


@pytest.mark.slow
def test_schedules_that_overflow_are_passed_over():
    modes = [ps.Mode(rhs="exp(x1^2)"), ps.Mode(rhs="-x1")]
    problem = ps.Problem.linear(modes, [5], steps=40, dt=0.1)
    assert ps.solve(problem, time_limit=3).cost <= 25 * math.exp(-8) * 1.001
