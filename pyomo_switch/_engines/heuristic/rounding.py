"""Rounding: from fractional u to a schedule that keeps the switching rules. No state is used."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Schedule, Start, Steps, limits_of
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._engines.beam import forward
from pyomo_switch._engines.frontier import Frontier, trace_back
from pyomo_switch._engines.grouping import hashed, least_of_each
from pyomo_switch._problem.arrays import Array

_MOST_KEPT = 20_000_000
_WIDEST = 20_000


def rounded(
    kind: str, steps: Steps, automata: Sequence[Automaton], start: Start, u: Array, budget: Budget
) -> Schedule:
    """Rounds by the `kind` nearest, sur or cia. The rules must leave some schedule.

    Each switch is rounded by itself, unless that breaks an interlock.
    """
    values = []
    for shares, automaton in zip(steps.combinations.split(u), automata, strict=True):
        state = automaton.state_at(start.held)
        if kind == "nearest":
            found = nearest(shares, automaton, state, budget)
        else:
            found = sum_up(shares, automaton, state)
        if kind == "cia":
            found = integral_approximation(shares, automaton, state, found, budget)
        values.append(found)
    schedule, locks = steps.combinations.joined(values), Interlocks(steps, start)
    if locks.any and locks.violation(np.arange(steps.count), schedule).any():
        return _sum_up_together(steps, automata, start, u, locks, memory=kind != "nearest")
    return schedule


class Interlocks:
    """The hard constraints that name only switches, modes and data."""

    def __init__(self, steps: Steps, start: Start) -> None:
        self._steps, self._start, self._limits = steps, start, limits_of(steps, start)
        continuous = range(steps.core.slots.inputs.stop)
        self._numbers = {
            number
            for number, each in enumerate(self._limits.general)
            if each.soft is None and not each.sides.formula.reads(continuous)
        }
        self.any = bool(self._numbers)

    @np.errstate(all="ignore")
    def violation(self, k: Any, combinations: Schedule) -> Array:
        steps, limits, total = self._steps, self._limits, np.zeros(len(combinations))
        x, positions = self._start.x[:, None], steps.combinations.positions(combinations)
        for number, excess in limits.excesses(k, positions, x, steps.resting_inputs[:1].T, x):
            if number in self._numbers:
                total += np.fmax(excess - limits.tolerances[number, k], 0.0) / limits.units[number]
        return total


def _sum_up_together(
    steps: Steps,
    automata: Sequence[Automaton],
    start: Start,
    u: Array,
    locks: Interlocks,
    memory: bool,
) -> Schedule:
    """Sum-up rounding of all switches at once. Without `memory`, each step is rounded alone.

    Where an interlock is broken, the switch that loses least by it takes another value.
    """
    combinations, lag = steps.combinations, np.zeros(u.shape[1])
    states, schedule = [each.state_at(start.held) for each in automata], []
    owner = np.repeat(np.arange(len(automata)), combinations.sizes)
    value = np.concatenate([np.arange(size) for size in combinations.sizes])
    strides, first = np.array(combinations.strides)[owner], np.flatnonzero(value == 0)
    for k, row in enumerate(u):
        lag = memory * lag + row
        pairs = zip(automata, states, strict=True)
        allowed = np.concatenate([each.allowed(state, len(u) - k - 1) for each, state in pairs])
        chosen = combinations.nearest(np.where(allowed, lag, -np.inf))
        for _ in automata:
            now = np.array(combinations.values(chosen))
            others = chosen + strides * (value - now[owner])
            broken = locks.violation(k, np.append(others, chosen))
            helps = allowed & (broken[:-1] < broken[-1])
            if not helps.any():
                break
            chosen = others[np.where(helps, lag - lag[first + now][owner], -np.inf).argmax()]
        now = np.array(combinations.values(chosen))
        lag[first + now] -= 1
        states = [each.successor[s, i] for each, s, i in zip(automata, states, now, strict=True)]
        schedule.append(chosen)
    return np.array(schedule)


def nearest(u: Array, automaton: Automaton, state: int, budget: Budget) -> Schedule:
    """The largest entry of each row; under rules, the schedule that agrees most with u.

    Past the budget, or past _MOST_KEPT partial schedules in all, it keeps the rules but may agree
    less.
    """
    if len(automaton.successor) == 1:
        return u.argmax(axis=1)

    def children(k: int, old: Frontier) -> Frontier:
        parent, mode, states = _moves(automaton, old, len(u) - k - 1)
        nothing = np.empty((0, len(mode)))
        return Frontier(nothing, old.cost[parent] - u[k, mode], states, parent, mode, nothing)

    def survivors(_k: int, new: Frontier) -> Frontier:
        kept = least_of_each(new.rule_state, new.cost)
        if len(kept) > (widest := 1 if budget.expired else _MOST_KEPT // len(u)):
            kept = kept[np.argpartition(new.cost[kept], widest)[:widest]]
        return new.take(kept)

    beam = forward(Frontier.at(np.zeros(0), state), len(u), children, survivors, None)
    return trace_back(beam.history, int(beam.last.cost.argmin()))[0]


def _moves(automaton: Automaton, frontier: Frontier, steps_after: int) -> tuple[Any, Any, Any]:
    """The parent, the mode and the next rule state of each move that the rules allow."""
    parent, mode = np.nonzero(automaton.allowed(frontier.rule_state, steps_after))
    return parent, mode, automaton.successor[frontier.rule_state[parent], mode]


def sum_up(u: Array, automaton: Automaton, state: int) -> Schedule:
    """Sum-up rounding: run the permitted mode whose integral lags most behind that of u."""
    lag, modes = np.zeros(u.shape[1]), np.zeros(len(u), dtype=np.int64)
    for k, row in enumerate(u):
        lag += row
        modes[k] = np.where(automaton.allowed(state, len(u) - k - 1), lag, -np.inf).argmax()
        lag[modes[k]] -= 1
        state = automaton.successor[state, modes[k]]
    return modes


def deviation(u: Array, modes: Schedule) -> float:
    """The largest gap, in steps, between the integrals of u and of the schedule."""
    return float(np.abs(np.cumsum(u - np.eye(u.shape[1])[modes], axis=0)).max())


def integral_approximation(
    u: Array, automaton: Automaton, state: int, known: Schedule, budget: Budget
) -> Schedule:
    """Combinatorial integral approximation: the schedule of least `deviation`.

    The future depends only on the rule state and on how long each mode has run, so dynamic
    programming under a growing cap on the deviation finds it. Past the budget, or past _WIDEST
    such states at one step, the result keeps the rules but may not be the least.
    """
    limit, cap = deviation(u, known), 1.0
    while not budget.expired:
        found = _least_within(u, automaton, state, min(cap, limit) + 1e-9, budget)
        if found is not None:
            return found
        if cap >= limit:
            break
        cap *= 1.5
    return known


def _least_within(
    u: Array, automaton: Automaton, state: int, cap: float, budget: Budget
) -> Schedule | None:
    """The schedule of least deviation, if that is at most `cap`."""
    # The rows of x: the worst gap so far, the sum of the gaps, and how long each mode has run.
    counted, integrals = np.eye(2 + u.shape[1])[:, 2:], np.cumsum(u, axis=0)[..., None]

    def children(k: int, old: Frontier) -> Frontier:
        parent, mode, states = _moves(automaton, old, len(u) - k - 1)
        x = old.x.take(parent, axis=1) + counted.take(mode, axis=1)
        gap = np.abs(x[2:] - integrals[k]).max(axis=0)
        x[0], x[1] = np.maximum(x[0], gap), x[1] + gap
        score = x[0] + 1e-9 * x[1] / len(u)  # among equals, the one closest on average
        return Frontier(x, score, states, parent, mode, x[:0])

    def survivors(_k: int, new: Frontier) -> Frontier:
        kept = np.flatnonzero(new.x[0] <= cap)
        if len(kept):
            keys = hashed(new.x[2:].take(kept, axis=1)) + new.rule_state[kept]
            kept = kept[least_of_each(keys, new.cost[kept])]
        return new.take(kept[np.argsort(new.cost[kept], kind="stable")[:_WIDEST]])

    beam = forward(Frontier.at(np.zeros(len(counted)), state), len(u), children, survivors, budget)
    return trace_back(beam.history, 0)[0] if beam.finished else None
