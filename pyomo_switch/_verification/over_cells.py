"""Bounds on V(w) from the cost to go over cells, on the relaxation as a switched problem.

That problem holds the relaxed points whose nearest schedule keeps the rules. The others are far
from their schedule, and so pay a least penalty: they are bounded without the rules, at a part of
the weight, and the rest of the weight is charged on that least penalty. See docs/theory.md.
"""

import math

import numpy as np

from pyomo_switch._budget import Budget, on_another_problem
from pyomo_switch._core import Steps, check
from pyomo_switch._engines.exact import cost_to_go
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._errors import InputError
from pyomo_switch._methods.options import Options
from pyomo_switch._reductions import Chain
from pyomo_switch._reductions.nearest_vertex import NearestVertex
from pyomo_switch._reductions.without import Without
from pyomo_switch._verification.penalty_floor import PenaltyFloor
from pyomo_switch._verification.problem_evidence import ProblemEvidence

_WITHOUT_RULES = (0.5, 0.1)  # the parts of the weight that are tried, in turn


def takes(known: ProblemEvidence, options: Options) -> bool:
    """The first test spares a large problem the rewriting."""
    steps, relaxation = known.steps, NearestVertex(1.0)
    if not (known.plan and cost_to_go.takes(_kit(steps, options))):
        return False
    try:
        chain = Chain(steps, steps.start, relaxation)
    except InputError:  # a step holds a constant that is not finite
        return False
    return chain.steps is not steps and cost_to_go.takes(_kit(chain.steps, options))


def bound(
    known: ProblemEvidence, options: Options, weight: float, budget: Budget, settle: bool = False
) -> float:
    """A proved lower bound on V(weight). The points that it meets go to the evidence.

    It stops once V is seen to be on one side of the one-hot optimum, unless it must `settle` V.
    """
    level = known.cost - 0.999 * max(known.gap, 1e-9) * abs(known.cost)
    share = 0.6 if known.steps.ruled else 1.0
    kept = _lowest(known, options, weight, None if settle else level, budget.part(share), [])
    if not known.steps.ruled:
        return kept
    rules = [
        Without(f"{each.key}.{rule}") for each in known.steps.switches for rule in each.in_force
    ]
    penalty = _penalty_of_a_breach(known.steps)
    broken = known.floor + weight * penalty
    for part in _WITHOUT_RULES:
        if broken < kept and not budget.expired:
            charge = (1 - part) * weight * penalty
            free = _lowest(known, options, part * weight, kept - charge, budget.part(0.7), rules)
            broken = max(broken, free + charge)
    return min(kept, broken)


def _penalty_of_a_breach(steps: Steps) -> float:
    """The least P of a feasible point whose nearest schedule breaks a rule."""
    counts = any("max_switches" in rules.in_force for rules in steps.switches)
    floor, distance = PenaltyFloor(steps.core.penalty), 0.5 if counts else 1.0
    slack = floor.slack * steps.count * steps.combinations.width
    return steps.dt * max(floor.factor * distance * (1 - 1e-9) - slack, 0.0)


def _kit(steps: Steps, options: Options) -> Toolkit:
    return Toolkit(steps, options.memory_limit * 1e9, options.seed)


def _lowest(
    known: ProblemEvidence,
    options: Options,
    weight: float,
    level: float | None,
    budget: Budget,
    without: list[Without],
) -> float:
    steps, relaxation = known.steps, NearestVertex(weight)
    assert known.plan is not None
    chain = Chain(steps, steps.start, *without, relaxation)
    inputs = np.pad(known.plan.inputs, [(0, 0), (0, chain.steps.inputs - steps.inputs)])
    whole = check(chain.steps, chain.start, known.plan.schedule, inputs)
    with on_another_problem():
        kit = _kit(chain.steps, options)
        found = cost_to_go.prove(kit, chain.start, budget, whole, known.gap, level)
    if (plan := found.plan) and plan is not whole:
        u = relaxation.shares(steps, plan.schedule, plan.inputs)
        known.add_point(u, relaxation.invert(steps, plan.schedule, plan.inputs)[1])
    return -math.inf if found.bound is None else found.bound
