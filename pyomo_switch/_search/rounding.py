"""From fractional u to a schedule that keeps the switching rules. None of these sees a state."""

from collections.abc import Sequence

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._discretization import Schedule, Start, Steps
from pyomo_switch._problem.arrays import Array
from pyomo_switch._search.automaton import Automaton
from pyomo_switch._search.frontier import Indices, trace_back

_WIDEST = 20_000


def rounded(
    kind: str, steps: Steps, automata: Sequence[Automaton], start: Start, u: Array, budget: Budget
) -> Schedule:
    """Each switch by itself. The rules must leave some schedule."""
    values = []
    for shares, automaton in zip(steps.combinations.split(u), automata, strict=True):
        state = automaton.state_at(start.held)
        found = (nearest if kind == "nearest" else sum_up)(shares, automaton, state)
        if kind == "cia":
            found = integral_approximation(shares, automaton, state, found, budget)
        values.append(found)
    return steps.combinations.joined(values)


def nearest(u: Array, automaton: Automaton, state: int) -> Schedule:
    """The largest entry of each row; under rules, the schedule that agrees most with u."""
    if len(automaton.successor) == 1:
        return u.argmax(axis=1)
    states, score, history = np.array([state]), np.zeros(1), []
    for row in u:
        parent, mode = np.nonzero(automaton.successor[states] >= 0)
        states, score = automaton.successor[states[parent], mode], score[parent] - row[mode]
        kept = least_of_each(states, score)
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
        found = _within(u, automaton, state, min(cap, limit) + 1e-9, budget)
        if found is not None:
            return found
        if cap >= limit:
            break
        cap *= 1.5
    return known


def _within(
    u: Array, automaton: Automaton, state: int, cap: float, budget: Budget
) -> Schedule | None:
    unit = np.eye(u.shape[1], dtype=np.int64)
    mixer = np.random.default_rng(0).integers(1, 2**62, size=u.shape[1])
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
        kept = kept[least_of_each(counts[kept] @ mixer + states[kept], score[kept])]
        kept = kept[np.argsort(score[kept], kind="stable")[:_WIDEST]]
        states, counts, worst, total = states[kept], counts[kept], worst[kept], total[kept]
        history.append((parent[kept], mode[kept], np.empty((0, len(kept)))))
    return trace_back(history, 0)[0]


def least_of_each(keys: np.ndarray, score: Array) -> Indices:
    """For each distinct key, the index of its least score."""
    order = np.argsort(keys)
    keys, score = keys[order], score[order]
    first = np.append(True, keys[1:] != keys[:-1])
    group = np.cumsum(first) - 1
    winners = np.flatnonzero(score == np.minimum.reduceat(score, np.flatnonzero(first))[group])
    group = group[winners]
    return order[winners[np.append(True, group[1:] != group[:-1])]]
