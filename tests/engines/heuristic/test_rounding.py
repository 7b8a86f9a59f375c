"""Each rounding keeps the rules, and is the best by its own measure."""

import numpy as np
import pytest
from engines.toy_schedules import with_schedules
from reference import case, indices, keeps_rules

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._engines.heuristic import rounding
from pyomo_switch._engines.toolkit import Toolkit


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
    automaton = Automaton.of(Steps.of(case("two-mode")).switches[0], 500)
    assert rounding.deviation(u, rounding.sum_up(u, automaton, 0)) <= 0.5


@pytest.mark.slow
def test_cia_reproduces_the_published_rounding_of_lotka():
    result = ps.solve(case("lotka-4-switches").replace(substeps=1), rounding="cia")
    assert result.cost == pytest.approx(1.42143, rel=1e-3)
    assert keeps_rules(indices(result.schedule), [1, 1], max_switches=4)


@pytest.mark.parametrize("kind", ["nearest", "sur", "cia"])
def test_rounding_keeps_an_interlock_between_switches(kind):
    problem = ps.Problem(
        x0=[0],
        horizon=ps.Horizon(30, 1),
        modes=[ps.Mode(rhs="a + b + c")],
        switches={name: ps.Switch() for name in "abc"},
        constraints=["a + b + c <= 2"],
    )
    steps, u = Steps.of(problem), np.tile([1.0, *[0.4, 0.6] * 3], (30, 1))
    automata = Toolkit(steps, 1e9, 0).automata
    schedule = rounding.rounded(kind, steps, automata, steps.start, u, Budget())
    on = np.array(steps.combinations.values(schedule)[1:])
    assert on.sum(axis=0).max() == 2
    if kind != "nearest":
        assert np.abs(on.sum(axis=1) - 18).max() <= 1


@pytest.mark.parametrize("seed", range(8))
def test_past_the_budget_the_nearest_rounding_still_keeps_the_rules(seed):
    toy, steps, _, legal = with_schedules(seed)
    automaton = Automaton.of(steps.switches[0], steps.count)
    u = np.random.default_rng(seed).dirichlet([0.5] * toy.count, 6)
    assert (
        tuple(rounding.rounded("nearest", steps, [automaton], steps.start, u, Budget(0))) in legal
    )
