"""The automaton against a plain test of the rules."""

import math

import pytest
from reference import case
from search.toy_schedules import with_schedules

import pyomo_switch as ps
from pyomo_switch._discretization import Steps, check
from pyomo_switch._search import automaton as module
from pyomo_switch._search.automaton import Automaton


@pytest.mark.parametrize("seed", range(15))
def test_checker_and_automaton_admit_the_schedules_that_keep_the_rules(seed):
    _, steps, every, legal = with_schedules(seed)
    assert [modes for modes in every if check(steps, steps.start, modes)] == legal
    automaton = Automaton.of(steps.switches[0], steps.count)
    assert automaton.counts(steps.count)[automaton.state_at(steps.start.held)] == len(legal)


def two_modes(steps, **rules):
    problem = case("two-mode").replace(steps=steps, switching=ps.Switching(**rules))
    return Automaton.of(Steps(problem).switches[0], steps)


def test_counts_are_exact_in_any_order_and_past_those_that_are_remembered(monkeypatch):
    automaton = two_modes(40, max_switches=3)
    monkeypatch.setattr(module, "_KEPT_COUNTS", 10 * automaton.successor.size)
    for steps in (5, 40, 10, 11, 3, 25):
        expected = 2 * sum(math.comb(steps - 1, switches) for switches in range(4))
        assert automaton.counts(steps)[0] == expected
        quick = expected if steps <= 10 else module.TOO_MANY
        assert automaton.counts(steps, quick=True)[0] == quick


@pytest.mark.parametrize("rules", [{}, {"min_dwell": 2}])
def test_counts_stop_short_of_overflow(rules):
    assert two_modes(5000, **rules).counts(5000)[0] == module.TOO_MANY
