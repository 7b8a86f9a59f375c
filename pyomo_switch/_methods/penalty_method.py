"""The penalty method: raise the weight in stages until the relaxed answer is whole.

It runs on any `RelaxedModel`. A problem gives one, and so does a user's own Pyomo model.
A weight "in units" is a multiple of the model's `unit_weight`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from pyomo_switch._budget import Budget, progress
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.result import ONE_HOT_TOLERANCE
from pyomo_switch._methods.scaled_solve import with_defaults
from pyomo_switch._problem.arrays import Array
from pyomo_switch._pyomo.solvers import Outcome, Stop, is_global

# These weights are in units.
OPENING_AUTO = 1e-3
_OPENING_FIXED = 3.0
_OPENING_GLOBAL = 1e3  # any heavier, and tolerances on u cost the solver its proof
_OPENING_DECADES = (-1, 3)  # of a random start
_DECISIVE_WEIGHT = 30.0  # a point that this does not move is held by constraints
_HEAVIEST_WEIGHT = 1e6  # any heavier, and the cost is lost in a solver's tolerances
_UNMOVED = 1e-3
# Ipopt's defaults would push a warm start back into the middle of the simplex.
WARM_IPOPT = {"mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4}


class RelaxedPoint(Protocol):
    """A solver's point, with its figures worked out again without the solver."""

    @property
    def u(self) -> Array: ...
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

    def figures(self, sign: int = 1) -> dict[str, Any]:
        """What every result says of its relaxation. `sign` is -1 for a model that maximises."""
        assert self.point is not None
        return {
            "objective": sign * self.point.objective(self.weight),
            "weight": self.weight,
            "fractionality": self.point.fractionality,
            "rounded": not self.is_whole,
        }

    def rounding_notes(self, how: str = "") -> list[str]:
        """The warning for an answer that had to be rounded."""
        if self.point is None or self.is_whole:
            return []
        return [
            f"The relaxed answer is fractional by {self.point.fractionality:.3g} at weight "
            f"{self.weight:.6g}, so it was rounded{how}."
        ]


class RelaxedModel(Protocol[PointT]):
    """A Pyomo model with relaxed integers u and a penalty. A *guess* is a point to start from."""

    # Whether to give up on a point that a heavier weight did not move, as under a big M.
    gives_up_when_stuck: bool

    @property
    def unit_weight(self) -> float:
        """The weight at which the penalty is about as large as the cost."""

    def guess_near(self, point: PointT, u: Array) -> Any:
        """The point with this u, brought back within its limits."""

    def minimise(
        self, guess: Any, weight: float, options: Options, budget: Budget
    ) -> Stage[PointT]:
        """One solve of cost + weight * penalty."""


class PenaltyMethod(Generic[PointT]):
    """The method on one model, with one solver. A `goal` of None is the weight "auto"."""

    def __init__(self, model: RelaxedModel[PointT], options: Options) -> None:
        self._model, self._options = model, options
        self._is_global = is_global(str(options.solver))

    def plain_opening(self, goal: float | None) -> float:
        """The first weight of a start from the middle, in units."""
        if self._is_global:
            return 1.0 if goal is None else _OPENING_GLOBAL
        return OPENING_AUTO if goal is None else _OPENING_FIXED

    def at_weight(
        self, guess: Any, weight: float, budget: Budget, warm: bool = False
    ) -> Stage[PointT]:
        """One solve. `warm` says that the guess is near an answer."""
        options = with_defaults(self._options, "ipopt", WARM_IPOPT) if warm else self._options
        progress.info("solving the relaxation at weight %.4g with %s", weight, options.solver)
        stage = self._model.minimise(guess, self._capped(weight), options, budget)
        return replace(stage, weight=weight)

    def raise_weight(
        self, guess: Any, opening: float, goal: float | None, budget: Budget, warm: bool = False
    ) -> Stage[PointT]:
        """From the `opening` weight, in units, until u is whole or the weight is `goal`.

        A heavy weight applied at once would send u to the nearest vertex, whatever that costs. A
        whole local optimum found on the way is one at `goal` too.
        """
        model, rng = self._model, np.random.default_rng(self._options.seed)
        heaviest = self._capped(math.inf if goal is None else goal)
        factor = 4.0 if goal is None and not self._is_global else 10.0
        weight = min(opening * model.unit_weight, heaviest)
        last = self.at_weight(guess, weight, budget, warm)
        while last.point and not last.is_whole and weight < heaviest and not budget.expired:
            weight = min(weight * factor, heaviest)
            guess = model.guess_near(last.point, _nudged(last.point.u, rng))
            stage = self.at_weight(guess, weight, budget, warm=True)
            stuck = self._is_stuck(last.point, stage)
            if stage.point is not None:
                last = with_better_bound(stage, last)
            if stuck:
                break
        if goal is None:
            return last
        if not last.is_whole and last.weight < heaviest and budget.expired:
            last = replace(last, outcome=replace(last.outcome, stop=Stop.LIMIT))
        return replace(last, weight=goal)

    def _capped(self, weight: float) -> float:
        """A whole optimum, local or global, stays one under any larger weight, as does a bound."""
        return min(weight, _HEAVIEST_WEIGHT * self._model.unit_weight)

    def _is_stuck(self, before: PointT, after: Stage[PointT]) -> bool:
        decisive = after.weight >= _DECISIVE_WEIGHT * self._model.unit_weight
        if self._is_global or not (self._model.gives_up_when_stuck and decisive):
            return False
        return after.point is None or bool(np.abs(after.point.u - before.u).max() <= _UNMOVED)


def with_better_bound(stage: Stage[PointT], lighter: Stage[PointT]) -> Stage[PointT]:
    """A bound at a lighter weight holds at a heavier one too."""
    bounds = [each.bound for each in (stage, lighter) if each.bound is not None]
    return replace(stage, bound=max(bounds, default=None))


def random_opening(rng: np.random.Generator) -> float:
    """In units. Under a light weight all starts end alike, so a random start draws its own."""
    return 10 ** rng.uniform(*_OPENING_DECADES)


def _nudged(u: Array, rng: np.random.Generator) -> Array:
    """Moved a little, because the middle of a simplex is a stationary point of the penalty."""
    return u + 1e-3 * rng.random(u.shape) * (np.abs(u) > 1e-3)
