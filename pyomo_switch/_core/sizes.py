"""How large the states and inputs of a problem are, measured on trial steps from its start.

Nothing here depends on the units or the origin of a state, so neither do the tolerances and
scales that are taken from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._core.algebra import NUMBERS
from pyomo_switch._core.combinations import Schedule
from pyomo_switch._core.start import Start, per_start
from pyomo_switch._core.steps import Steps
from pyomo_switch._problem.arrays import Array

_MOST_TRIALS = 64
_MOST_ENTRIES = 200_000
_FEW = 8
_LADDER = 10.0 ** np.arange(-40, 41)
_DISTANCES = np.append(np.arange(1.0, 16), 16 * 1.3 ** np.arange(36))  # in usual moves
_RAYS = 8
_STEEP = 1e3  # a move that grows this many times from one distance to the next is still opening
_FAR_LIMIT = 1e3  # a limit this many times what an input needs to be says nothing of its size
_FAINT = 1e7  # an effect this many times weaker than the usual one is lost on a solver


@dataclass(frozen=True, eq=False)
class Sizes:
    usual_move: Array  # (n,): of a state in one step; the median over the modes and switches
    largest_move: Array
    small_move: Array  # the lower quartile over the modes, switches and steps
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
        tried = np.clip([rest, rest + inputs, rest - inputs], *steps.core.input_limits)
        return Sizes(*_moves(steps, start, tried.T), inputs, all(sure for _, sure in found))


def uneven(count: int) -> Array:
    """Factors from 1 to 1.5, no two alike, so that a nudge of all states moves x1 - x2 too."""
    return 1 + np.sqrt(np.arange(2.0, count + 2)) % 1 / 2


def trial_combinations(steps: Steps, most: int = _MOST_TRIALS) -> Schedule:
    """All combinations, or if they are many, each switch moved alone and all at their last."""
    combinations = steps.combinations
    if combinations.count <= most:
        return np.arange(combinations.count)
    alone = [combinations.of([switch]) for switch in range(len(combinations.sizes))]
    found = np.unique(np.concatenate([*alone, [combinations.count - 1]]))
    return found[np.linspace(0, len(found) - 1, min(most, len(found))).astype(int)]


def telling_times(steps: Steps, start: Start, about: int = _FEW) -> Any:
    """Steps spread evenly, and those on which each series is at its weakest and its strongest."""
    amounts = np.abs(steps.on_steps(start)[1 : 1 + min(len(start.series), _FEW)])
    weakest = np.where(amounts > 0, amounts, np.inf).argmin(axis=1)
    spread = np.arange(0, steps.count, -(-steps.count // max(about, 1))) if steps.varies else [0]
    return np.unique(np.concatenate([spread, weakest, amounts.argmax(axis=1)]))


def _quantile(moves: Array, share: float) -> Array:
    """Of each row, leaving out its zeros."""
    above = (np.count_nonzero(moves, axis=1) * (1 - share)).astype(int)
    return np.sort(moves, axis=1)[np.arange(len(moves)), -1 - above]


def _moves(steps: Steps, start: Start, inputs: Array) -> tuple[Array, Array, Array]:
    """Further rounds begin a usual move away, for the states that only other states move."""
    n, trials = steps.states, trial_combinations(steps)
    room = _MOST_ENTRIES // (n * len(trials) * inputs.shape[1] * steps.grid.substeps)
    at = steps.on_steps(start)[:, telling_times(steps, start, room)]
    found = np.zeros((3, n))
    usual = found[0]
    for done in range(n):
        moves = _moves_from(steps, (start.x + uneven(n) * usual)[:, None], trials, at, inputs)
        taken = (news := (usual == 0) & (moves[0, :, 0] > 0)) | (done == 1)
        found[:, taken] = np.maximum(found, moves[..., 0])[:, taken]
        if not news.any() or (done and usual.all()):
            break
    if not steps.is_linear:
        _add_late_moves(steps, start, inputs, found)
    return found[0], found[1], found[2]


def _moves_from(steps: Steps, points: Array, trials: Schedule, at: Array, inputs: Array) -> Array:
    """[usual, largest or small; state; point], for `points` (n, ...) and `at` (data, times)."""
    shape = (steps.states, len(trials), points.shape[1], at.shape[1], inputs.shape[1])
    x = np.broadcast_to(points[:, None, :, None, None], shape)
    following = steps.step(trials, x, inputs[:, None, None, None], at[:, None, None, :, None])[0]
    moves = np.abs(following - x)
    moves = np.where(moves < np.inf, moves, 0.0).max(axis=4).swapaxes(1, 2)
    top = moves.max(axis=(2, 3))
    # Rates that cancel, as in 0.3 - 0.1 - 0.2, leave a rounding error and no move.
    share, lost = moves / top[..., None, None], 1e-15 * np.abs(points)[..., None, None]
    moves[((share > 1e-18) & (share < 1e-14)) | (moves <= lost + 1e-300)] = 0.0
    by_trial, each = moves.max(axis=3).reshape(top.size, -1), moves.reshape(top.size, -1)
    return np.reshape(
        [_quantile(by_trial, 0.5), top.ravel(), _quantile(each, 0.25)], (3, *top.shape)
    )


def _add_late_moves(steps: Steps, start: Start, inputs: Array, found: Array) -> None:
    """For a state that hardly moves until others have gone far, as a tank behind a thermostat.

    The others are put ever further from the start, along a few rays. On each ray the first move
    counts that has levelled off, so that no size is taken from where a plant runs away.
    """
    n, trials = steps.states, trial_combinations(steps, 2 * _FEW)
    at = steps.on_steps(start)[:, telling_times(steps, start)]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (n, _RAYS))
    signs[:, :2] = 1.0, -1.0

    def along(rays: int, distances: Array) -> Array:
        offsets = (uneven(n) * found[0])[:, None, None] * signs[:, :rays, None] * distances
        points = start.x[:, None] + offsets.reshape(n, -1)
        return _moves_from(steps, points, trials, at, inputs).reshape(3, *offsets.shape)

    room = _MOST_ENTRIES // (n * len(trials) * at.shape[1] * inputs.shape[1] * steps.grid.substeps)
    rays = min(_RAYS, max(room // len(_DISTANCES), 2))
    for _ in range(min(n - 1, _FEW)):
        late = (found[0] == 0) | (along(2, _DISTANCES[1:2])[0].max(axis=(1, 2)) > _STEEP * found[0])
        if not late.any():
            return
        moves = along(rays, _DISTANCES)
        usual = moves[0, ..., :-1]
        levelled = (usual > _STEEP * found[0, :, None, None]) & (moves[0, ..., 1:] < _STEEP * usual)
        late &= levelled.any(axis=(1, 2))
        for state in np.flatnonzero(late):
            distance, ray = np.argwhere(levelled[state].T)[0]
            found[:, state] = moves[:, state, ray, distance]
        if not late.any():
            return


def _input_size(steps: Steps, start: Start, drift: Array, index: int) -> tuple[float, bool]:
    """The input that moves a state, the cost or a constraint by about as much as it amounts to."""
    low, high = steps.core.input_limits[:, index]
    rest, limit = steps.resting_inputs[0], max(abs(low), abs(high))
    offsets = np.clip(np.append(_LADDER, -_LADDER), low - rest[index], high - rest[index])
    offsets = np.unique(np.append(offsets, 0.0))
    offsets = offsets[np.abs(offsets).argsort(kind="stable")]
    v = np.tile(rest[:, None, None, None], len(offsets))
    v[index] += offsets
    needs, most = [], 0.0
    for responses in _responses(steps, start, drift, v):
        for values, unit in responses:
            effect = np.nan_to_num(np.abs(values - values[..., :1]), posinf=0.0)
            if effect.any() and 0 < unit < np.inf:
                needs.append(_least_to_reach(offsets, effect.max(axis=(0, 1)), unit))
                # In one mode, or on one step, it may take far more.
                most = max(most, _least_to_reach(offsets, effect, unit).max())
        if needs:
            size = max(float(sorted(needs)[len(needs) // 2]), abs(rest[index]))
            size = limit if limit <= _FAR_LIMIT * size else size
            return size, bool(most < _FAINT * size and size < _FAINT * min(needs))
    return (limit if 0 < limit < np.inf else 1.0), limit < np.inf


def _least_to_reach(offsets: Array, effect: Array, unit: float) -> Any:
    """Along the last axis: the first offset with half of `unit`, or of the most that any has."""
    wanted = np.minimum(unit, effect.max(axis=-1, keepdims=True)) / 2
    return np.abs(offsets[(effect >= wanted).argmax(axis=-1)])


def _responses(
    steps: Steps, start: Start, drift: Array, v: Array
) -> Iterator[list[tuple[Array, float]]]:
    """After one step, then two, ...: each state, the cost and each constraint, with its size.

    The values are [trial, time, input]. An input may take several steps to reach anything of a
    known size.
    """
    trials = trial_combinations(steps, 2 * _FEW)
    at = steps.on_steps(start)[:, None, telling_times(steps, start), None]
    shape = (len(trials), at.shape[2], v.shape[-1])
    x = np.broadcast_to((start.x + drift)[:, None, None, None], (steps.states, *shape))
    given = steps.given(at, steps.combinations.positions(trials[:, None, None]))
    units = np.where(drift > 0, drift, np.abs(start.x))
    for _ in range(min(steps.states + 1, steps.count, _FEW)):
        x, cost = steps.step(trials, x, v, at)
        amounts = [cost + steps.terminal_cost(NUMBERS, x, steps.at_points(start)[:, -1])]
        amounts += [each.difference(NUMBERS, x, v, given) for each in steps.core.requirements]
        amounts = [np.broadcast_to(amount, shape) for amount in amounts]
        typical = [np.median(np.abs(amount[..., 0])) for amount in amounts]
        yield list(zip([*x, *amounts], [*units, *typical], strict=True))
