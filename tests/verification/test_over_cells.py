"""The bound on the relaxation over cells, against a search of the tests' own.

For a longer run: `for seed in range(500): limits_stand(seed)`.
"""

import math

import numpy as np
import pytest
from engines.budgets import Polls
from verification.reference_mixes import Mixes

import pyomo_switch as ps
from pyomo_switch._core import Steps, check
from pyomo_switch._engines.exact.cost_to_go import kernels  # noqa: F401 - compiled before any limit
from pyomo_switch._methods.options import Options
from pyomo_switch._verification import over_cells
from pyomo_switch._verification.problem_evidence import ProblemEvidence


class Work(Polls):
    """Each part gets the same number of polls."""

    def __init__(self, polls):
        super().__init__(polls)
        self._each = polls

    def part(self, *_):
        return Work(self._each)


def evidence(problem, schedule, is_best=True):
    steps = Steps.of(problem)
    plan = check(steps, steps.start, schedule)
    return ProblemEvidence(steps, 1e-4, plan, plan.cost if is_best else None)


def limits_stand(seed):
    """At three weights: how far the bound, and the search, are below the one-hot optimum."""
    truth = Mixes(seed)
    costs = truth.objective(truth.schedules, 0.0)
    if (least := costs.min()) == math.inf:
        return []
    best, results = truth.schedules[costs.argmin()].argmax(axis=1), []
    for weight in least * np.array([0.05, 1, 30]):
        known, found = evidence(ps.Problem(**truth.plant), best), truth.search(weight)
        assert known.cost == pytest.approx(least)
        settle = weight < least
        bound = over_cells.bound(known, Options(), weight, Work(70 * truth.steps), settle)
        assert bound <= found
        for point in known.points:
            assert truth.objective(point.u[None], weight) == pytest.approx(point.objective(weight))
        results.append((1 - bound / least, 1 - found / least))
    return results


@pytest.mark.slow
def test_no_point_lies_below_a_bound_on_random_problems_with_rules_bounds_and_three_modes():
    proved, found = np.array([each for seed in range(12) for each in limits_stand(seed)]).T
    refuted = found > 1e-3
    assert (proved <= 1e-4).sum() >= 10, "too few weights are confirmed"
    assert (proved < 1.1 * found)[refuted].sum() >= 3, "no bound is near enough to be caught out"


def test_a_point_whose_nearest_schedule_breaks_a_rule_is_counted():
    # Shares that swing between 0.4 and 0.6 count as less than one switch, but round to three.
    problem = ps.Problem(
        x0=[0],
        horizon={"steps": 5, "discrete": True},
        modes=[{"rhs": ["x1"]}, {"rhs": ["x1 + 1"]}],
        series={"wanted": [0, 0.4, 1.0, 1.4, 2.0]},
        cost={"stage": "(x1 - wanted)^2", "terminal": "0"},
        switching={"max_switches": 1},
    )
    known = evidence(problem, [0, 1, 1, 1, 1], is_best=False)
    known.add_point(np.array([[0.6, 0.4], [0.4, 0.6]] * 2 + [[0.4, 0.6]]), np.zeros((5, 0)))
    (point,) = known.points
    assert check(known.steps, known.steps.start, point.u.argmax(axis=1)) is None
    kept = over_cells._lowest(known, Options(), 0.001, None, Work(2000), [])
    assert point.objective(0.001) < kept
    assert over_cells.bound(known, Options(), 0.001, Work(2000), True) <= point.objective(0.001)


def test_a_mode_that_is_undefined_where_it_has_no_share_rules_nothing_out():
    modes = [{"rhs": ["x1 - 1"]}, {"rhs": ["sqrt(x1)"]}]
    problem = ps.Problem(
        x0=[1.5], horizon={"steps": 4, "discrete": True}, modes=modes, cost={"terminal": "x1"}
    )
    known = evidence(problem, [1, 1, 1, 1], is_best=False)
    assert over_cells.bound(known, Options(), 1.0, Work(2000), True) == pytest.approx(
        -2.5, rel=1e-3
    )


@pytest.mark.slow
def test_a_threshold_among_too_many_schedules_to_list():
    problem = ps.load("heat-pump")
    on = [mode == "on" for mode in ps.solve(problem, "search").schedule]
    known = evidence(problem, on)
    for weight in (0.3, 0.6):
        known.add_bound(weight, over_cells.bound(known, Options(), weight, Work(10**5)), "cells")
    assert 0.3 < known.lower < known.upper == 0.6
