"""Finding the short events of a formula along a path, which even samples would step over.

A narrow pulse or peak comes from a function whose argument is far tamer than its value. In
max(0, 1 - abs(t - 7)/0.25) the argument t - 7 changes sign at the top, and in exp(-(x/0.01)^2) the
argument has its maximum there. So the arguments are watched, and samples are added around each
*landmark*: a change of sign or a turning point of one of them. That reveals the landmarks of the
functions further out, and so on to the formula's own value. The signs are the switching functions
of event location in ODE solvers (Hairer, Norsett and Wanner, Solving Ordinary Differential
Equations I, II.6).
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core.algebra import Numbers
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import call_on_numbers

# Samples just inside the ends of a stretch show which way a value sets out, and so a turning
# point before the next sample.
NEAR_THE_ENDS = np.array([0.0, 1e-5, 1 - 1e-5, 1.0])
_BETWEEN = np.arange(1, 8) / 8
_MOST_ROUNDS = 14
_REVEALED = 100  # landmarks of one value that the first samples may not show
_NOISE = 1e-9  # of the largest that a watched value is on its stretch


class Watching(Numbers):
    """Numbers that note the argument of each function but a polynomial."""

    def __init__(self) -> None:
        super().__init__(as_written=True)
        self._arguments: list[Any] = []

    def call(self, name: str, *operands: Any) -> Any:  # type: ignore[override]
        first, last = operands[0], operands[-1]
        if name in ("min", "max"):
            self._arguments.append(first - last)
        elif name == "div":
            self._arguments.append(last)
        elif not (name == "pow" and isinstance(last, float) and last > 0 and last.is_integer()):
            self._arguments += operands
        return call_on_numbers(name, *operands)

    def watched(self, count: int, more: Sequence[Array] = ()) -> Array:
        """[value, sample]: `more`, and then each argument that is no constant."""
        rows = [*more, *(each for each in self._arguments if np.ndim(each))]
        return np.reshape([np.broadcast_to(row, count) for row in rows], (len(rows), count))


@np.errstate(all="ignore")
def around_landmarks(
    watch: Callable[[np.ndarray, Array], Array], stretches: np.ndarray, times: Array
) -> tuple[np.ndarray, Array]:
    """These samples with more around each landmark.

    Each sample has a time and the number of its stretch, and they rise in both. A value may jump
    from one stretch to the next. `watch(stretches, times)` gives [value, sample].
    """
    values, most = watch(stretches, times), None
    for _ in range(_MOST_ROUNDS):
        stop_if_overdue()
        found = has_landmark(stretches, values)
        # A value that is all rounding error has ever more landmarks, the closer one looks.
        most = 4 * (found.sum(axis=1) + _REVEALED) if most is None else most
        gaps = np.flatnonzero(found[found.sum(axis=1) <= most].any(axis=0))
        if not len(gaps):
            break
        more = (times[gaps, None] + np.diff(times)[gaps, None] * _BETWEEN).ravel()
        places, own = (gaps + 1).repeat(len(_BETWEEN)), stretches[gaps].repeat(len(_BETWEEN))
        values = np.insert(values, places, watch(own, more), axis=1)
        stretches, times = np.insert(stretches, places, own), np.insert(times, places, more)
    return stretches, times


@np.errstate(all="ignore")
def has_landmark(stretches: np.ndarray, values: Array) -> Any:
    """[value, gap between two samples]: whether a landmark may lie there."""
    inside = stretches[1:] == stretches[:-1]
    firsts, sizes = np.flatnonzero(np.r_[True, ~inside]), np.abs(np.nan_to_num(values, posinf=0))
    largest = np.maximum.reduceat(sizes, firsts, axis=1)[:, np.cumsum(~inside)]
    rises = np.where(inside, np.diff(values), 0.0)
    matters = np.abs(rises) > _NOISE * largest
    found = matters & (np.sign(values[:, 1:]) != np.sign(values[:, :-1]))
    # Between two equal samples, a turn shows only in the gaps to either side of them.
    turns = (np.sign(rises[:, 1:]) != np.sign(rises[:, :-1])) & (matters[:, 1:] | matters[:, :-1])
    turns &= inside[1:] & inside[:-1]
    found[:, 1:] |= turns
    found[:, :-1] |= turns
    return found
