"""Each search on format 2, with the quicker ones that would hide it taken away."""

import math

import numpy as np
import pytest
from random_plants import audit, random_plant, solved
from reference import CASES
from reference_plants import Truth

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._discretization import Steps, check
from pyomo_switch._search import toolkit
from pyomo_switch._search.matrix import MatrixSearch, exact
from pyomo_switch._search.matrix.heuristics import Heuristics
from pyomo_switch._search.surrogate import has_surrogate, through_surrogate
from pyomo_switch._search.toolkit import Toolkit


def matrix_search_agrees(seed, most_runs=100):
    plant = random_plant(seed, "squares", most_runs=most_runs)
    steps, least = Steps(ps.Problem(**plant)), Truth(plant).optimum()
    search = MatrixSearch(steps, steps.start, Toolkit(steps, 1e9, 0).tree.automaton, 1e9)
    found = search.run(steps.start, Budget())
    assert (found.plan.cost if found.plan else math.inf) == pytest.approx(least, rel=1e-7)
    assert least * (1 - 1e-4) <= found.bound <= least * (1 + 1e-9)


@pytest.mark.parametrize("dense_work", [exact.DENSE_WORK, 0], ids=["numpy", "compiled"])
@pytest.mark.parametrize("seed", range(25))
def test_the_matrix_search_with_matrices_that_vary(seed, dense_work, monkeypatch):
    monkeypatch.setattr(Heuristics, "improve", lambda *_: None)
    monkeypatch.setattr(exact, "DENSE_WORK", dense_work)
    matrix_search_agrees(seed)


@pytest.mark.parametrize("seed", range(200, 220))
def test_cells_and_branch_and_bound(seed, monkeypatch):
    monkeypatch.setattr(toolkit, "_FEW_SCHEDULES", 0)
    plant = random_plant(seed, "any", most_runs=60)
    audit(plant, solved(plant, "search"))


@pytest.mark.parametrize("seed", range(300, 320))
def test_sweeps_of_a_few_switches_claim_nothing_and_say_so(seed, monkeypatch):
    monkeypatch.setattr(toolkit, "_MOST_CHOICES", 1)
    plant = random_plant(seed, most_runs=60)
    result = solved(plant, "search")
    audit(plant, result, proved=False)
    assert (result.status == "feasible") == any("No proof" in note for note in result.warnings)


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


def test_auto_finds_the_rare_good_schedule_of_an_unstable_plant():
    problem = ps.load(CASES / "faults/gives-up-early.toml")
    assert ps.solve(problem).cost == pytest.approx(0.021246524)


@pytest.mark.parametrize("shape", ["abs({})", "sqrt({})", "log(1 + {})", "{} - 5"])
@pytest.mark.parametrize("seed", range(3))
def test_a_surrogate_finds_the_optimum_of_any_rising_function_of_a_quadratic(seed, shape):
    rng, square = np.random.default_rng(seed), "x1^2 + 9*(x2 - x1)^2 + (x3 - 1)^2"
    modes = [{"A": 1.3 * rng.normal(size=(3, 3)), "b": rng.normal(size=3)} for _ in range(2)]
    problem = ps.Problem(x0=rng.normal(size=3), horizon={"steps": 14, "dt": 0.4}, modes=modes)
    problem = problem.replace(cost={"terminal": shape.format(square)})
    steps = Steps(problem)
    kit, first = Toolkit(steps, 1e9, 0), check(steps, steps.start, [0] * 14)
    assert has_surrogate(kit, steps.start)
    found = through_surrogate(kit, steps.start, first, Budget())
    assert found.cost == pytest.approx(ps.solve(problem, "enumerate").cost)
