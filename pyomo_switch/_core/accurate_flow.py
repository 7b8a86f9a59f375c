"""One mode integrated accurately by LSODA, with no short event stepped over.

A solver judges a step by the slopes that it has seen. Where they are constant its steps grow, and a
pulse between two of them leaves no trace. So each answer is checked: at the `landmarks` of the
formulas along it, its slope must be the plant's. Where it is not, the solver is made to stop there.
"""

import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core.algebra import WRITTEN
from pyomo_switch._core.landmarks import NEAR_THE_ENDS, Watching, around_landmarks
from pyomo_switch._core.sizes import uneven
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.terms import Given

# A relative tolerance, and the most steps of the solver: a state that escapes would take for ever.
_FINE, _ROUGH = (1e-11, 20_000), (1e-5, 600)
_MOST_TRIES = 40
_MISSED = 1e-7  # of a state's size: what a solver's step may have missed
_WRONG_SIZE = 1e3  # a tolerance that was set for a state this many times larger is set anew
_DIFFERENCE = 1e-4  # of a solver's step, to take the slope of its polynomial


@dataclass(frozen=True, eq=False)
class Way:
    """The states with the running cost below them, as a polynomial on each step of the solver."""

    edges: Array
    polynomials: list[Any]
    end: Array

    def __call__(self, times: Array, offsets: Any = 0.0) -> Array:
        """At rising times. Each may be moved by an offset, along the polynomial of its step."""
        cuts = [0, *times.searchsorted(self.edges[1:-1]).tolist(), len(times)]
        moved, spans = times + offsets, zip(self.polynomials, cuts, cuts[1:], strict=False)
        return np.hstack([each(moved[a:b]) for each, a, b in spans if a < b])


class AccurateFlow:
    """`terms` are the right-hand side and the running costs. Time is counted in shares of `dt`."""

    def __init__(self, terms: Sequence[Any], v: Array, given: Given, dt: float) -> None:
        (self._rhs, *self._running), self._v, self._given, self._dt = terms, v, given, dt
        self._may_have_events = True

    def _slope(self, share: Any, y: Array, algebra: Any = WRITTEN) -> Array:
        t, *rest = self._given
        arguments = (algebra, y[:-1], self._v, (t + share * self._dt, *rest))
        slope = np.empty(y.shape)
        slope[:-1], slope[-1] = self._rhs(*arguments), sum(f(*arguments) for f in self._running)
        return self._dt * slope

    def rough_way_from(self, x: Array) -> Way | None:
        """With no check for short events, and soon given up: for testing a scheme."""
        y = np.append(x, 0.0)
        size = self._size(y, first := self._slope(0.0, y))
        finite = np.isfinite([*y, *first]).all()
        return self._through(y, np.array([0.0, 1.0]), size, *_ROUGH) if finite else None

    def _size(self, y: Array, first: Array) -> Array:
        """Absolute tolerances follow the size of each state, which MPC takes to 1e-12 and below."""
        return np.max(np.abs([y, first, _finite(self._slope(0.5, y + 1e-3 * first))]), axis=0)

    def way_from(self, x: Array, samples: int) -> Way | None:
        """None if it escapes or leaves a domain. The check begins with so many even `samples`."""
        y, even = np.append(x, 0.0), np.union1d(np.linspace(0, 1, samples), NEAR_THE_ENDS)
        if not np.isfinite([*y, *(first := self._slope(0.0, y))]).all():
            return None
        size = self._size(y, first)

        def straight(times: Array) -> Array:
            return y[:, None] + first[:, None] * times

        if (times := self._around_landmarks(straight, even)) is not None:
            size = np.maximum(size, _travel(times, self._slope(times, straight(times))))
        guessed, stops = times is not None, np.array([0.0, 1.0])
        for _ in range(_MOST_TRIES):
            way = self._through(y, stops, size, *_FINE)
            if way is None or not self._may_have_events:
                return way
            times = self._around_landmarks(way, np.union1d(even, way.edges))
            if times is None and not guessed:
                return way
            times = way.edges if times is None else times
            slopes = self._slope(times, states := way(times))
            travel, used = _travel(times, slopes), size
            size = np.maximum(np.abs(states).max(axis=1), travel)
            if not ((size > 0) & (used > _WRONG_SIZE * size)).any():
                # A state far from zero, as one in kelvin, is judged by how far it moves.
                if not len(missed := self._missed(way, times, states, travel + 1e-2 * size)):
                    return way
                stops = np.union1d(stops, missed)
        return None

    def _around_landmarks(self, path: Callable[[Array], Array], times: Array) -> Array | None:
        """These times with more around each landmark on the path; None if it has none."""

        def watch(_stretches: np.ndarray, times: Array) -> Array:
            self._slope(times, path(times), algebra := Watching())
            watched = algebra.watched(len(times))
            self._may_have_events = bool(len(watched))  # a polynomial has none, on any path
            return watched

        more = around_landmarks(watch, np.zeros(len(times), dtype=int), times)[1]
        return more if len(more) > len(times) else None

    def _missed(self, way: Way, times: Array, states: Array, size: Array) -> Array:
        """For each of the solver's steps whose slope is not the plant's, the worst moment."""
        step = way.edges[1:-1].searchsorted(times, "right")
        lengths, slopes = np.diff(way.edges)[step], self._slope(times, states)
        ahead, behind = (way(times, sign * _DIFFERENCE * lengths) for sign in (1, -1))
        defect = np.abs(lengths * slopes - (ahead - behind) / (2 * _DIFFERENCE))
        # On a very stiff plant, the solver's own error in the state is a large one in the slope.
        error = (0.1 * _MISSED * size * uneven(len(size)))[:, None]
        defect -= lengths * np.abs(_finite(self._slope(times, states + error) - slopes))
        badness = np.nan_to_num(defect / size[:, None]).max(axis=0)
        # The solver has seen the ends of its steps, and cannot start on a stretch of no length.
        badness[np.minimum(times - way.edges[step], way.edges[step + 1] - times) < 1e-12] = 0.0
        worst_first = np.lexsort((-badness, step))
        worst = worst_first[np.unique(step[worst_first], return_index=True)[1]]
        return times[worst[badness[worst] > _MISSED]]

    def _through(self, y: Array, stops: Array, size: Array, rtol: float, most: int) -> Way | None:
        from scipy.integrate import LSODA

        size = np.where(size > 0, size, min(size[size > 0].min(initial=1.0), 1.0) ** 2)
        edges, polynomials, tolerance = [0.0], [], np.maximum(1e-13 * size, 1e-300)
        for begin, end in itertools.pairwise(stops.tolist()):
            solver = LSODA(self._slope, begin, y, end, rtol=rtol, atol=tolerance)
            with warnings.catch_warnings(action="ignore"):
                for _ in range(most):
                    stop_if_overdue()
                    if solver.status != "running" or not np.isfinite(solver.y).all():
                        break
                    solver.step()
                    if solver.status != "failed" and solver.t > solver.t_old:
                        edges.append(solver.t)
                        polynomials.append(solver.dense_output())
            if solver.status != "finished" or not np.isfinite(y := solver.y).all():
                return None
        return Way(np.array(edges), polynomials, y)


def _finite(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0.0, neginf=0.0)


def _travel(times: Array, slopes: Array) -> Array:
    """How far each state moves in all."""
    return _finite(np.trapezoid(np.abs(_finite(slopes)), times))
