"""The core: all that an engine or a model may know of a problem.

It holds no `Problem`, so a reduction can rewrite any part of it, and nothing can undo that by
building again from what the user wrote. It can be pickled for another process.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_switch._core.start import Start
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.compiled import Compiled
from pyomo_switch._problem.constraints import Requirement
from pyomo_switch._problem.formula import Formula, Operand
from pyomo_switch._problem.terms import CostTerm, Expressions


@dataclass(frozen=True)
class Grid:
    count: int  # of steps
    scheme: str
    dt: float
    substeps: int
    duration: float  # as the user gave it, where count * dt would differ by rounding

    @property
    def has_one_node(self) -> bool:
        """Whether a step looks only at the state and the time at its start."""
        return self.scheme in ("euler", "discrete") and self.substeps == 1

    @property
    def arguments(self) -> tuple[str, float, int]:
        return self.scheme, self.dt, self.substeps


@dataclass(frozen=True)
class Names:
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    series: tuple[str, ...]
    switches: tuple[str, ...]  # the named ones


@dataclass(frozen=True, eq=False)
class Core(Compiled):
    """Modes, costs, rules and rows, on a grid and from a start."""

    grid: Grid
    start: Start
    names: Names

    @staticmethod
    def of(problem: Problem) -> "Core":
        compiled, horizon = problem._compiled, problem.horizon
        duration = horizon.duration or problem.steps * problem.dt
        parts = (problem.states, problem.inputs, problem.series, problem.switches)
        return Core(
            **vars(compiled),
            grid=Grid(problem.steps, problem.scheme, problem.dt, horizon.substeps, duration),
            start=Start(problem.x0, 0.0, tuple(r.held for r in compiled.switches), problem.series),
            names=Names(*map(tuple, parts)),
        )

    def with_scheme(self, scheme: str, substeps: int | None = None) -> "Core":
        grid = replace(self.grid, scheme=scheme, substeps=substeps or self.grid.substeps)
        return replace(self, grid=grid)

    @cached_property
    def state_limits(self) -> Array:
        """The min and the max of each state, from the rows that are plain bounds."""
        limits = np.tile([[-math.inf], [math.inf]], len(self.slots.states))
        for state, low, high in filter(
            None, (row.as_bound(self.slots) for row in self.requirements)
        ):
            limits[:, state] = max(limits[0, state], low), min(limits[1, state], high)
        return limits

    @cached_property
    def general(self) -> tuple[Requirement, ...]:
        """The rows that `state_limits` does not hold."""
        return tuple(row for row in self.requirements if not row.as_bound(self.slots))

    @cached_property
    def step_costs(self) -> list[CostTerm]:
        own = [term for mode in self.modes for term in (mode.running, mode.stage)]
        return [self.running, self.stage, *own]

    @cached_property
    def motions(self) -> list[object]:
        """All that moves a state: the right-hand sides, and the jumps."""
        return [term for mode in self.modes for term in (mode.dynamics, mode.jump) if term]

    @cached_property
    def formulas(self) -> list[Formula]:
        """All motions and costs that are not constant matrices."""
        terms = [self.terminal, *self.step_costs, *self.motions]
        return [term.formula for term in terms if isinstance(term, Expressions)]

    @cached_property
    def has_roots(self) -> bool:
        """Whether some function has a value on the very edge of its domain, and none beyond."""
        formulas = [*self.formulas, *(row.sides.formula for row in self.requirements)]
        return any(
            name in ("sqrt", "asin", "acos") or (name == "pow" and not _is_whole(operands[1]))
            for formula in formulas
            for name, operands in formula.operations
        )


def _is_whole(power: Operand) -> bool:
    return isinstance(power, float) and power.is_integer()
