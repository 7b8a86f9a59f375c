"""The cost of the best schedule so far, and what has been proved about the others.

Joining a head and a tail gives only an estimate of a cost, because of rounding. The pairs with the
lowest estimates make a shortlist, and each of those is then costed properly.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from pyomo_switch._problem.arrays import Array

# Costs this close are a tie, so that equal schedules need not be visited one by one.
TIE = 1e-10

# (estimate, head, tail), where no pair left out has a lower estimate than the last one listed.
Shortlist = Iterable[tuple[float, int, int]]


class Incumbent:
    """`judge(modes, estimate)` gives the true cost of a schedule, or inf if it is infeasible.

    Rounding error up to `margin`, relative to the root of the cost, is taken off the bound. More
    is taken off the estimate, so that a schedule in doubt is judged. A shortlist holds at most
    `nominees` pairs.
    """

    def __init__(
        self,
        judge: Callable[[list[int], float], float],
        cost: float,
        margin: float,
        nominees: int,
        tie: float = TIE,
    ) -> None:
        self._judge = judge
        self.cost, self.margin, self.nominees, self._tie = cost, margin, nominees, tie
        self._least_unseen = math.inf

    @property
    def below(self) -> float:
        """Only estimates below this matter."""
        return self.cost * (1 - self._tie)

    @property
    def bound(self) -> float:
        """The lower bound, once every pair is considered, ruled out or given up."""
        return min(self.below, self._least_unseen) * (1 - 2 * self.margin - TIE)

    def give_up(self, least: float) -> None:
        """Some schedules, none of which costs less than `least`, will not be considered."""
        self._least_unseen = min(self._least_unseen, least)

    def estimate(self, squared: Array, error: Array) -> Array:
        """Estimates from computed costs and the errors of their roots; nan after an overflow."""
        root = np.sqrt(squared)
        root -= np.fmax(error - self.margin * root, 0.0)
        return np.maximum(root, 0.0) ** 2

    def consider(self, shortlist: Shortlist, schedule: Callable[[int, int], list[int]]) -> None:
        """Judges each pair that could win. A full shortlist may have left out others."""
        for rank, (estimate, head, tail) in enumerate(shortlist, start=1):
            if not estimate < self.below:
                return
            self.cost = min(self.cost, self._judge(schedule(head, tail), estimate))
            if rank == self.nominees:
                self.give_up(estimate)
