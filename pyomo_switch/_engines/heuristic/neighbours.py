"""Local search: small changes to a schedule, and the costs of many schedules at once."""

from collections.abc import Sequence

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Plan, Schedule, Start, Steps
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._engines.frontier import advance, totals
from pyomo_switch._problem import Rules
from pyomo_switch._problem.arrays import Array

_MOST_ENTRIES = 1_500_000  # neighbours times steps

Stretch = tuple[int, int, int]  # the first step, the step after the last, and their new value


def neighbours(
    steps: Steps,
    automata: Sequence[Automaton],
    start: Start,
    schedule: Schedule,
    rng: np.random.Generator,
) -> Schedule:
    """Nearby schedules that keep the rules, one to a row; a random sample if there are many."""
    most, found = max(16, _MOST_ENTRIES // (steps.count * len(automata))), []
    for switch, values in enumerate(steps.combinations.values(schedule)):
        moves, automaton = _moves(steps.switches[switch], values), automata[switch]
        chosen = rng.permutation(len(moves))[:most]
        rows = np.tile(values.astype(np.int16), (len(chosen), 1))
        for row, index in zip(rows, chosen, strict=True):
            for first, last, value in moves[index]:
                row[max(first, 0) : last] = value
        kept = (rows != values).any(axis=1) & (_tolls(automaton, start, rows) < np.inf)
        distinct = np.array(list({row.tobytes(): row for row in rows[kept]}.values()), np.int64)
        change = distinct.reshape(-1, steps.count) - values
        found.append(schedule + steps.combinations.strides[switch] * change)
    return found[0] if len(found) == 1 else rng.permutation(np.vstack(found))


def _moves(rules: Rules, values: Schedule) -> list[tuple[Stretch, ...]]:
    """Insert a shortest run, replace a run, or shift the times of one or two changes."""
    count, listed = len(values), values.tolist()
    edges = (np.flatnonzero(np.diff(values)) + 1).tolist()
    moves: list[tuple[Stretch, ...]] = []

    def shifted(edge: int, by: int) -> Stretch:
        return (edge, edge + by, listed[edge - 1]) if by > 0 else (edge + by, edge, listed[edge])

    for value, dwell in enumerate(rules.min_dwell.tolist()):
        moves += [((k, k + dwell, value),) for k in range(count) if listed[k] != value]
        moves += [((a, b, value),) for a, b in zip([0, *edges], [*edges, count], strict=True)]
    for index, edge in enumerate(edges):
        moves += [(shifted(edge, by),) for by in (-8, -4, -2, -1, 1, 2, 4, 8)]
        moves.append((shifted(edge, -1), shifted(edge, 1)))
        for other in edges[index + 1 : index + 5]:
            moves += [(shifted(edge, a), shifted(other, b)) for a in (-1, 1) for b in (-1, 1)]
    return moves


def _tolls(automaton: Automaton, start: Start, rows: np.ndarray) -> Array:
    """The cost of one switch's changes in each row; inf if it breaks a rule."""
    state, paid = np.full(len(rows), automaton.state_at(start.held)), np.zeros(len(rows))
    for column in rows.T if len(automaton.successor) > 1 else ():
        paid += automaton.toll[state, column]
        state = automaton.successor[state, column]
    return paid


@np.errstate(all="ignore")
def costs(
    steps: Steps,
    automata: Sequence[Automaton],
    start: Start,
    rows: Schedule,
    inputs: Array,
    budget: Budget,
) -> Array:
    """The cost of each row; inf if it is infeasible or time runs out. Inputs may differ by row."""
    by_switch = zip(automata, steps.combinations.values(rows), strict=True)
    paid = np.sum([_tolls(automaton, start, values) for automaton, values in by_switch], axis=0)
    result, alive = np.full(len(rows), np.inf), np.flatnonzero(paid < np.inf)
    x, paid = np.tile(start.x[:, None], len(alive)), paid[alive]
    for k in range(steps.count):
        if budget.expired or not len(alive):
            return result
        x, cost, kept = advance(
            steps,
            start,
            k,
            rows[alive, k],
            x,
            inputs[k][:, alive] if inputs.ndim > 2 else inputs[k, :, None],
        )
        x, paid, alive = x[:, kept], (paid + cost)[kept], alive[kept]
    result[alive] = totals(steps, start, x, paid)
    return result


def best_neighbour(
    steps: Steps,
    automata: Sequence[Automaton],
    start: Start,
    plan: Plan,
    budget: Budget,
    rng: np.random.Generator,
) -> Schedule | None:
    """The cheapest schedule one move away, or a few disjoint moves away, if it beats the plan."""
    rows = neighbours(steps, automata, start, plan.schedule, rng)
    each = costs(steps, automata, start, rows, plan.inputs, budget)
    gaining = rows[np.argsort(each)[: min(64, (each < plan.cost).sum())]]
    if not len(gaining):
        return None
    combined = [gaining[0]]
    for row in gaining[1:]:
        changed = row != plan.schedule
        if (combined[-1] == plan.schedule)[changed].all():
            combined.append(np.where(changed, row, combined[-1]))
    each = costs(steps, automata, start, np.array(combined), plan.inputs, budget)
    return combined[int(each.argmin())]
