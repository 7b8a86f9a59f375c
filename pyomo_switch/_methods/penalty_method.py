"""The penalty method: raise the weight in stages until the relaxed answer is whole.

It serves any relaxed Pyomo model, be it a problem's or a user's own. The caller says how to solve
at one weight. Weights are counted in units of (a solution's cost) / (what the penalty sums over).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._methods.result import ONE_HOT_TOLERANCE
from pyomo_switch._problem.arrays import Array
from pyomo_switch._solvers import Outcome, Stop

OPENING_AUTO = 1e-3
_OPENING_FIXED = 3.0
_OPENING_GLOBAL = 1e3  # any heavier, and tolerances on u cost the solver its proof
_OPENING_DECADES = (-1, 3)  # of a random start
_HEAVIEST_WEIGHT = 1e6
# Ipopt's defaults would push a warm start back into the middle of the simplex.
WARM_IPOPT = {"mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4}


class RelaxedPoint(Protocol):
    @property
    def cost(self) -> float: ...
    @property
    def penalty(self) -> float: ...
    @property
    def fractionality(self) -> float: ...
    def objective(self, weight: float) -> float: ...


PointT = TypeVar("PointT", bound=RelaxedPoint)


@dataclass(frozen=True)
class Stage(Generic[PointT]):
    """One solve of the relaxation."""

    outcome: Outcome
    point: PointT | None
    bound: float | None  # on the relaxed objective, and so on the integer optimum
    weight: float

    @property
    def is_whole(self) -> bool:
        return self.point is not None and self.point.fractionality <= ONE_HOT_TOLERANCE


StageT = TypeVar("StageT", bound=Stage[Any])


def opening_weight(goal: float | None, is_global: bool) -> float:
    """The first weight of the plain start, in units. A `goal` of None is the weight "auto"."""
    if is_global:
        return 1.0 if goal is None else _OPENING_GLOBAL
    return OPENING_AUTO if goal is None else _OPENING_FIXED


def random_opening_weight(rng: np.random.Generator) -> float:
    """In units. A light weight forgets where it started, so a random start draws one too."""
    return 10 ** rng.uniform(*_OPENING_DECADES)


def bearable(weight: float, unit: float) -> float:
    """The weight, or the heaviest at which the cost is not lost in a solver's tolerances.

    A whole optimum, local or global, stays one under any larger weight, as does a bound.
    """
    return min(weight, _HEAVIEST_WEIGHT * unit)


def nudged(u: Array, rng: np.random.Generator) -> Array:
    """Moved a little, because the middle of a simplex is a stationary point of the penalty."""
    return u + 1e-3 * rng.random(u.shape) * (np.abs(u) > 1e-3)


def raise_weight(
    solve: Callable[[float, StageT | None], StageT],
    unit: float,
    opening: float,
    goal: float | None,
    is_global: bool,
    budget: Budget,
    is_stuck: Callable[[StageT, StageT], bool] = lambda _before, _after: False,
) -> StageT:
    """Raise the weight until u is whole or the weight is `goal`. `solve` gets the last stage.

    A heavy weight applied at once would send u to a vertex that the cost had no say in. A whole
    local optimum found on the way is one at `goal` too.
    """
    heaviest = bearable(math.inf if goal is None else goal, unit)
    factor = 4.0 if goal is None and not is_global else 10.0
    weight = min(opening * unit, heaviest)
    last = solve(weight, None)
    while last.point and not last.is_whole and weight < heaviest and not budget.expired:
        weight = min(weight * factor, heaviest)
        stage = solve(weight, last)
        stuck = is_stuck(last, stage)
        if stage.point is not None:
            last = stage
        if stuck:
            break
    if goal is None:
        return last
    if not last.is_whole and last.weight < heaviest and budget.expired:
        last = replace(last, outcome=replace(last.outcome, stop=Stop.LIMIT))
    return replace(last, weight=goal)
