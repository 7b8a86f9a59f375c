"""A problem as the package works with it: defaults filled in, names turned into indices."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Requirement
from pyomo_switch._problem.dependence import Slots
from pyomo_switch._problem.formula import Formula, Operand
from pyomo_switch._problem.penalties import Penalty
from pyomo_switch._problem.rules import Rules
from pyomo_switch._problem.series import Clock
from pyomo_switch._problem.terms import CostTerm, Dynamics, Expressions


@dataclass(frozen=True, eq=False)
class CompiledMode:
    dynamics: Dynamics
    running: CostTerm
    stage: CostTerm


@dataclass(frozen=True, eq=False)
class Compiled:
    slots: Slots
    clock: Clock
    modes: tuple[CompiledMode, ...]
    switches: tuple[Rules, ...]  # that of the modes, then the named ones
    terminal: CostTerm
    running: CostTerm
    stage: CostTerm
    requirements: tuple[Requirement, ...]
    input_limits: Array  # rows: min, max
    penalty: Penalty  # one psi for each value of each switch
    weight: float | None  # None is "auto"

    @property
    def mode_names(self) -> tuple[str, ...]:
        return self.switches[0].labels

    @cached_property
    def state_limits(self) -> Array:
        """Rows of min and max, from the requirements that are plain bounds."""
        limits = np.tile([[-math.inf], [math.inf]], len(self.slots.states))
        for state, low, high in filter(None, (r.as_bound(self.slots) for r in self.requirements)):
            limits[:, state] = max(limits[0, state], low), min(limits[1, state], high)
        return limits

    @cached_property
    def general(self) -> tuple[Requirement, ...]:
        """The requirements that `state_limits` does not hold."""
        return tuple(each for each in self.requirements if not each.as_bound(self.slots))

    @cached_property
    def step_costs(self) -> list[CostTerm]:
        own = [term for mode in self.modes for term in (mode.running, mode.stage)]
        return [self.running, self.stage, *own]

    @cached_property
    def has_roots(self) -> bool:
        """Whether some function has a value on the very edge of its domain, and none beyond."""
        formulas = [*self.formulas, *(each.sides.formula for each in self.requirements)]
        return any(
            name in ("sqrt", "asin", "acos") or (name == "pow" and not _is_whole(operands[1]))
            for formula in formulas
            for name, operands in formula.operations
        )

    @cached_property
    def formulas(self) -> list[Formula]:
        """All dynamics and costs that are not constant matrices."""
        terms = [self.terminal, *self.step_costs, *(mode.dynamics for mode in self.modes)]
        return [term.formula for term in terms if isinstance(term, Expressions)]


def _is_whole(power: Operand) -> bool:
    return isinstance(power, float) and power.is_integer()
