"""Bounds and constraints on numbers, with the one tolerance by which every method judges them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from pyomo_switch._core.algebra import NUMBERS
from pyomo_switch._core.rows import Passage, readings
from pyomo_switch._core.sizes import sizes, trial_combinations, uneven
from pyomo_switch._core.start import Start, per_start
from pyomo_switch._core.steps import Steps
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Requirement, Where
from pyomo_switch._problem.formula import Position

_OF_THE_CHANGES = 1e-9  # of how far the two sides move in a step, or start apart
_OF_THE_LIMIT = 1e-7  # the most that this may blur a limit other than zero
_FINEST = 1e-4  # of a usual move: the least that counts as a change
_EPS = float(np.finfo(float).eps)
_PROBE = 1e-3  # the share of a usual move by which slopes are measured


class Measured(NamedTuple):
    tolerance: Array  # on each step
    unit: float  # how much a step usually changes it; positive
    changes: Array  # the same on each step; may be zero
    slopes: dict[int, float]  # in each state that it names; the least over the steps


class Limits:
    """`lower` and `upper` hold the plain bounds, widened by their tolerance.

    The other requirements are judged step by step: step k is held to those on steps, to those at
    the point where it ends, and if it is the last, to those at the end.
    """

    def __init__(self, steps: Steps, start: Start) -> None:
        self._steps, self._start, self.general = steps, start, steps.core.general

    # All are worked out only when needed: a controller's plan is mostly well inside its bounds.

    @cached_property
    def move(self) -> Array:
        return sizes(self._steps, self._start).usual_move

    @cached_property
    def _fine(self) -> Array:
        """One vast mode or price must not blur a limit for the others."""
        if self._steps.inputs:
            return self.move
        return np.clip(sizes(self._steps, self._start).small_move, _FINEST * self.move, self.move)

    @cached_property
    def _level(self) -> Array:
        return np.abs(self._start.x) + self._steps.count * self.move

    @cached_property
    def _widened(self) -> Array:
        ends = self._steps.core.state_limits
        if not self._steps.bounded:
            return ends
        limit = np.where(np.isfinite(ends), ends, 0.0)
        changes = self._fine + np.abs(self._start.x - limit)
        return ends + np.array([[-1.0], [1.0]]) * self._tolerance(
            changes, self._level, np.abs(limit)
        )

    @property
    def lower(self) -> Array:
        return self._widened[0]

    @property
    def upper(self) -> Array:
        return self._widened[1]

    def _rounding(self, level: Any) -> Any:
        return _EPS * (self._steps.count * self._steps.grid.substeps + 20) * level

    def _tolerance(self, changes: Array, level: Array, limit: Array) -> Array:
        blur = np.where(limit > 0, _OF_THE_LIMIT * limit, np.inf)
        return np.minimum(_OF_THE_CHANGES * changes, blur) + self._rounding(level + limit) + 1e-300

    def admits(self, x: Array) -> Any:
        """Which of the states (n, ...) are finite and within the plain bounds."""
        admitted: Any = np.isfinite(x).all(axis=0)
        if self._steps.bounded:
            low, high = self._steps.core.state_limits
            if "_widened" in vars(self) or not ((low <= x.T) & (high >= x.T)).all():
                admitted &= ((self.lower <= x.T) & (self.upper >= x.T)).T.all(axis=0)
        return admitted

    def despite_rounding(self, work: Callable[[Array], Any], x: Array) -> Any:
        """`work(x)` for states (n, ...), where an undefined state gives way to one beside it.

        A tank that is exactly empty may hold -3e-17, which has no root. A state that is within
        tolerance of a bound is tried on it, and then a rounding error to either side.
        """
        found = work(x)
        if not self._steps.core.has_roots:
            return found
        is_pair, beside = isinstance(found, tuple), self._beside(x)
        parts = found if is_pair else [found]
        while any(np.isnan(part).any() for part in parts):
            if (near := next(beside, None)) is None:
                break
            again = work(near) if is_pair else [work(near)]
            parts = [np.where(np.isnan(a), b, a) for a, b in zip(parts, again, strict=True)]
        return tuple(parts) if is_pair else parts[0]

    def _beside(self, x: Array) -> Iterator[Array]:
        near_bounds = (self.lower <= x.T) & (self.upper >= x.T)
        ends = self._steps.core.state_limits
        nudge = self._rounding(self._level) * uneven(len(x)) / 2
        for tried in (x.T, x.T + nudge, x.T - nudge):
            if ((tried := np.where(near_bounds, np.clip(tried, *ends), tried).T) != x).any():
                yield tried

    def overshoot(self, x: Array) -> float:
        """How far one state is outside the plain bounds, in usual moves."""
        if self.admits(x):
            return 0.0
        if not np.isfinite(x).all():
            return np.inf
        excess = np.maximum(np.maximum(self.lower - x, x - self.upper), 0.0)
        return float((excess / np.where(self.move > 0, self.move, 1.0)).sum())

    def excesses(
        self, k: Any, positions: Sequence[Position], x: Array, v: Array, following: Array
    ) -> Iterator[tuple[int, Any]]:
        """Each general requirement's number, and by how much step k passes it; NaN if undefined.

        Its own `tolerance` is taken off, and a fractional mode scales it. So is the rounding of
        the states for a hard one, as they may have grown far beyond what the start foretold.
        """
        if not self.general:
            return
        steps, start = self._steps, self._start
        at, end = steps.on_steps(start)[:, k], steps.at_points(start)[:, k + 1]
        step = Passage(x, v, at, positions, following, end, k == steps.count - 1)
        for each in (each for each in readings(steps, step) if not each.is_off):
            row, share = each.row, each.share
            difference = partial(row.difference, NUMBERS, v=v, given=each.given)
            excess = reduce(np.maximum, row.excesses(self.despite_rounding(difference, each.x)))
            if row.soft is None:
                for j, slope in self._measured[each.number].slopes.items():
                    excess = excess - self._rounding(slope) * np.abs(each.x[j])
            if not (isinstance(share, float) and share == 1):
                excess = np.where(share > 0, share * excess, 0.0)
            yield each.number, excess

    def judge(
        self, k: Any, positions: Sequence[Position], x: Array, v: Array, following: Array
    ) -> tuple[Any, Any]:
        """How far step k breaks the hard general requirements, and what the soft ones cost.

        Each is zero if they are kept to their tolerance, and NaN where a side is undefined.
        """
        violation: Any = 0.0
        cost: Any = 0.0
        for number, excess in self.excesses(k, positions, x, v, following):
            beyond = np.maximum(excess - self.tolerances[number, k], 0.0)
            if (soft := self.general[number].soft) is not None:
                cost = cost + soft * np.where(beyond == 0, 0.0, excess)
            else:
                violation = violation + beyond / self.units[number]
        return violation, cost

    @cached_property
    def tolerances(self) -> Array:
        """[general requirement, step]"""
        return np.array([each.tolerance for each in self._measured]).reshape(-1, self._steps.count)

    @cached_property
    def units(self) -> Array:
        """[general requirement]: how much a step usually changes it; positive."""
        return np.array([each.unit for each in self._measured])

    @cached_property
    def _measured(self) -> list[Measured]:
        with np.errstate(all="ignore"):
            return [self.measure(requirement) for requirement in self.general]

    def measure(self, requirement: Requirement, points: slice = slice(1, None)) -> Measured:
        """From how it responds to what it names: on each step, or else at K of the `points`."""
        steps, start, slots = self._steps, self._start, self._steps.core.slots
        on_steps, formula = requirement.where is Where.STEPS, requirement.sides.formula
        at = steps.on_steps(start) if on_steps else steps.at_points(start)[:, points]
        x, v = start.x + _PROBE * self.move, steps.resting_inputs[0]
        switched = formula.reads(slots.switches)
        trials = trial_combinations(steps) if switched else np.zeros(1, dtype=np.int64)
        given = steps.given(at, steps.combinations.positions(trials[:, None]))

        def sides(x: Array, v: Array) -> Array:
            """[side, trial, step]"""
            both = requirement.sides.values(NUMBERS, x, v, given)
            return np.array([np.broadcast_to(side, (len(trials), steps.count)) for side in both])

        def change(moved: Array, before: Array) -> Array:
            return _defined(np.abs(moved - before)).sum(axis=0).max(axis=0)

        base, (changes, fine, level) = sides(x, v), np.zeros((3, steps.count))
        reads_state, slopes = np.zeros(2, dtype=bool), {}
        for j in (j for j in slots.states if formula.reads(range(j, j + 1))):
            nudge = np.zeros(steps.states)
            nudge[j] = max(_PROBE * self.move[j], 1e-9 * abs(x[j]))
            nudged = sides(x + nudge, v)
            reads_state |= (nudged != base).any(axis=(1, 2))
            slope = _defined(change(nudged, base) / nudge[j])
            changes += slope * self.move[j]
            fine += slope * self._fine[j]
            level += slope * self._level[j]
            slopes[j] = float(slope.min())
        for j, size in enumerate(sizes(steps, start).inputs if on_steps else ()):
            moved = change(sides(x, v + _PROBE * size * (np.arange(steps.inputs) == j)), base)
            changes, fine = changes + moved / _PROBE, fine + moved / _PROBE
        # A switch is exact, so a large factor on it, as in x <= 1e6*on, adds only rounding.
        flips, amounts = change(base, base[:, :1]), _defined(np.abs(base))
        apart = _defined(np.abs(base[0] - base[1])).max(axis=0)
        limit = amounts[reads_state.argmin()].min(axis=0) * (reads_state.sum() == 1)
        level += changes + flips + amounts.max(axis=(0, 1))
        fine += 0.0 if switched else apart
        tolerance = self._tolerance(fine * (requirement.tolerance is None), level, limit)
        unit = np.median(changes) or changes.max() or np.median(flips) or apart.max() or 1.0
        return Measured(tolerance, float(unit), changes, slopes)


def _defined(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


@per_start
def limits_of(steps: Steps, start: Start) -> Limits:
    return Limits(steps, start)
