"""The automaton against a plain test of the rules."""

import pytest
from search.toy_schedules import with_schedules

from pyomo_switch._discretization import check
from pyomo_switch._search.automaton import Automaton


@pytest.mark.parametrize("seed", range(15))
def test_checker_and_automaton_admit_the_schedules_that_keep_the_rules(seed):
    _, steps, every, legal = with_schedules(seed)
    assert [modes for modes in every if check(steps, steps.start, modes)] == legal
    automaton = Automaton.of(steps.switches[0], steps.count)
    assert automaton.count(automaton.state_at(steps.start.held), steps.count) == len(legal)
