"""What a problem means between its grid points."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_switch._core import NUMBERS, Schedule, Steps, limits_of
from pyomo_switch._core.algebra import Numbers
from pyomo_switch._core.continuous import ContinuousPlant
from pyomo_switch._core.limits import Measured
from pyomo_switch._core.sizes import trial_combinations
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Requirement, Where
from pyomo_switch._problem.terms import Given
from pyomo_switch._refinement.timetable import Indices

_INTEGRATION_ERROR = 1e-7  # of a step's usual change: allowed on top of the grid's tolerance


@dataclass(frozen=True, eq=False)
class Side:
    """One inequality of a hard requirement. An equality has two."""

    requirement: Requirement
    which: int  # of its excesses
    unit: float  # how much a step usually changes it
    tolerance: Array  # in those units: on each step, and then at the end
    holds_from: int = 0  # the grid point

    def excess(self, algebra: Any, x: Any, v: Any, given: Given) -> Any:
        needed = self.requirement
        return needed.excesses(needed.difference(algebra, x, v, given))[self.which] * (
            1 / self.unit
        )

    def applies_to(self, mode: Any) -> Any:
        modes = self.requirement.modes
        return self.requirement.where is not Where.END and (not modes or np.isin(mode, modes))

    @property
    def applies_at_end(self) -> bool:
        return self.requirement.where is not Where.STEPS


class Scope:
    """Hard requirements hold at every moment. A stage cost is charged at the grid points."""

    def __init__(self, steps: Steps) -> None:
        self.steps, start, rows = steps, steps.start, slice(1 + len(steps.core.names.series))
        # The time and each series: its mean on each step, and its value at each point.
        self.on_steps, self.at_points = steps.on_steps(start)[rows], steps.at_points(start)
        self.plant = ContinuousPlant(steps)
        self.sides = [side for each in steps.core.requirements for side in self._sides(each)]
        on_choices = [side.requirement.where is Where.STEPS for side in self.sides]
        self.sides_on_choices: list[int] = np.flatnonzero(on_choices).tolist()  # modes, inputs, ...
        self.samples_costs = not steps.core.stage.is_zero
        series = np.vstack([self.on_steps[1:], self.at_points[1:, :-1]])
        changing = np.diff(series).any(axis=0) | bool(steps.inputs or self.samples_costs)
        late = [side.holds_from for side in self.sides]
        self.fixed_points: Indices = np.unique(
            [0, *1 + np.flatnonzero(changing), *late, steps.count]
        )

    @np.errstate(all="ignore")
    def _sides(self, needed: Requirement) -> list[Side]:
        if needed.soft is not None:
            return []
        steps, sides, limits = self.steps, [], limits_of(self.steps, self.steps.start)
        measured = limits.measure(needed)
        unit = max(measured.unit, self._swing_of(measured))

        def by_step(found: Measured) -> Array:
            """A series may make it far coarser on some steps, which must not blur the others."""
            least = self._swing_of(found)
            usual = np.where(found.changes > 0, np.clip(found.changes, least, unit), unit)
            return (found.tolerance + _INTEGRATION_ERROR * usual) / unit

        # Through a step, a series keeps the value that it has at the point before.
        tolerance = np.append(by_step(limits.measure(needed, slice(-1))), by_step(measured)[-1])
        for which in range(1 + needed.equal):
            side = Side(needed, which, unit, tolerance)
            if needed.where is Where.POINTS:
                # x0 need not keep it. If it does not, it has until x[1], as on the grid.
                at_start = side.excess(
                    NUMBERS,
                    steps.start.x,
                    np.zeros(steps.inputs),
                    steps.given(self.at_points[:, 0]),
                )
                side = replace(side, holds_from=int(not at_start <= tolerance[0]))
            sides.append(side)
        return sides

    def _swing_of(self, measured: Measured) -> float:
        return float(sum(slope * self._swing[state] for state, slope in measured.slopes.items()))

    @cached_property
    def _swing(self) -> Array:
        """How far each state usually moves within a step, even if it is back by the end."""
        steps, found = self.steps, [np.zeros(self.steps.states)]
        x, v, at = steps.start.x, steps.resting_inputs[0], self.on_steps[:, 0].tolist()
        for combination in trial_combinations(steps, 4).tolist():
            end, _, path = self.plant.flow(combination, x, v, at, 1.0)
            if path and np.isfinite(end).all():
                found.append(np.abs(path.states(np.linspace(0, 1, 8)) - x).max(axis=0))
        return np.median(found, axis=0)

    def given(
        self, times: Array, anchors: Indices, combinations: Schedule, table: Array | None = None
    ) -> Given:
        """The arguments of a formula at these times, which are counted in steps."""
        series = (self.on_steps if table is None else table)[1:, anchors]
        positions = self.steps.combinations.positions(combinations)
        return self.steps.given([times * self.steps.dt, *series], positions)

    @np.errstate(all="ignore")
    def excesses(
        self,
        times: Array,
        anchors: Indices,
        combinations: Schedule,
        x: Array,
        v: Array,
        algebra: Numbers = NUMBERS,
    ) -> Array:
        """[side, ...]: how far each is passed at these moments; -inf where it does not apply."""
        found = np.full((len(self.sides), *x.shape[1:]), -np.inf)
        for row, side in zip(found, self.sides, strict=True):
            table = self.on_steps if side.requirement.where is Where.STEPS else self.at_points
            applies = side.applies_to(self.steps.mode_of(combinations)) & (
                anchors >= side.holds_from
            )
            if side.requirement.where is not Where.END:
                excess = side.excess(algebra, x, v, self.given(times, anchors, combinations, table))
                row[...] = np.where(applies, np.where(np.isnan(excess), np.inf, excess), -np.inf)
        return found

    @np.errstate(all="ignore")
    def excesses_at_end(self, x: Array) -> Array:
        v, given = np.zeros(self.steps.inputs), self.steps.given(self.at_points[:, -1])
        found = [
            side.excess(NUMBERS, x, v, given) if side.applies_at_end else -np.inf
            for side in self.sides
        ]
        return np.where(np.isnan(found), np.inf, found)
