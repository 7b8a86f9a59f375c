"""Which start comes next, and when to stop."""

import math
from dataclasses import replace

import numpy as np

from pyomo_switch._budget import Budget, interrupted
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.result import ONE_HOT_TOLERANCE
from pyomo_switch._pyomo.solvers import Stop, is_global
from pyomo_switch._user_models.answer import Answer
from pyomo_switch._user_models.feasibility import Point
from pyomo_switch._user_models.fixed_integers import SOLVER_SHARE
from pyomo_switch._user_models.relaxed.flips import Flips
from pyomo_switch._user_models.relaxed.model import RelaxedCopy
from pyomo_switch._user_models.relaxed.starts import Starts
from pyomo_switch._user_models.scaled_cost import RESCALINGS

_HOLDING_WEIGHT = 1e3  # in units: heavy enough to stay on a whole point
_LEAST_PATIENCE = 2  # starts


def solve_relaxed(
    relaxation: RelaxedCopy, options: Options, weight: float | None, budget: Budget
) -> Answer:
    """A `weight` of None is raised until the answer is whole."""
    starts = Starts(relaxation, options, weight, budget)
    if is_global(str(options.solver)):
        return _globally(starts)
    search_locally(starts)
    _descend_from_best(starts)
    answer = _answer(starts)
    if weight is not None and answer.stage:
        answer = replace(answer, stage=replace(answer.stage, weight=weight))
    return answer


def search_locally(starts: Starts, incumbent: Point | None = None) -> Answer:
    """The plain start, or the `incumbent`. Then others, for as long as they bring gains."""
    if incumbent:
        starts.roundings.offer(incumbent)
        starts.relaxation.scale_for(incumbent.cost)
    else:
        stage = starts.plain()
        if starts.may_go_on:
            starts.round_or_retry(stage, starts.budget.part(0.5))
        if starts.may_go_on and starts.can_oppose:
            starts.opposed(share=1.0)
    flips, cost_when_flipped = Flips(starts), math.inf
    fruitless, promising = 0, True
    while starts.may_go_on:
        if starts.gains(cost_when_flipped, starts.roundings.best.cost):
            flips.try_each()
            fruitless, promising = 0, bool(flips.promising())
            cost_when_flipped = starts.roundings.best.cost
        elif starts.options.starts or fruitless < _patience(starts, promising):
            choices = flips.promising() if starts.can_oppose else []
            if choices and fruitless % 3:  # every third start is a random one
                with starts.relaxation.holding(*choices[starts.rng.integers(len(choices))]):
                    starts.opposed(share=starts.rng.random())
            else:
                starts.random()
            fruitless += 1
        else:
            break
    return _answer(starts)


def _globally(starts: Starts) -> Answer:
    """A global solver needs one start, and another only if the cost was badly scaled."""
    copy, roundings, budget = starts.relaxation.copy, starts.roundings, starts.budget
    notes: tuple[str, ...] = ()
    stage = starts.plain()
    for _ in range(RESCALINGS):
        if stage.outcome.stop is not Stop.CONVERGED or not stage.is_whole or budget.expired:
            break
        if not copy.cost.rescale(roundings.best.cost, stage.bound, starts.options.gap):
            break
        notes += replace(roundings.best, bound=stage.bound).audited(copy).notes
        stage = starts.method.at_weight(None, stage.weight, budget.part(SOLVER_SHARE))
        roundings.round(stage, budget)
    return replace(roundings.best, outcome=stage.outcome, bound=stage.bound, notes=notes)


def _patience(starts: Starts, promising: bool) -> int:
    """How many starts in a row may fail to gain. Larger models get many more."""
    copy = starts.relaxation.copy
    choices = len(copy.decisions) - len(starts.relaxation.integers.groups)
    if starts.roundings.u is None:
        return 4 * (_LEAST_PATIENCE + choices)
    if not promising:  # a better point would need a local optimum that Ipopt missed
        return 0 if copy.is_linear else _LEAST_PATIENCE
    return _LEAST_PATIENCE + choices**3 // 300


def _descend_from_best(starts: Starts) -> None:
    """The result shows a relaxed answer at the best point, so get one if no start ended there."""
    best, u, budget = starts.roundings.best, starts.roundings.u, starts.budget
    searched = starts.goal != 0 and starts.options.starts != 1 and not budget.expired
    if searched and best.point and u is not None:
        shown = best.stage.point if best.stage else None
        if shown is None or np.abs(shown.u - u).max(initial=0.0) > ONE_HOT_TOLERANCE:
            starts.relaxation.tilt[:] = 0.0
            stage = starts.descend(best.point.values, u, _HOLDING_WEIGHT, budget)
            starts.roundings.round(stage, budget)


def _answer(starts: Starts) -> Answer:
    best, integers = starts.roundings.best, starts.relaxation.integers
    if starts.budget.expired and not interrupted():
        best = replace(best, outcome=replace(best.outcome, stop=Stop.LIMIT))
    elif best.cost < math.inf:  # one failed start among many deserves no warning
        best = replace(best, outcome=replace(best.outcome, stop=Stop.CONVERGED))
    notes = [
        f"The integer {integers.variables[position].name} is unbounded, so it had no penalty "
        "and was only rounded."
        for position in np.flatnonzero(~integers.is_bounded)[:1]
    ]
    return replace(best, notes=tuple(notes))
