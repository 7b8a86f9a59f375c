"""A problem with its hard constraints made soft, to find the schedule that breaks them least."""

from dataclasses import replace

import numpy as np

from pyomo_switch._discretization.limits import limits_of
from pyomo_switch._discretization.start import Start
from pyomo_switch._discretization.steps import Steps
from pyomo_switch._problem.terms import Squares


@np.errstate(all="ignore")
def elastic(
    steps: Steps, start: Start, price: float | None = None, interlocks: bool = False
) -> Steps:
    """A violation is counted in the changes that a step usually makes, and summed over the steps.

    It is the only cost, unless it has a `price`. Constraints that name no state can always be
    kept, whatever the plant does, and stay hard unless `interlocks` says otherwise.
    """
    compiled, limits, requirements = steps.compiled, limits_of(steps, start), []
    for needed in compiled.requirements:
        if needed.soft is None and (
            interlocks or needed.sides.formula.reads(compiled.slots.states)
        ):
            requirements.append(replace(needed, soft=(price or 1.0) / limits.measure(needed).unit))
        elif needed.soft is None or price:
            requirements.append(needed)
    compiled = replace(compiled, requirements=tuple(requirements))
    if price is None:
        nothing = Squares(np.zeros((0, steps.states + steps.inputs + 1)))
        compiled = replace(
            compiled,
            terminal=nothing,
            running=nothing,
            stage=nothing,
            modes=tuple(replace(mode, running=nothing, stage=nothing) for mode in compiled.modes),
            switches=tuple(replace(rules, costs=0 * rules.costs) for rules in compiled.switches),
        )
    return Steps(steps.problem, compiled=compiled)
