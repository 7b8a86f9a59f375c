"""A problem with its hard constraints made soft, to find the schedule that breaks them least."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_switch._core import Core, Start, Steps, limits_of
from pyomo_switch._problem.terms import Squares
from pyomo_switch._reductions.chain import Reduction


@dataclass(frozen=True)
class Elastic(Reduction):
    """A violation is counted in the changes that a step usually makes, and summed over the steps.

    It is the only cost, unless it has a `price`. Constraints that name no state can always be
    kept, whatever the plant does, and stay hard unless `interlocks` says otherwise.
    """

    price: float | None = None
    interlocks: bool = False

    def accepts(self, steps: Steps, start: Start) -> bool:
        return bool(steps.core.requirements)

    @np.errstate(all="ignore")
    def apply(self, steps: Steps, start: Start) -> Core:
        core, limits, requirements = steps.core, limits_of(steps, start), []
        for needed in core.requirements:
            softens = self.interlocks or needed.sides.formula.reads(core.slots.states)
            if needed.soft is None and softens:
                price = (self.price or 1.0) / limits.measure(needed).unit
                requirements.append(replace(needed, soft=price))
            elif needed.soft is None or self.price:
                requirements.append(needed)
        core = replace(core, requirements=tuple(requirements), start=start)
        if self.price is not None:
            return core
        nothing = Squares(np.zeros((0, steps.states + steps.inputs + 1)))
        return replace(
            core,
            terminal=nothing,
            running=nothing,
            stage=nothing,
            modes=tuple(replace(mode, running=nothing, stage=nothing) for mode in core.modes),
            switches=tuple(replace(rules, costs=0 * rules.costs) for rules in core.switches),
        )
