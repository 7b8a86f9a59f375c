"""The loop over engines, on a team that only pretends to work and a clock that it moves itself."""

import math
from types import SimpleNamespace

import pytest

from pyomo_switch import _budget
from pyomo_switch._budget import Budget
from pyomo_switch._engines.portfolio import Portfolio, Turn


class Pretenders:
    """`costs` are the plans that an engine finds, one on each turn. `needs` are its seconds."""

    def __init__(self, clock, needs, costs=(), tireless=(), proves=None):
        self.clock, self.needs, self.costs = clock, needs, dict(costs)
        self.tireless, self.proves = tireless, proves
        self.cost, self.is_settled, self.turns = 10.0, False, []

    def is_tireless(self, engine):
        return engine in self.tireless

    def run(self, engine, budget):
        self.turns.append((engine, round(budget.remaining, 3)))
        finishes = self.needs[engine] <= budget.remaining
        self.clock.now += min(self.needs[engine], budget.remaining)
        if self.costs.get(engine):
            self.cost = self.costs[engine].pop(0)
        self.is_settled = finishes and engine == self.proves
        return True


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(_budget, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    return clock


def test_turns_get_their_shares_and_end_at_a_proof(clock):
    team = Pretenders(clock, {"a": 99, "b": 99, "c": 1, "d": 1}, proves="c")
    turns = [Turn("a", 0.25), Turn("b", 0.1, seconds=6), Turn("c"), Turn("d")]
    Portfolio(team, Budget(40)).take_turns(turns)
    assert team.turns == [("a", 10), ("b", 6), ("c", 24)]


@pytest.mark.parametrize(("limit", "seconds"), [(4000, [1000, 2700]), (math.inf, [150, math.inf])])
def test_a_long_limit_reaches_the_engines(clock, limit, seconds):
    team = Pretenders(clock, {"a": math.inf, "b": 1})
    Portfolio(team, Budget(limit)).take_turns([Turn("a", 0.25), Turn("b", 0.9)])
    assert [each for _, each in team.turns] == seconds


@pytest.mark.parametrize("limit", [3, 30, 3000])
def test_unproved_it_uses_all_its_time(clock, limit):
    team = Pretenders(clock, {"a": math.inf}, tireless="a")
    Portfolio(team, Budget(limit)).take_rounds(["a"])
    assert clock.now == pytest.approx(limit)


@pytest.mark.parametrize("slowness", [1, 3, 6])
def test_a_slow_machine_only_delays_a_proof(clock, slowness):
    team = Pretenders(clock, {"a": math.inf, "b": 2 * slowness}, tireless="a", proves="b")
    Portfolio(team, Budget(100)).take_rounds(["a", "b"])
    assert team.is_settled


def test_an_engine_that_ended_by_itself_runs_again_only_from_a_better_plan(clock):
    costs = {"finder": [10.0, 10.0, 5.0]}
    team = Pretenders(clock, {"finder": math.inf, "prover": 0.1}, costs, tireless=["finder"])
    Portfolio(team, Budget(100)).take_rounds(["finder"], [Turn("prover")])
    order = [engine[0] for engine, _ in team.turns]
    assert "".join(order).startswith("fpfffpf")  # the finder gains on its third turn, and goes on
    assert order.count("p") == 2


def test_it_returns_early_only_if_no_engine_has_anything_to_try(clock):
    team = Pretenders(clock, {"a": 0.5})
    Portfolio(team, Budget(100)).take_rounds(["a"])
    assert (len(team.turns), clock.now) == (1, 0.5)


def test_with_no_time_limit_it_ends_once_nothing_is_gained(clock):
    costs = {"a": [9.0, 9.0, 9.0, 9.0, 9.0, 8.0]}
    team = Pretenders(clock, {"a": math.inf}, costs, tireless="a")
    Portfolio(team, Budget()).take_rounds(["a"])
    assert (team.cost, [seconds for _, seconds in team.turns]) == (8, [1, 1, 2, 4, 8, 16, 16, 16])
