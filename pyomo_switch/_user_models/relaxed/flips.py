"""Flips: starts from the best point with one integer held off its value."""

import math
from dataclasses import replace

import numpy as np

from pyomo_switch._pyomo.solvers import Stop
from pyomo_switch._user_models.answer import Guess
from pyomo_switch._user_models.relaxed.starts import LATER_OPENING, LATER_SHARE, Starts

Flip = tuple[int, float, float]  # an integer's position, and the bounds to hold it within


class Flips:
    def __init__(self, starts: Starts) -> None:
        self._starts, self._relaxation = starts, starts.relaxation
        self._costs: dict[Flip, float] = {}  # of each flip with no penalty; -inf if unknown

    def promising(self) -> list[Flip]:
        """The flips under which a better point may yet lie."""
        return list(filter(self._might_gain, self._all()))

    def try_each(self) -> None:
        """Hold each integer in turn off its best value, until none gains."""
        copy = self._relaxation.copy
        # Nonlinear disjuncts are quick to solve once chosen, and slow under their big Ms.
        if copy.has_logic and not copy.is_linear:
            self._sweep(descending=False)
        self._sweep(descending=True)

    def _sweep(self, descending: bool) -> None:
        starts, pending, tried = self._starts, self._all(), set()
        while starts.may_go_on and pending:
            flip, before = pending.pop(0), starts.roundings.best.cost
            if self._might_gain(flip):
                starts.left -= 1
                with self._relaxation.holding(*flip):
                    self._try(flip, descending)
            tried.add(flip[0])
            if starts.gains(before, starts.roundings.best.cost):
                pending = sorted(self._all(), key=lambda each: each[0] in tried)

    def _might_gain(self, flip: Flip) -> bool:
        return self._starts.might_gain(self._costs.get(flip, self._starts.root_cost))

    def _all(self) -> list[Flip]:
        """The flips of the best point, starting with the integers that it rounded furthest."""
        u, integers, flips = self._starts.roundings.u, self._relaxation.integers, []
        assert u is not None
        grouped = {position for group in integers.groups for position in group}
        for i in np.argsort(-np.abs(u - self._starts.root_u).round(3), kind="stable").tolist():
            if self._relaxation.unrelaxed[i] not in self._relaxation.copy.decisions:
                continue
            if u[i] < integers.high[i]:
                flips.append((i, float(u[i] + 1), float(integers.high[i])))
            # In a one-hot group, raising another member lowers this one.
            if u[i] > integers.low[i] and i not in grouped:
                flips.append((i, float(integers.low[i]), float(u[i] - 1)))
        return flips

    def _try(self, flip: Flip, descending: bool) -> None:
        """The nearest whole point under the flip, and if `descending` the penalty method too."""
        starts, roundings = self._starts, self._starts.roundings
        assert roundings.u is not None
        assert roundings.best.point is not None
        (position, low, high), before = flip, roundings.best.cost
        values, u = roundings.best.point.values, roundings.u.copy()
        u[position] = np.clip(u[position], low, high)
        budget = starts.budget.part(LATER_SHARE)
        neighbour, impossible = roundings.nearest_admitted(values, u, budget)
        if impossible:
            self._costs[flip] = math.inf
            return
        if not descending:
            if neighbour is not None:
                roundings.attempt(values, neighbour, None, budget)
            return
        self._relaxation.tilt[:] = 0.0
        is_new = flip not in self._costs
        guess = Guess(values, u if neighbour is None else neighbour)
        unpenalised = starts.method.at_weight(guess, 0.0, budget.part(0.5))
        found = unpenalised.point if unpenalised.outcome.stop is Stop.CONVERGED else None
        self._costs[flip] = found.cost if found else -math.inf
        if not self._might_gain(flip):
            return
        if found and unpenalised.is_whole:
            roundings.round(replace(unpenalised, weight=starts.goal or 0.0), budget)
            return
        # Under a big M the relaxation says little of the other integers, so try leaving them.
        if neighbour is not None:
            roundings.attempt(values, neighbour, unpenalised, budget)
        if found and is_new and not starts.gains(before, roundings.best.cost):
            roundings.round(starts.descend(found.values, found.u, LATER_OPENING, budget), budget)
