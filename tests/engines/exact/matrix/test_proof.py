"""The search finds what enumeration finds, by each of its routes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from engines.exact.matrix.random_problems import awkward, enumerated, matrix_search, plain
from random_plants import random_plant
from reference import EXPECTED, case
from reference_plants import Truth

from pyomo_switch import Cost, Problem, Switching
from pyomo_switch._budget import Budget
from pyomo_switch._core import Start, Steps, check
from pyomo_switch._engines.exact.matrix import MatrixSearch
from pyomo_switch._engines.exact.matrix.heuristics import MatrixHeuristics
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._problem import Held

pytestmark = pytest.mark.usefixtures("one_blas_thread")

# Costs that cancel to nothing are noise below this, for states of about one.
NOISE = 1e-24


@pytest.fixture(params=["numpy", "compiled"])
def route(request, monkeypatch):
    """The proof alone, so that no heuristic can find the optimum for it."""
    monkeypatch.setattr(MatrixHeuristics, "improve", lambda *_: None)
    if request.param == "compiled":
        monkeypatch.setitem(vars(TUNING), "dense_work", 0)


def solved(problem, **options):
    steps = Steps.of(problem)
    return matrix_search(steps, 1e9).run(steps.start, Budget(), **options)


def assert_is_optimum(found, optimum, noise=NOISE):
    if optimum == math.inf:
        assert (found.plan, found.bound) == (None, math.inf)
        return
    assert found.plan.cost == pytest.approx(optimum, rel=1e-8, abs=noise)
    assert optimum * (1 - 1e-4) - noise <= (found.bound or 0) <= optimum + noise


def assert_matches_enumeration(problem, noise=NOISE):
    steps = Steps.of(problem)
    assert_is_optimum(solved(problem), enumerated(steps, steps.start), noise)


@pytest.mark.parametrize("seed", range(175))
def test_small_problems(route, seed):
    assert_matches_enumeration(awkward(seed, 1100))


@pytest.mark.parametrize("seed", range(1000, 1028))
def test_problems_large_enough_for_deep_trees(route, seed):
    """Told of a cost a hair above the optimum, the search must prune hard and still find it."""
    problem = awkward(seed, 70_000)
    steps = Steps.of(problem)
    optimum = enumerated(steps, steps.start)
    found = solved(problem)
    assert_is_optimum(found, optimum)
    if found.plan:
        rival = replace(found.plan, cost=optimum * (1 + 1e-7))
        assert_is_optimum(solved(problem, incumbent=rival), optimum)


@pytest.mark.parametrize("seed", range(2000, 2100))
def test_a_prepared_search_serves_any_start(seed):
    steps = Steps.of(awkward(seed, 1100))
    search = matrix_search(steps, 1e9, repeated=True)
    rng = np.random.default_rng(seed)
    for _ in range(3):
        mode = int(rng.integers(steps.combinations.count))
        held = (Held(mode, 1 + int(rng.integers(steps.switches[0].min_dwell[mode]))),)
        start = Start(steps.start.x + 0.2 * rng.normal(size=steps.states), 0.0, held, {})
        assert_is_optimum(search.run(start, Budget()), enumerated(steps, start))


@pytest.mark.parametrize("seed", range(3000, 3040))
def test_an_incumbent_does_not_hide_a_better_schedule(route, seed):
    problem = awkward(seed, 1100)
    steps = Steps.of(problem)
    constant = (
        check(steps, steps.start, [mode] * steps.count) for mode in range(steps.combinations.count)
    )
    found = solved(problem, incumbent=next(filter(None, constant), None))
    assert_is_optimum(found, enumerated(steps, steps.start))


@pytest.mark.parametrize(
    "name",
    [
        "two-mode",
        "three-mode",
        "two-mode-k20",
        "three-mode-k14",
        "three-mode-k24",
        "three-mode-rules",
        "three-mode-infeasible",
        "random-n4-m2-k16",
        "random-n10-m2-k32",
    ],
)
def test_reference_cases(name):
    found = solved(case(name))
    assert_is_optimum(found, EXPECTED[name].get("optimum", math.inf))


@pytest.mark.parametrize("scale", [1e-100, 1e-12, 1e8, 1e100])
def test_the_size_of_the_start_does_not_matter(route, scale):
    problem = plain(1, 3, 2, 16, cost=Cost(terminal=np.eye(3), running=0.01 * np.eye(3)))
    unit, scaled = solved(problem), solved(problem.replace(x0=scale * problem.x0))
    assert scaled.plan.schedule.tolist() == unit.plan.schedule.tolist()
    assert_is_optimum(scaled, scale**2 * unit.plan.cost, noise=0)


def test_the_units_of_the_states_do_not_matter(route):
    problem, units = plain(2, 3, 2, 16), np.array([1e-4, 1.0, 1e3])
    rescaled = Problem.linear(
        [units[:, None] * mode.A / units for mode in problem.modes],
        units * problem.x0,
        steps=16,
        dt=0.1,
        cost=Cost(terminal=np.diag(units**-2)),
    )
    assert_is_optimum(solved(rescaled), solved(problem).plan.cost)


@pytest.mark.parametrize("growth", [1e10, 1e41, 1e100, 1e200])
@pytest.mark.parametrize("x0", [[1.0, 1.0], [0.0, 1.0]])
def test_overflowing_schedules_are_passed_over(route, growth, x0):
    modes = [np.diag([growth, -0.9]), np.diag([-0.5, -0.1]), np.diag([-0.1, -0.5])]
    assert_matches_enumeration(Problem.linear(modes, x0, steps=9, dt=1, scheme="euler"), noise=0)


def test_no_schedule_is_feasible_if_all_overflow(route):
    modes = [[[1e100]], [[1e90]]]
    found = solved(Problem.linear(modes, [1.0], steps=6, dt=1, scheme="euler"))
    assert (found.plan, found.bound) == (None, math.inf)


def test_a_vast_number_of_ties_is_proved():
    """Commuting modes: only how often each is used matters, and 137 billion schedules tie."""
    rates = np.array([[1.0, -2.0], [-2.0, 1.0]])
    problem = Problem.linear([np.diag(rate) for rate in rates], [1.0, 1.0], steps=40, dt=0.1)
    assert_is_optimum(solved(problem), 2 * math.exp(-4))


def test_rules_bring_a_long_horizon_within_reach():
    problem = plain(3, 3, 2, 120, dt=0.02, switching=Switching(max_switches=2))
    steps = Steps.of(problem)
    maps = steps.maps[:, :, :-1]
    powers = [[np.linalg.matrix_power(step, k) for k in range(121)] for step in maps]
    ends = [
        powers[i][120 - a - b] @ (powers[1 - i][b] @ (powers[i][a] @ problem.x0))
        for i in range(2)
        for a in range(121)
        for b in range(121 - a)
    ]
    assert_is_optimum(solved(problem), np.square(ends).sum(axis=1).min())


def test_a_cost_lost_in_rounding_gets_no_positive_bound(route):
    """One step brings x to zero in exact arithmetic, but to 1e-16 in floating point."""
    modes = [[[-0.7, -0.1], [0.0, -1.0]], [[0.0, 0.0], [0.0, 0.0]]]
    found = solved(Problem.linear(modes, [1.0, 3.0], steps=4, dt=1, scheme="euler"))
    assert found.plan.cost < 1e-30
    assert not found.bound


@pytest.mark.parametrize("seed", range(25))
def test_matrices_that_vary_with_time(route, seed):
    plant = random_plant(seed, "squares", most_runs=100)
    steps, least = Steps.of(Problem(**plant)), Truth(plant).optimum()
    search = MatrixSearch(steps, steps.start, Toolkit(steps, 1e9, 0).tree.automaton, 1e9)
    found = search.run(steps.start, Budget())
    assert (found.plan.cost if found.plan else math.inf) == pytest.approx(least, rel=1e-7)
    assert least * (1 - 1e-4) <= found.bound <= least * (1 + 1e-9)
