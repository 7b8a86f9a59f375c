"""The ways to start the penalty method on a user's model. Each rounds the point where it ends."""

import math
from dataclasses import replace

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.penalty_method import PenaltyMethod, random_opening, with_better_bound
from pyomo_switch._problem.arrays import Array
from pyomo_switch._pyomo.solvers import Stop
from pyomo_switch._user_models.answer import Fractional, Guess, Solved
from pyomo_switch._user_models.fixed_integers import SOLVER_SHARE
from pyomo_switch._user_models.relaxed.model import RelaxedCopy
from pyomo_switch._user_models.relaxed.roundings import Roundings

LATER_SHARE = 0.25  # of the time left, so that one start that goes astray does not take it all
LATER_OPENING = 10.0  # in units: heavy enough to stay near the start
_OPPOSED_OPENING = 0.03  # in units: light enough for the cost to matter
_RETRIES = 2  # of one start, after failed roundings
_TILT_STEP = 1.5  # above the quadratic penalty's steepest slope, so one step reverses its push
_TILT_KEPT = 0.5  # the share of the tilt that a random start inherits
_FRACTIONAL = 1e-6
_OFF_THE_MIDDLE = 1e-6  # where the penalty has no slope


class Starts:
    """Makes starts, and holds what they have found. A `goal` of None is the weight "auto"."""

    def __init__(
        self, relaxation: RelaxedCopy, options: Options, goal: float | None, budget: Budget
    ) -> None:
        self.relaxation, self.options, self.goal, self.budget = relaxation, options, goal, budget
        self.method = PenaltyMethod(relaxation, options)
        self.roundings = Roundings(relaxation, str(options.solver))
        self.rng = np.random.default_rng(options.seed)
        self.left = options.starts or math.inf
        self.root_cost = -math.inf  # if Ipopt converged there. A guide to what can gain, no proof
        self._root: Fractional | None = None  # the answer with no penalty

    @property
    def root_u(self) -> Array:
        return self._root.u if self._root else self.relaxation.middle

    @property
    def may_go_on(self) -> bool:
        spent = self.left <= 0 or self.budget.expired or self.roundings.none_left
        return self.goal != 0 and not spent

    @property
    def can_oppose(self) -> bool:
        """Whether there is a best point, and rounding to it has cost something."""
        known = self._root is not None and self.roundings.u is not None
        return known and self.might_gain(self.root_cost)

    def gains(self, before: float, after: float) -> bool:
        return self.roundings.gains(before, after, self.options.gap)

    def might_gain(self, relaxed_cost: float) -> bool:
        """Whether a relaxation with this cost, -inf if unknown, leaves room for a better point."""
        return relaxed_cost == -math.inf or self.gains(self.roundings.best.cost, relaxed_cost)

    def descend(self, values: list[float], u: Array, opening: float, budget: Budget) -> Solved:
        """The penalty method from this point, with no rounding."""
        guess = Guess(values, self.relaxation.integers.normalized(u))
        return self.method.raise_weight(guess, opening, self.goal, budget, warm=True)

    def plain(self) -> Solved:
        """From the middle with no penalty, whose rounding gives the scale. Then in stages."""
        relaxation, method, budget, goal = self.relaxation, self.method, self.budget, self.goal
        self.left -= 1
        given = [variable.value for variable in relaxation.unrelaxed]
        u = np.where(~relaxation.integers.is_binary, given, relaxation.middle)
        share = 0.9 if goal == 0 else 0.5
        root = method.at_weight(Guess(relaxation.copy.start, u), 0.0, budget.part(share))
        if root.point and relaxation.copy.cost.rescale(root.point.cost, None, self.options.gap):
            relaxation.scale_for(root.point.cost)
            again = method.at_weight(None, 0.0, budget.part(0.5))
            root = again if again.point else root
        if root.is_whole and goal:
            root = replace(root, weight=goal)
        self.roundings.round(root, budget.part(0.5))
        if root.point is None:
            return root
        relaxation.scale_for(root.point.cost, self.roundings.best.cost)
        self._root = root.point
        self.root_cost = root.point.cost if root.outcome.stop is Stop.CONVERGED else -math.inf
        if root.is_whole or goal == 0 or budget.expired:
            return root
        opening = method.plain_opening(goal)
        stage = method.raise_weight(root.point, opening, goal, budget.part(SOLVER_SHARE))
        self.roundings.round(stage, budget)
        return with_better_bound(stage, root)

    def opposed(self, share: float) -> None:
        """The plain start again, but a `share` of the integers first lean the other way.

        Where the cost is indifferent, as between one middling mode and a blend of two extremes,
        the penalty would always choose alike. The rest lean towards the best point.
        """
        assert self._root is not None
        assert self.roundings.u is not None
        relaxation, root, budget = self.relaxation, self._root, self.budget.part(LATER_SHARE)
        self.left -= 1
        chosen = self.rng.random(len(root.u)) < share
        slope = 1 - 2 * (root.u - np.floor(root.u))  # of the quadratic penalty
        towards_best = np.clip(root.u - self.roundings.u, -1.0, 1.0)
        relaxation.tilt[:] = 2 * np.where(chosen, -slope, towards_best)
        weight = _OPPOSED_OPENING * relaxation.unit_weight
        leaning = self.method.at_weight(root, weight, budget).point or root
        relaxation.tilt[:] = 0.0
        u = leaning.u + _OFF_THE_MIDDLE
        self.round_or_retry(self.descend(leaning.values, u, 4 * _OPPOSED_OPENING, budget), budget)

    def random(self) -> None:
        """A random share of the integers keep their best values."""
        copy, integers = self.relaxation.copy, self.relaxation.integers
        rng, roundings, budget = self.rng, self.roundings, self.budget.part(LATER_SHARE)
        self.left -= 1
        self.relaxation.tilt *= _TILT_KEPT
        centre = self.root_u if roundings.u is None else roundings.u
        reach = 1 + np.abs(centre)
        low = np.maximum(integers.low, centre - reach)
        high = np.minimum(integers.high, centre + reach)
        u = low + (high - low) * rng.beta(0.5, 0.5, len(centre))
        u = np.where(rng.random(len(u)) < rng.random(), centre, u) + _OFF_THE_MIDDLE
        values = copy.start
        if roundings.u is not None and roundings.best.point:
            values = roundings.best.point.values
        if rng.random() < 0.5:
            values = self._scattered(values)
            if roundings.u is not None and not copy.is_linear:
                roundings.attempt(values, roundings.u, None, budget, again=True)
        self.round_or_retry(self.descend(values, u, random_opening(rng), budget), budget)

    def round_or_retry(self, stage: Solved, budget: Budget) -> None:
        """Round. Where that fails, tilt the penalty against the rounding and descend again."""
        for retry in range(_RETRIES + 1):
            feasible = self.roundings.round(stage, self.budget)
            if feasible or stage.point is None or retry == _RETRIES or budget.expired:
                return
            u = stage.point.u
            nearest = self.relaxation.integers.nearest(u)
            # The side of its rounding to which the constraints pull each integer.
            side = np.sign(u - nearest) * (np.abs(u - nearest) > _FRACTIONAL)
            if not side.any():
                return
            # With equal steps, two interchangeable integers would only swap places.
            self.relaxation.tilt -= _TILT_STEP * side * self.rng.uniform(0.7, 1.3, len(u))
            across = np.where(side, nearest + 0.6 * side, u + _OFF_THE_MIDDLE)
            stage = self.descend(stage.point.values, across, LATER_OPENING, budget)

    def _scattered(self, values: list[float]) -> list[float]:
        """Random values near these, for a model whose continuous part has several local optima."""
        variables, centre = self.relaxation.copy.variables, np.array(values, float)
        bounds = np.array([variable.bounds for variable in variables], float)
        reach = 5 * (1 + np.abs(centre))
        low, high = np.fmax(bounds[:, 0], centre - reach), np.fmin(bounds[:, 1], centre + reach)
        # Drawn in the order of the names, so that the order of declaration changes nothing.
        ranks = np.argsort(np.argsort([variable.name for variable in variables]))
        return (low + (high - low) * self.rng.random(len(centre))[ranks]).tolist()
