"""The method `relaxed` on a user's model: the penalty method from many starts.

A penalty pushes each integer to its nearer end. Under a big M that end is nearly always 0,
whatever it costs, so later starts must be pushed the other way.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_switch._budget import Budget, interrupted
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.penalty_method import opening_weight, random_opening_weight
from pyomo_switch._methods.result import ONE_HOT_TOLERANCE
from pyomo_switch._problem.arrays import Array
from pyomo_switch._solvers import Stop, is_global
from pyomo_switch._user_models.answer import Answer, Fractional
from pyomo_switch._user_models.integer import SOLVER_SHARE
from pyomo_switch._user_models.relaxation import Relaxation, Solved
from pyomo_switch._user_models.roundings import Roundings
from pyomo_switch._user_models.working_copy import RESCALINGS, Point

_LATER_OPENING = 10.0  # in units: heavy enough to remember where the start was
_OPPOSED_OPENING = 0.03  # in units: light enough for the cost to have its say
_HOLDING_WEIGHT = 1e3  # in units
_LATER_SHARE = 0.25  # of the time left, so that one start that goes astray does not take it all
_LESSONS = 2  # failed roundings that one start learns from
_LESSON = 1.5  # above the quadratic penalty's steepest slope, so one lesson turns it round
_FORGETTING = 0.5  # the share of the tilt that the next start keeps
_FRACTIONAL = 1e-6
_LEAST_PATIENCE = 2  # random starts

Flip = tuple[int, float, float]  # an integer's position, and the bounds to hold it within


def solve_relaxed(
    relaxation: Relaxation, options: Options, weight: float | None, budget: Budget
) -> Answer:
    """A `weight` of None is raised until the answer is whole."""
    starts = Starts(relaxation, options, weight, budget)
    if is_global(str(options.solver)):
        return starts.globally()
    starts.locally()
    return starts.finished()


class Starts:
    def __init__(
        self, relaxation: Relaxation, options: Options, goal: float | None, budget: Budget
    ) -> None:
        self._relaxation, self._options, self._goal = relaxation, options, goal
        self._budget, self._copy, self._integers = budget, relaxation.copy, relaxation.integers
        self._roundings = Roundings(relaxation, str(options.solver))
        self._rng = np.random.default_rng(options.seed)
        self._root: Fractional | None = None  # the answer with no penalty
        self._floor = -math.inf  # its cost, if Ipopt converged; no proof of anything
        self._left = options.starts or math.inf
        self._held: dict[Flip, float] = {}  # each flip's cost with no penalty; -inf if unknown

    def globally(self) -> Answer:
        """A global solver needs one start, and another only if the cost was badly scaled."""
        copy, budget = self._copy, self._budget
        stage = self._plain_start()
        for _ in range(RESCALINGS):
            cost = self._roundings.best.cost
            if stage.outcome.stop is not Stop.CONVERGED or not stage.is_whole or budget.expired:
                break
            if not copy.rescale(cost, stage.bound, self._options.gap):
                break
            stage = self._relaxation.at_weight(
                self._options, stage.weight, budget.part(SOLVER_SHARE)
            )
            self._roundings.round(stage, budget)
        return replace(self._roundings.best, outcome=stage.outcome, bound=stage.bound)

    def locally(self, incumbent: Point | None = None) -> Answer:
        """The plain start, or the `incumbent`. Then others, for as long as they bring gains."""
        if incumbent:
            self._roundings.offer(incumbent)
            self._relaxation.aim(incumbent.cost)
        else:
            stage = self._plain_start()
            self._left -= 1
            if self._may_go_on:
                self._learn_from(stage, self._budget.part(0.5))
            if self._may_go_on and self._can_oppose:
                self._opposed_start(share=1.0)
        fruitless, searched, promising = 0, math.inf, True
        while self._may_go_on:
            if self._gains(searched, self._roundings.best.cost):
                promising = self._flip_each()
                fruitless, searched = 0, self._roundings.best.cost
            elif self._options.starts or fruitless < self._patience(promising):
                flips = list(filter(self._might_gain, self._flips())) if self._can_oppose else []
                if flips and fruitless % 3:
                    with self._relaxation.holding(*flips[self._rng.integers(len(flips))]):
                        self._opposed_start(share=self._rng.random())
                else:
                    self._random_start()
                fruitless += 1
            else:
                break
        return self._conclusion()

    def finished(self) -> Answer:
        """Descend from the best point if no descent ended there, so that one can be shown."""
        best, u = self._roundings.best, self._roundings.u
        searched = self._goal != 0 and self._options.starts != 1 and not self._budget.expired
        if searched and best.point and u is not None:
            shown = best.fractional
            if shown is None or np.abs(shown.u - u).max(initial=0.0) > ONE_HOT_TOLERANCE:
                self._relaxation.tilt[:] = 0.0
                stage = self._descend(best.point.values, u, _HOLDING_WEIGHT, self._budget)
                self._roundings.round(stage, self._budget)
        answer = self._conclusion()
        return answer if self._goal is None else replace(answer, weight=self._goal)

    @property
    def _unpenalised(self) -> Array:
        return self._root.u if self._root else self._relaxation.middle

    @property
    def _may_go_on(self) -> bool:
        spent = self._left <= 0 or self._budget.expired or self._roundings.none_left
        return self._goal != 0 and not spent

    def _gains(self, before: float, after: float) -> bool:
        return self._roundings.gains(before, after, self._options.gap)

    def _patience(self, promising: bool) -> int:
        """How many random starts in a row may fail to gain. Larger models get many more."""
        choices = len(self._copy.decisions) - len(self._integers.groups)
        if self._roundings.u is None:
            return 4 * (_LEAST_PATIENCE + choices)
        if not promising:  # only a valley that Ipopt missed could hold more
            return 0 if self._copy.is_linear else _LEAST_PATIENCE
        return _LEAST_PATIENCE + choices**3 // 300

    def _conclusion(self) -> Answer:
        best, integers = self._roundings.best, self._integers
        if self._budget.expired and not interrupted():
            best = replace(best, outcome=replace(best.outcome, stop=Stop.LIMIT))
        elif best.cost < math.inf:  # how one start of many ended is no news
            best = replace(best, outcome=replace(best.outcome, stop=Stop.CONVERGED))
        notes = [
            f"The integer {integers.variables[position].name} is unbounded, so it had no penalty "
            "and was only rounded."
            for position in np.flatnonzero(~integers.is_bounded)[:1]
        ]
        return replace(best, notes=tuple(notes))

    def _plain_start(self) -> Solved:
        """From the middle with no penalty, whose rounding gives the scale. Then in stages."""
        relaxation, options, budget = self._relaxation, self._options, self._budget
        general = ~self._integers.is_binary
        given = [variable.value for variable in relaxation.unrelaxed]
        relaxation.start_from(self._copy.start, np.where(general, given, relaxation.middle))
        root = relaxation.at_weight(options, 0.0, budget.part(0.5 if self._goal != 0 else 0.9))
        if root.point and self._copy.rescale(root.point.cost, None, options.gap):
            relaxation.aim(root.point.cost)
            again = relaxation.at_weight(options, 0.0, budget.part(0.5))
            root = again if again.point else root
        if root.is_whole and self._goal:
            root = replace(root, weight=self._goal)
        self._roundings.round(root, budget.part(0.5))
        if root.point is None:
            return root
        relaxation.aim(root.point.cost, self._roundings.best.cost)
        self._root = root.point
        self._floor = root.point.cost if root.outcome.stop is Stop.CONVERGED else -math.inf
        if root.is_whole or self._goal == 0 or budget.expired:
            return root
        relaxation.start_from(root.point.point.values, root.point.u)
        opening = opening_weight(self._goal, is_global(str(options.solver)))
        stage = relaxation.raise_weight(options, opening, self._goal, budget.part(SOLVER_SHARE))
        self._roundings.round(stage, budget)
        bounds = [each.bound for each in (root, stage) if each.bound is not None]
        return replace(stage, bound=max(bounds, default=None))

    def _descend(self, values: list[float], u: Array, opening: float, budget: Budget) -> Solved:
        self._relaxation.start_from(values, self._integers.normalized(u))
        return self._relaxation.raise_weight(self._options, opening, self._goal, budget, warm=True)

    def _learn_from(self, stage: Solved, budget: Budget) -> None:
        """Round. Where that fails, tilt the penalty against the rounding and descend again."""
        tilt = self._relaxation.tilt
        for lesson in range(_LESSONS + 1):
            feasible = self._roundings.round(stage, self._budget)
            if feasible or stage.point is None or lesson == _LESSONS or budget.expired:
                return
            u = stage.point.u
            error = u - self._integers.nearest(u)
            side = np.sign(error) * (np.abs(error) > _FRACTIONAL)  # that the constraints pull to
            if not side.any():
                return
            # Unequal lessons, so that twins do not swap places for ever.
            tilt -= _LESSON * side * self._rng.uniform(0.7, 1.3, len(u))
            across = np.where(side, self._integers.nearest(u) + 0.6 * side, u + 1e-6)
            stage = self._descend(stage.point.point.values, across, _LATER_OPENING, budget)

    def _flip_each(self) -> bool:
        """Hold each integer in turn off its best value, until none gains. Whether any might."""
        # Nonlinear disjuncts are quick to solve once chosen, and slow under their big Ms.
        if self._copy.has_logic and not self._copy.is_linear:
            self._sweep(descending=False)
        self._sweep(descending=True)
        return any(map(self._might_gain, self._flips()))

    def _sweep(self, descending: bool) -> None:
        pending, tried = self._flips(), set()
        while self._may_go_on and pending:
            flip, before = pending.pop(0), self._roundings.best.cost
            if self._might_gain(flip):
                self._left -= 1
                with self._relaxation.holding(*flip):
                    self._start_held(flip, descending)
            tried.add(flip[0])
            if self._gains(before, self._roundings.best.cost):
                pending = sorted(self._flips(), key=lambda each: each[0] in tried)

    def _might_gain(self, flip: Flip) -> bool:
        floor = self._held.get(flip, self._floor)
        return floor == -math.inf or self._gains(self._roundings.best.cost, floor)

    def _flips(self) -> list[Flip]:
        """Those that exclude the best point, starting with the integers it rounded furthest."""
        u, integers, flips = self._roundings.u, self._integers, []
        assert u is not None
        grouped = {position for group in integers.groups for position in group}
        for i in np.argsort(-np.abs(u - self._unpenalised).round(3), kind="stable").tolist():
            if self._relaxation.unrelaxed[i] not in self._copy.decisions:
                continue
            if u[i] < integers.high[i]:
                flips.append((i, float(u[i] + 1), float(integers.high[i])))
            if u[i] > integers.low[i] and i not in grouped:  # there another's rise does it
                flips.append((i, float(integers.low[i]), float(u[i] - 1)))
        return flips

    def _start_held(self, flip: Flip, descending: bool) -> None:
        """From the best point with one flip: its nearest neighbour, and then a descent."""
        roundings, budget = self._roundings, self._budget.part(_LATER_SHARE)
        assert roundings.u is not None
        assert roundings.best.point is not None
        (position, low, high), before = flip, roundings.best.cost
        values, u = roundings.best.point.values, roundings.u.copy()
        u[position] = np.clip(u[position], low, high)
        neighbour, impossible = roundings.nearest_admitted(values, u, budget)
        if impossible:
            self._held[flip] = math.inf
            return
        if not descending:
            if neighbour is not None:
                roundings.attempt(values, neighbour, None, budget)
            return
        u = u if neighbour is None else neighbour
        self._relaxation.tilt[:] = 0.0
        self._relaxation.start_from(values, u)
        is_new = flip not in self._held
        free = self._relaxation.at_weight(self._options, 0.0, budget.part(0.5))
        found = free.point if free.outcome.stop is Stop.CONVERGED else None
        self._held[flip] = found.cost if found else -math.inf
        if not self._might_gain(flip):
            return
        if found and free.is_whole:
            roundings.round(replace(free, weight=self._goal or 0.0), budget)
            return
        # Under a big M the relaxation says little of the other integers, so try leaving them.
        if neighbour is not None:
            roundings.attempt(values, neighbour, free, budget)
        if found and is_new and not self._gains(before, roundings.best.cost):
            stage = self._descend(found.point.values, found.u, _LATER_OPENING, budget)
            roundings.round(stage, budget)

    @property
    def _can_oppose(self) -> bool:
        """Whether there is a best point, and rounding to it has cost something."""
        known = self._root is not None and self._roundings.u is not None
        return known and (
            self._floor == -math.inf or self._gains(self._roundings.best.cost, self._floor)
        )

    def _opposed_start(self, share: float) -> None:
        """The plain start again, but a `share` of the integers first lean the other way.

        Where the cost is indifferent, as between one middling mode and a blend of two extremes,
        the penalty would always choose alike. The rest lean towards the best point.
        """
        assert self._root is not None
        assert self._roundings.u is not None
        relaxation, root, budget = self._relaxation, self._root, self._budget.part(_LATER_SHARE)
        self._left -= 1
        chosen = self._rng.random(len(root.u)) < share
        slope = 1 - 2 * (root.u - np.floor(root.u))  # of the quadratic penalty
        towards_best = np.clip(root.u - self._roundings.u, -1.0, 1.0)
        relaxation.tilt[:] = 2 * np.where(chosen, -slope, towards_best)
        relaxation.start_from(root.point.values, root.u)
        weight = _OPPOSED_OPENING * relaxation.unit_weight
        leaning = relaxation.at_weight(self._options, weight, budget).point or root
        relaxation.tilt[:] = 0.0
        stage = self._descend(leaning.point.values, leaning.u + 1e-6, 4 * _OPPOSED_OPENING, budget)
        self._learn_from(stage, budget)

    def _random_start(self) -> None:
        """A random share of the integers keep their best values."""
        integers, rng, roundings = self._integers, self._rng, self._roundings
        budget = self._budget.part(_LATER_SHARE)
        self._left -= 1
        self._relaxation.tilt *= _FORGETTING
        centre = self._unpenalised if roundings.u is None else roundings.u
        reach = 1 + np.abs(centre)
        low = np.maximum(integers.low, centre - reach)
        high = np.minimum(integers.high, centre + reach)
        u = low + (high - low) * rng.beta(0.5, 0.5, len(centre))
        u = np.where(rng.random(len(u)) < rng.random(), centre, u) + 1e-6
        values = self._copy.start
        if roundings.u is not None and roundings.best.point:
            values = roundings.best.point.values
        if rng.random() < 0.5:
            values = self._scattered(values)
            if roundings.u is not None and not self._copy.is_linear:
                roundings.attempt(values, roundings.u, None, budget, again=True)
        stage = self._descend(values, u, random_opening_weight(rng), budget)
        self._learn_from(stage, budget)

    def _scattered(self, values: list[float]) -> list[float]:
        """Random values near these, for a model whose continuous part has several valleys."""
        centre = np.array(values, float)
        bounds = np.array([variable.bounds for variable in self._copy.variables], float)
        reach = 5 * (1 + np.abs(centre))
        low, high = np.fmax(bounds[:, 0], centre - reach), np.fmin(bounds[:, 1], centre + reach)
        # Drawn in the order of the names, so that the order of declaration changes nothing.
        ranks = np.argsort(np.argsort([variable.name for variable in self._copy.variables]))
        return (low + (high - low) * self._rng.random(len(centre))[ranks]).tolist()
