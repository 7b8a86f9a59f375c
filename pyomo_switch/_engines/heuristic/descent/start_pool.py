"""Many starts that descend side by side. One that has ended gives its place to a new one.

Each has its own price on fractional shares, and its own fine for a broken rule or constraint. Both
rise from sweep to sweep, until the start is one-hot and feasible.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_switch._core import Schedule, Steps
from pyomo_switch._engines.heuristic.descent.sweeper import Points, Sweeper
from pyomo_switch._engines.heuristic.descent.tuning import TUNING
from pyomo_switch._problem.arrays import Array


@dataclass(frozen=True, eq=False)
class Ended:
    """One-hot points, the most promising first. The last axis runs over them."""

    schedules: Schedule
    inputs: Array
    costs: Array  # in the model; inf if a rule or a constraint is broken
    prices: Array  # at which each was a local minimum
    fresh: np.ndarray  # whether its start was drawn wholly at random


class StartPool:
    def __init__(
        self, steps: Steps, sweeper: Sweeper, size: int, around: Array, rng: np.random.Generator
    ) -> None:
        """Most starts are changes to the u `around`, which the best result then replaces."""
        self._steps, self._sweeper, self._rng = steps, sweeper, rng
        self.around, self.least, self.begun = around, np.inf, 0
        self._inputs = np.zeros((steps.count, steps.inputs))
        probe = self._points(1)
        probe.u[..., 0], probe.price[:] = around, 0.0
        self._spread = sweeper.sweep(probe, measure=True).spread or 1.0
        self._at = self._points(size)
        self._age, self._fresh = np.zeros(size, dtype=int), np.zeros(size, dtype=bool)
        self._idle = np.ones(size, dtype=bool)

    def _points(self, size: int) -> Points:
        steps, first = self._steps, self._sweeper.model.first
        u, inputs = (
            np.zeros((steps.count, n, size)) for n in (steps.combinations.width, steps.inputs)
        )
        z = np.tile(first[:, None], (steps.count, 1, size))
        shifts = np.zeros((steps.count, len(self._sweeper.model.prices), size))
        return Points(u, inputs, z, np.ones(size), np.zeros(size), shifts)

    @property
    def busy(self) -> bool:
        return not self._idle.all()

    def sweep(self, new_starts: float) -> Ended:
        """Begins at most `new_starts` starts, sweeps once, and returns those that have ended."""
        at, combinations = self._at, self._steps.combinations
        self._begin(np.flatnonzero(self._idle)[: int(min(new_starts, len(self._idle)))])
        before = at.u.copy()
        swept = self._sweeper.sweep(at)
        still = (np.abs(at.u - before) < 1e-9).all(axis=(0, 1))
        vertex = ((at.u < 1e-9) | (at.u > 1 - 1e-9)).all(axis=(0, 1))
        whole = still & vertex
        kept = swept.violation <= TUNING.kept
        self._age += 1
        over = (whole & kept) | (self._age >= TUNING.most_sweeps) | ~np.isfinite(swept.cost)
        ended = np.flatnonzero(over & ~self._idle)
        self._idle |= over
        costs = np.where(whole & kept & np.isfinite(swept.cost), swept.cost, np.inf)
        ended = ended[np.lexsort((np.nan_to_num(swept.violation[ended], nan=np.inf), costs[ended]))]
        if len(ended) and costs[ended[0]] < self.least:
            self.least = costs[ended[0]]
            self.around, self._inputs = at.u[..., ended[0]].round(), at.inputs[..., ended[0]].copy()
        model = self._sweeper.model
        inputs = model.input_origin[..., None] + model.input_scale[:, None] * at.inputs[..., ended]
        schedules = combinations.nearest(at.u[..., ended].swapaxes(1, 2))
        result = Ended(schedules, inputs, costs[ended], at.price[ended], self._fresh[ended])
        growth = np.where(self._age > TUNING.patient_sweeps, 8.0, 2.0) ** ~self._idle
        at.price *= np.where(vertex, 1.0, growth)
        at.fine *= np.where(kept | (self._age < TUNING.patient_sweeps), 1.0, growth)
        return result

    def _begin(self, places: np.ndarray) -> None:
        if not len(places):
            return
        at, rng, count, new = self._at, self._rng, self._steps.count, len(places)
        drawn = self._steps.combinations.random(count * new, TUNING.concentration, rng)
        fresh = rng.random(new) < TUNING.fresh
        # The others draw anew a stretch of the steps, or steps here and there: at most half.
        share = np.exp(rng.uniform(np.log(min(2 / count, 0.5)), np.log(0.5), new))
        place = (np.arange(count)[:, None] / count + rng.random(new)) % 1
        anew = fresh | (np.where(rng.random(new) < 0.5, place, rng.random((count, new))) < share)
        drawn = drawn.reshape(count, new, -1).swapaxes(1, 2)
        at.u[..., places] = np.where(anew[:, None], drawn, self.around[..., None])
        at.inputs[..., places] = self._inputs[..., None]
        # Scale the price by one step's effect on the cost, or by the best cost if that is smaller.
        unit = min(1e-2 * self._spread, abs(self.least) or np.inf)
        at.price[places] = unit * 10 ** rng.uniform(*TUNING.price_decades, new)
        at.fine[places] = self._spread * 10 ** rng.uniform(*TUNING.fine_decades, new)
        at.shifts[..., places] = 0.0
        self._age[places], self._fresh[places], self._idle[places] = 0, fresh, False
        self.begun += new
