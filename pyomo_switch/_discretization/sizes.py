"""How large the states and inputs of a problem are, measured on trial steps from its start.

Nothing here depends on the units or the origin of a state, so neither do the tolerances and
scales that are taken from it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._discretization.algebra import NUMBERS
from pyomo_switch._discretization.combinations import Schedule
from pyomo_switch._discretization.start import Start, per_start
from pyomo_switch._discretization.steps import Steps
from pyomo_switch._problem.arrays import Array

_MOST_TRIALS = 64
_MOST_ENTRIES = 200_000
_LADDER = 10.0 ** np.arange(-40, 41)
_FAR_LIMIT = 1e3  # a limit this many times what an input needs to be says nothing of its size
_FAINT = 1e7  # an effect this many times weaker than the usual one is lost on a solver


@dataclass(frozen=True, eq=False)
class Sizes:
    usual_move: Array  # (n,): of a state in one step; the median over the modes and switches
    largest_move: Array
    inputs: Array  # (m,)
    # Whether one size serves each input. If not, a solver may overlook what it can do.
    inputs_sure: bool = True


@per_start
def sizes(steps: Steps, start: Start) -> Sizes:
    rest = steps.resting_inputs[0]
    with np.errstate(all="ignore"):
        drift = _moves(steps, start, rest[:, None])
        if not steps.inputs:
            return Sizes(*drift, np.zeros(0))
        found = [_input_size(steps, start, drift[0], index) for index in range(steps.inputs)]
        inputs = np.array([size for size, _ in found])
        tried = np.clip([rest, rest + inputs, rest - inputs], *steps.compiled.input_limits)
        return Sizes(*_moves(steps, start, tried.T), inputs, all(sure for _, sure in found))


def _trials(steps: Steps, most: int = _MOST_TRIALS) -> Schedule:
    """All combinations, or if they are many, each switch moved alone and all at their last."""
    combinations = steps.combinations
    if combinations.count <= most:
        return np.arange(combinations.count)
    alone = [combinations.of([switch]) for switch in range(len(combinations.sizes))]
    found = np.unique(np.concatenate([*alone, [combinations.count - 1]]))
    return found[np.linspace(0, len(found) - 1, min(most, len(found))).astype(int)]


def _times(steps: Steps, most: int) -> Any:
    return slice(None, None, -(-steps.count // max(most, 1))) if steps.varies else slice(1)


def _moves(steps: Steps, start: Start, inputs: Array) -> tuple[Array, Array]:
    """Further rounds begin a usual move away, for the states that only other states move."""
    n, trials = steps.states, _trials(steps)
    room = _MOST_ENTRIES // (n * len(trials) * inputs.shape[1] * steps.grid.substeps)
    at = steps.on_steps(start)[:, None, _times(steps, room), None]
    usual, largest = np.zeros(n), np.zeros(n)
    uneven = 1 + np.sqrt(np.arange(2.0, n + 2)) % 1 / 2  # so that x1 - x2 moves too
    for done in range(n):
        point = start.x + uneven * usual
        x = np.broadcast_to(
            point[:, None, None, None], (n, len(trials), at.shape[2], inputs.shape[1])
        )
        moves = np.abs(steps.step(trials, x, inputs[:, None, None], at)[0] - x)
        moves = np.where(moves < np.inf, moves, 0.0).max(axis=(2, 3))
        top = moves.max(axis=1)
        # Rates that cancel, as in 0.3 - 0.1 - 0.2, leave a rounding error and no move.
        share = moves / top[:, None]
        moves[((share > 1e-18) & (share < 1e-14)) | (moves <= 1e-15 * np.abs(point)[:, None])] = 0.0
        moves.sort(axis=1)
        median = moves[np.arange(n), -1 - np.count_nonzero(moves, axis=1) // 2]
        news = (usual == 0) & (median > 0)
        taken = news | (done == 1)
        usual = np.where(taken, np.maximum(usual, median), usual)
        largest = np.where(taken, np.maximum(largest, top), largest)
        if not news.any() or (done and usual.all()):
            break
    return usual, largest


def _input_size(steps: Steps, start: Start, drift: Array, index: int) -> tuple[float, bool]:
    """The input that moves a state, the cost or a constraint by about as much as it amounts to."""
    low, high = steps.compiled.input_limits[:, index]
    rest, trials, limit = steps.resting_inputs[0], _trials(steps, 8), max(abs(low), abs(high))
    offsets = np.clip(np.append(_LADDER, -_LADDER), low - rest[index], high - rest[index])
    offsets = np.unique(np.append(offsets, 0.0))
    offsets = offsets[np.abs(offsets).argsort(kind="stable")]
    v = np.tile(rest[:, None, None, None], len(offsets))
    v[index] += offsets
    at = steps.on_steps(start)[:, None, _times(steps, 8), None]
    shape = (len(trials), at.shape[2], len(offsets))
    x = np.broadcast_to((start.x + drift)[:, None, None, None], (steps.states, *shape))
    following, cost = steps.step(trials, x, v, at)
    amounts = [cost + steps.terminal_cost(NUMBERS, following, steps.at_points(start)[:, -1])]
    given = steps.given(at, steps.combinations.positions(trials[:, None, None]))
    amounts += [
        each.difference(NUMBERS, following, v, given) for each in steps.compiled.requirements
    ]
    amounts = [np.broadcast_to(amount, shape) for amount in amounts]
    units = np.where(drift > 0, drift, np.abs(start.x))
    pairs = [*zip(following, units, strict=True)]
    pairs += [(amount, np.median(np.abs(amount[..., 0]))) for amount in amounts]
    needs = []
    for values, unit in pairs:
        effect = np.nan_to_num(np.abs(values - values[..., :1]), posinf=0.0).max(axis=(0, 1))
        if effect.any() and 0 < unit < np.inf:
            needs.append(abs(offsets[(effect >= min(unit, effect.max()) / 2).argmax()]))
    if not needs:
        return (limit if 0 < limit < np.inf else 1.0), limit < np.inf
    size = max(sorted(needs)[len(needs) // 2], abs(rest[index]))
    size = limit if limit <= _FAR_LIMIT * size else size
    return size, max(needs) < _FAINT * size and size < _FAINT * min(needs)
