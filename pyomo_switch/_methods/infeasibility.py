"""Which rule or constraint leaves a problem without a schedule."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_switch._budget import Budget, on_another_problem
from pyomo_switch._discretization import Steps
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.prepare import prepare, propose
from pyomo_switch._problem import Held, Rules
from pyomo_switch._problem.compiled import Compiled
from pyomo_switch._problem.rules import NO_LIMIT


@on_another_problem()
def cause_of_infeasibility(steps: Steps, budget: Budget) -> str:
    """Drop each rule and constraint in turn, and name those without which a schedule turns up."""
    variants, causes = list(_without_each(steps.compiled)), []
    for index, (key, compiled) in enumerate(variants):
        if budget.expired:
            break
        looser = Steps(steps.problem, compiled=compiled)
        limit = budget.part(1 / (len(variants) - index), at_most=1)
        if propose(prepare(looser, Options("search")), looser.start, limit).plan:
            causes.append(key)
    if causes:
        return f"No schedule is feasible, but one is if you drop {' or '.join(causes)}."
    if steps.compiled.requirements or any("max_dwell" in r.in_force for r in steps.switches):
        keys = ", ".join(key for key, _ in variants)
        return f"No schedule is feasible. Dropping just one of {keys} gave none either."
    remedy = "" if steps.scheme == "discrete" else "more horizon.substeps or "
    return (
        "No schedule is feasible: every trajectory overflows or leaves a function's domain. "
        f"Check x0, and try {remedy}a shorter horizon."
    )


def _without_each(compiled: Compiled) -> Iterator[tuple[str, Compiled]]:
    for key in dict.fromkeys(each.key for each in compiled.requirements if each.soft is None):
        others = tuple(each for each in compiled.requirements if each.key != key)
        yield key, replace(compiled, requirements=others)
    for rules in compiled.switches:
        for name, looser in _looser(rules):
            switches = tuple(looser if each is rules else each for each in compiled.switches)
            yield f"{rules.key}.{name}", replace(compiled, switches=switches)


def _looser(rules: Rules) -> Iterator[tuple[str, Rules]]:
    variants = {
        "min_dwell": replace(rules, min_dwell=np.ones_like(rules.min_dwell)),
        "max_dwell": replace(rules, max_dwell=np.full_like(rules.max_dwell, NO_LIMIT)),
        "max_switches": replace(rules, max_switches=None),
        "forbidden": replace(rules, allowed=np.ones_like(rules.allowed)),
    }
    yield from ((name, variants[name]) for name in rules.in_force)
    if rules.in_force and rules.held.value is not None:
        yield "initial_mode" if rules.key == "switching" else "initial", replace(rules, held=Held())
