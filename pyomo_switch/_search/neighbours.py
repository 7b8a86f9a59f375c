"""Small changes to a schedule, and many of them simulated at once."""

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._discretization import Modes, Plan, Start
from pyomo_switch._problem.arrays import Array
from pyomo_switch._search.frontier import Frontier, Tree

_MOST_ENTRIES = 1_500_000  # neighbours times steps


def neighbours(tree: Tree, start: Start, modes: Modes, rng: np.random.Generator) -> Modes:
    """Rows of schedules near `modes` that keep the rules; a random share if there are too many."""
    count, dwell = len(modes), tree.steps.rules.dwell
    edges = (np.flatnonzero(np.diff(modes)) + 1).tolist()
    listed = modes.tolist()
    # A move writes one or two stretches, each (from, to, mode).
    moves: list[tuple[tuple[int, int, int], ...]] = []

    def shifted(edge: int, by: int) -> tuple[int, int, int]:
        return (edge, edge + by, listed[edge - 1]) if by > 0 else (edge + by, edge, listed[edge])

    for mode in range(tree.steps.modes):
        moves += [((k, k + dwell[mode], mode),) for k in range(count) if listed[k] != mode]
        moves += [((a, b, mode),) for a, b in zip([0, *edges], [*edges, count], strict=True)]
    for index, edge in enumerate(edges):
        moves += [(shifted(edge, by),) for by in (-8, -4, -2, -1, 1, 2, 4, 8)]
        moves.append((shifted(edge, -1), shifted(edge, 1)))
        for other in edges[index + 1 : index + 5]:
            moves += [(shifted(edge, a), shifted(other, b)) for a in (-1, 1) for b in (-1, 1)]
    chosen = rng.permutation(len(moves))[: max(16, _MOST_ENTRIES // count)]
    rows = np.tile(modes.astype(np.int16), (len(chosen), 1))
    for row, index in zip(rows, chosen, strict=True):
        for first, last, mode in moves[index]:
            row[max(first, 0) : last] = mode
    state = np.full(len(rows), tree.automaton.state_at(start))
    for column in rows.T:
        state = np.where(state < 0, -1, tree.automaton.successor[state, column])
    distinct = {row.tobytes(): row for row in rows[(state >= 0) & (rows != modes).any(axis=1)]}
    return np.array(list(distinct.values()), dtype=np.int64).reshape(-1, count)


def costs(tree: Tree, start: Start, rows: Modes, inputs: Array, budget: Budget) -> Array:
    """J of each row under the same inputs; inf where it is infeasible, or if time runs out."""
    steps, totals = tree.steps, np.full(len(rows), np.inf)
    alive = np.arange(len(rows))
    frontier = tree.root(start).take(0 * alive)
    with np.errstate(all="ignore"):
        for k in range(steps.count):
            if budget.expired or not len(alive):
                return totals
            parts, feasible = [], []
            for mode in range(steps.modes):
                parents = np.flatnonzero(rows[alive, k] == mode)
                if len(parents):
                    v = np.tile(inputs[k, :, None], len(parents))
                    part, allowed = tree.extend(frontier, mode, steps.time(start, k), parents, v)
                    parts.append(part)
                    feasible.append(allowed)
            frontier = Frontier.joined(parts).take(np.flatnonzero(np.concatenate(feasible)))
            alive = alive[frontier.parent]
        totals[alive] = tree.totals(frontier, steps.time(start, steps.count))
    return totals


def best_neighbour(
    tree: Tree, start: Start, plan: Plan, budget: Budget, rng: np.random.Generator
) -> Modes | None:
    """The cheapest schedule one move away, or a few disjoint moves away, if it beats the plan."""
    rows = neighbours(tree, start, plan.modes, rng)
    totals = costs(tree, start, rows, plan.inputs, budget)
    gaining = rows[np.argsort(totals)[: min(64, (totals < plan.cost).sum())]]
    if not len(gaining):
        return None
    combined = [gaining[0]]
    for row in gaining[1:]:
        changed = row != plan.modes
        if (combined[-1] == plan.modes)[changed].all():
            combined.append(np.where(changed, row, combined[-1]))
    return combined[int(costs(tree, start, np.array(combined), plan.inputs, budget).argmin())]
