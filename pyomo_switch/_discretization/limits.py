"""Bounds and constraints on numbers, with the one tolerance by which every method judges them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_switch._discretization.algebra import NUMBERS
from pyomo_switch._discretization.combinations import share_of
from pyomo_switch._discretization.sizes import sizes
from pyomo_switch._discretization.start import Start, per_start
from pyomo_switch._discretization.steps import Steps
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Requirement, Where
from pyomo_switch._problem.formula import Position

_OF_THE_CHANGES = 1e-9  # of how far the two sides move in a step, or start apart
_OF_THE_LIMIT = 1e-7  # the most that this may blur a limit other than zero
_EPS = float(np.finfo(float).eps)
_PROBE = 1e-3  # the share of a usual move by which slopes are measured


class Limits:
    """`lower` and `upper` hold the plain bounds, widened by their tolerance.

    The other requirements are judged step by step: step k is held to those on steps, to those at
    the point where it ends, and if it is the last, to those at the end.
    """

    def __init__(self, steps: Steps, start: Start) -> None:
        self._steps, self._start, self.general = steps, start, steps.compiled.general
        self.lower, self.upper = ends = steps.compiled.state_limits
        self.rounding = np.zeros(steps.states)  # how far rounding alone may move a state
        if steps.compiled.requirements:
            self.move = move = sizes(steps, start).usual_move
            self._level = np.abs(start.x) + steps.count * move
            self.rounding = self._rounding(self._level)
        if steps.bounded:
            limit = np.where(np.isfinite(ends), ends, 0.0)
            room = self._tolerance(move + np.abs(start.x - limit), self._level, np.abs(limit))
            self.lower, self.upper = ends[0] - room[0], ends[1] + room[1]

    def _rounding(self, level: Array) -> Array:
        return _EPS * (self._steps.count * self._steps.grid.substeps + 20) * level

    def _tolerance(self, changes: Array, level: Array, limit: Array) -> Array:
        blur = np.where(limit > 0, _OF_THE_LIMIT * limit, np.inf)
        return np.minimum(_OF_THE_CHANGES * changes, blur) + self._rounding(level + limit) + 1e-300

    def admits(self, x: Array) -> Any:
        """Which of the states (n, ...) are finite and within the plain bounds."""
        admitted: Any = np.isfinite(x).all(axis=0)
        if self._steps.bounded:
            admitted &= ((self.lower <= x.T) & (self.upper >= x.T)).T.all(axis=0)
        return admitted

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

        Its own `tolerance` is taken off, and a fractional mode scales it.
        """
        steps, start = self._steps, self._start
        for number, requirement in enumerate(self.general):
            share: Any = True
            if requirement.where is Where.STEPS:
                given = steps.given(steps.on_steps(start)[:, k], positions)
                excess = requirement.difference(NUMBERS, x, v, given)
                if requirement.modes:
                    share = share_of(positions[0], requirement.modes, len(steps.switches[0]))
            elif requirement.where is Where.POINTS or np.any(share := k == steps.count - 1):
                given = steps.given(steps.at_points(start)[:, k + 1])
                excess = requirement.difference(NUMBERS, following, v, given)
            else:
                continue
            excess = (np.abs(excess) if requirement.equal else excess) - (
                requirement.tolerance or 0
            )
            yield number, excess if share is True else np.where(share > 0, share * excess, 0.0)

    def judge(
        self, k: Any, positions: Sequence[Position], x: Array, v: Array, following: Array
    ) -> tuple[Any, Any]:
        """How far step k breaks the hard general requirements, and what the soft ones cost.

        The first is zero if they are kept. Either is NaN where a side is undefined.
        """
        violation: Any = 0.0
        cost: Any = 0.0
        for number, excess in self.excesses(k, positions, x, v, following):
            if (soft := self.general[number].soft) is not None:
                cost = cost + soft * np.maximum(excess, 0.0)
            else:
                beyond = np.maximum(excess - self.tolerances[number, k], 0.0)
                violation = violation + beyond / self.units[number]
        return violation, cost

    @cached_property
    def tolerances(self) -> Array:
        """[general requirement, step]"""
        return np.array([tolerance for tolerance, _ in self._measured]).reshape(
            -1, self._steps.count
        )

    @cached_property
    def units(self) -> Array:
        """[general requirement]: how much a step usually changes it; positive."""
        return np.array([unit for _, unit in self._measured])

    @cached_property
    def _measured(self) -> list[tuple[Array, float]]:
        with np.errstate(all="ignore"):
            return [self.measure(requirement) for requirement in self.general]

    def measure(self, requirement: Requirement) -> tuple[Array, float]:
        """Its tolerance on each step, and its unit, from how it responds to what it names."""
        steps, start, slots = self._steps, self._start, self._steps.compiled.slots
        on_steps, formula = requirement.where is Where.STEPS, requirement.sides.formula
        at = steps.on_steps(start) if on_steps else steps.at_points(start)[:, 1:]
        x, v = start.x + _PROBE * self.move, steps.resting_inputs[0]

        def sides(x: Array, v: Array, combination: int = 0) -> Array:
            given = steps.given(at, steps.combinations.positions(combination))
            both = requirement.sides.values(NUMBERS, x, v, given)
            return np.array([np.broadcast_to(side, steps.count) for side in both])

        def change(*moved: Any) -> Array:
            return _defined(np.abs(sides(*moved) - base)).sum(axis=0)

        base, changes, level = sides(x, v), np.zeros(steps.count), np.zeros(steps.count)
        reads_state = np.zeros(2, dtype=bool)
        for j in (j for j in slots.states if formula.reads(range(j, j + 1))):
            nudge = np.zeros(steps.states)
            nudge[j] = max(_PROBE * self.move[j], 1e-9 * abs(x[j]))
            reads_state |= (sides(x + nudge, v) != base).any(axis=1)
            slope = _defined(change(x + nudge, v) / nudge[j])
            changes, level = changes + slope * self.move[j], level + slope * self._level[j]
        for j, size in enumerate(sizes(steps, start).inputs if on_steps else ()):
            changes += change(x, v + _PROBE * size * (np.arange(steps.inputs) == j)) / _PROBE
        for switch in range(1, len(steps.switches) if on_steps else 0):
            flips = steps.combinations.of([switch]).tolist()
            changes += np.max([change(x, v, combination) for combination in flips], axis=0)
        apart, amounts = _defined(np.abs(base[0] - base[1])), _defined(np.abs(base))
        limit = amounts[reads_state.argmin()] * (reads_state.sum() == 1)
        level += changes + amounts.max(axis=0)
        own = requirement.tolerance is not None
        tolerance = self._tolerance((changes + apart) * (not own), level, limit)
        return tolerance, float(np.median(changes) or changes.max() or apart.max() or 1.0)


def _defined(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


@per_start
def limits_of(steps: Steps, start: Start) -> Limits:
    return Limits(steps, start)
