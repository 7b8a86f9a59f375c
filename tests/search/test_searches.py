import itertools
import math

import numpy as np
import pytest
from reference import Toy, case, indices, keeps_rules

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._discretization import Steps, check
from pyomo_switch._search import rounding
from pyomo_switch._search.automaton import Automaton
from pyomo_switch._search.improve import Improver
from pyomo_switch._search.toolkit import Toolkit


def with_schedules(seed):
    toy = Toy(seed, nonlinear=True, steps=6)
    steps = Steps(toy.problem().replace(bounds={}))
    every = list(itertools.product(range(toy.count), repeat=6))
    return toy, steps, every, [modes for modes in every if keeps_rules(modes, **toy.rules)]


@pytest.mark.parametrize("seed", range(15))
def test_checker_and_automaton_admit_the_schedules_that_keep_the_rules(seed):
    _, steps, every, legal = with_schedules(seed)
    assert [modes for modes in every if check(steps, steps.start, modes)] == legal
    automaton = Automaton.of(steps.switches[0], steps.count)
    assert automaton.count(automaton.state_at(steps.start.held), steps.count) == len(legal)


@pytest.mark.parametrize("seed", range(25))
def test_roundings_keep_the_rules_and_are_the_best_of_their_kind(seed):
    toy, steps, _, legal = with_schedules(seed)
    automaton = Automaton.of(steps.switches[0], steps.count)
    u = np.random.default_rng(seed).dirichlet([0.5] * toy.count, 6)
    found = {
        kind: tuple(rounding.rounded(kind, steps, [automaton], steps.start, u, Budget()))
        for kind in ("nearest", "sur", "cia")
    }
    assert set(found.values()) <= set(legal)

    def drift(modes):
        return np.abs(np.cumsum(u - np.eye(toy.count)[list(modes)], axis=0)).max()

    assert drift(found["cia"]) == pytest.approx(min(map(drift, legal)))
    assert found["nearest"] == max(legal, key=lambda modes: u[range(6), modes].sum())


def test_sum_up_rounding_stays_within_half_a_step_for_two_modes():
    u = np.random.default_rng(0).dirichlet([1, 1], 500)
    automaton = Automaton.of(Steps(case("two-mode")).switches[0], 500)
    assert rounding.deviation(u, rounding.sum_up(u, automaton, 0)) <= 0.5


def test_cia_reproduces_the_published_rounding_of_lotka():
    result = ps.solve(case("lotka-4-switches").replace(substeps=1), rounding="cia")
    assert result.cost == pytest.approx(1.42143, rel=1e-3)
    assert keeps_rules(indices(result.schedule), [1, 1], max_switches=4)


@pytest.mark.parametrize("seed", range(3))
def test_the_heuristics_alone_reach_the_optimum_of_a_mid_sized_problem(seed):
    toy = Toy(seed, nonlinear=True, steps=12, dt=0.1)
    steps = Steps(toy.problem())
    improver = Improver(Toolkit(steps, 1e7, 0), steps.start, Budget(), None)
    improver.run(relaxations=1)
    truth = ps.solve(steps.problem, "enumerate").cost
    if truth is None:
        assert improver.plan is None
    else:
        assert improver.plan.cost == pytest.approx(truth, rel=1e-3)


def test_costs_that_can_be_negative_do_not_prune():
    # Paying now is rewarded at the end, so a prefix that costs more than the incumbent may win.
    modes, cost = [ps.Mode(rhs="0"), ps.Mode(rhs="1")], {"stage": "x1^3", "terminal": "-x1^5"}
    result = ps.solve(ps.Problem.linear(modes, [0], steps=8, dt=1, cost=cost), "search")
    assert result.status == "optimal"
    assert result.cost == pytest.approx(sum(k**3 for k in range(8)) - 8**5)


def test_schedules_that_overflow_are_passed_over():
    modes = [ps.Mode(rhs="exp(x1^2)"), ps.Mode(rhs="-x1")]
    problem = ps.Problem.linear(modes, [5], steps=40, dt=0.1)
    assert ps.solve(problem, time_limit=3).cost <= 25 * math.exp(-8) * 1.001
