"""Rounding: from fractional u to a schedule that keeps the switching rules. No state is used.

Its two dynamic programmes keep loops of their own. Their steps are so small that the frontiers of
`beam.forward` would slow them by a fifth or more.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Schedule, Start, Steps, limits_of
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._engines.frontier import trace_back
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
    states, score, history = np.array([state]), np.zeros(1), []
    for k, row in enumerate(u):
        parent, mode = np.nonzero(automaton.allowed(states, len(u) - k - 1))
        states, score = automaton.successor[states[parent], mode], score[parent] - row[mode]
        kept = least_of_each(states, score)
        if len(kept) > (widest := 1 if budget.expired else _MOST_KEPT // len(u)):
            kept = kept[np.argpartition(score[kept], widest)[:widest]]
        states, score = states[kept], score[kept]
        history.append((parent[kept], mode[kept], np.empty((0, len(kept)))))
    return trace_back(history, int(score.argmin()))[0]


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
    unit = np.eye(u.shape[1], dtype=np.int64)
    states, counts, worst, total = np.array([state]), 0 * unit[:1], np.zeros(1), np.zeros(1)
    history = []
    for k, integral in enumerate(np.cumsum(u, axis=0)):
        parent, mode = np.nonzero(automaton.allowed(states, len(u) - k - 1))
        states, counts = automaton.successor[states[parent], mode], counts[parent] + unit[mode]
        gap = np.abs(counts - integral).max(axis=1)
        worst, total = np.maximum(worst[parent], gap), total[parent] + gap
        score = worst + 1e-9 * total / len(u)  # among equals, the one closest on average
        kept = np.flatnonzero(worst <= cap)
        if not len(kept) or budget.expired:
            return None
        kept = kept[least_of_each(hashed(counts[kept].T) + states[kept], score[kept])]
        kept = kept[np.argsort(score[kept], kind="stable")[:_WIDEST]]
        states, counts, worst, total = states[kept], counts[kept], worst[kept], total[kept]
        history.append((parent[kept], mode[kept], np.empty((0, len(kept)))))
    return trace_back(history, 0)[0]
