"""A problem as the package works with it: defaults filled in, names turned into indices."""

from dataclasses import dataclass

from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Requirement
from pyomo_switch._problem.dependence import Slots
from pyomo_switch._problem.penalties import Penalty
from pyomo_switch._problem.rules import Rules
from pyomo_switch._problem.series import Clock
from pyomo_switch._problem.terms import CostTerm, Dynamics, VectorFormula


@dataclass(frozen=True, eq=False)
class CompiledMode:
    dynamics: Dynamics
    running: CostTerm
    stage: CostTerm
    jump: VectorFormula | None = None  # sets the state at the start of each step in this mode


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
