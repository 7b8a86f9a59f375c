"""The automaton against a plain test of the rules."""

import math

import numpy as np
import pytest
from engines.toy_schedules import with_schedules
from reference import case

import pyomo_switch as ps
from pyomo_switch._core import Steps, check
from pyomo_switch._core import automaton as module
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._engines.toolkit import Toolkit


@pytest.mark.parametrize("seed", range(15))
def test_checker_and_automaton_admit_the_schedules_that_keep_the_rules(seed):
    _, steps, every, legal = with_schedules(seed)
    assert [modes for modes in every if check(steps, steps.start, modes)] == legal
    automaton = Automaton.of(steps.switches[0], steps.count)
    assert automaton.counts(steps.count)[automaton.state_at(steps.start.held)] == len(legal)


def two_modes(steps, **rules):
    problem = case("two-mode").replace(steps=steps, switching=ps.Switching(**rules))
    return Automaton.of(Steps.of(problem).switches[0], steps)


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


def random_switch(rng):
    size = int(rng.integers(1, 5))
    least = rng.integers(1, 3, size)
    most = [
        math.inf if rng.random() < 0.15 else int(each + rng.integers(0, 4))
        for each in least.tolist()
    ]
    pairs = [[a, b] for a in range(size) for b in range(size) if a != b and rng.random() < 0.6]
    switch = {"values": range(size), "min_dwell": least.tolist(), "max_dwell": most}
    limit = int(rng.integers(0, 5)) if rng.random() < 0.5 else None
    return switch | {"forbidden": pairs, "max_switches": limit}


@pytest.mark.parametrize("seed", range(60))
def test_a_choice_is_allowed_exactly_if_some_schedule_can_follow_it(seed):
    rng, count = np.random.default_rng(seed), 14
    switches = {name: random_switch(rng) for name in "ab"}
    problem = case("two-mode").replace(steps=count, switches=switches)
    parts = [Automaton.of(rules, count) for rules in Steps.of(problem).switches[1:]]
    for automaton in (*parts, Automaton.together(parts)):
        every = np.arange(len(automaton.successor))
        for after in range(count):
            can_follow = np.append(automaton.counts(after) > 0, False)[automaton.successor]
            assert (automaton.allowed(every, after) == can_follow).all()


@pytest.mark.parametrize(
    ("count", "names", "most", "changes"), [(8760, "a", 168, 100), (168, "ab", 24, 40)]
)
def test_long_rules_are_looked_ahead_and_counted_without_a_walk_through_every_step(
    count, names, most, changes
):
    switches = {name: {"max_dwell": most, "max_switches": changes} for name in names}
    problem = case("two-mode").replace(steps=count, modes=[[[-1, 0], [0, -1]]], switches=switches)
    steps = Steps.of(problem)
    kit = Toolkit(steps, 1e9, 0)
    assert kit.schedules(steps.start) > 1e20
    assert all(len(each._counts) < 200 for each in kit.automata)
    assert not kit.stuck(steps.start)
    rules = {"max_dwell": most, "max_switches": math.ceil(count / most) - 2}
    too_few = Steps.of(problem.replace(switches=dict.fromkeys(names, rules)))
    assert Toolkit(too_few, 1e9, 0).stuck(too_few.start)
