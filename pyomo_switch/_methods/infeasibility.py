"""Which rule or constraint leaves a problem without a schedule."""

from pyomo_switch._budget import Budget, on_another_problem
from pyomo_switch._core import Steps
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.prepare import prepare, propose
from pyomo_switch._reductions import Chain
from pyomo_switch._reductions.without import Without, droppable


@on_another_problem()
def cause_of_infeasibility(steps: Steps, budget: Budget) -> str:
    """Drop each rule and constraint in turn, and name those without which a schedule turns up."""
    keys, causes = list(droppable(steps.core)), []
    for index, key in enumerate(keys):
        if budget.expired:
            break
        looser = Chain(steps, steps.start, Without(key))
        limit = budget.part(1 / (len(keys) - index), at_most=1)
        if propose(prepare(looser.steps, Options("search")), looser.start, limit).plan:
            causes.append(key)
    if causes:
        return f"No schedule is feasible, but one is if you drop {' or '.join(causes)}."
    if steps.core.requirements or any("max_dwell" in r.in_force for r in steps.switches):
        return f"No schedule is feasible. Dropping just one of {', '.join(keys)} gave none either."
    remedy = "" if steps.scheme == "discrete" else "more horizon.substeps or "
    return (
        "No schedule is feasible: every trajectory overflows or leaves a function's domain. "
        f"Check x0, and try {remedy}a shorter horizon."
    )
