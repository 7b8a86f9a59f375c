"""Heads: the first steps of many schedules at once, grown forwards."""

from dataclasses import dataclass

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._engines.exact.matrix.plant import Ints, Plant, squares
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._problem.arrays import Array


@dataclass(slots=True)
class Heads:
    """Like a `Frontier`, but kept apart for speed.

    One product steps every mode, several times quicker than the general step. Even the fields of a
    `Frontier` alone would make heads larger, and slower to grow.
    """

    z: Array  # [head, size]: where it ends
    cost: Array  # [head]: stage, running and switch costs so far
    state: Ints  # [head]: the rule state
    origin: Ints  # [head]: parent * modes + mode
    step: int  # the next step to take

    @classmethod
    def at(cls, z: Array, state: int, step: int = 0) -> "Heads":
        return cls(z[None], np.zeros(1), np.array([state], np.int32), np.zeros(1, np.int32), step)

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def links(self) -> Ints:
        """What `trace` needs."""
        return self.origin

    def __getitem__(self, which: Ints | slice) -> "Heads":
        z = self.z[which] if isinstance(which, slice) else self.z.take(which, axis=0)
        return Heads(z, self.cost[which], self.state[which], self.origin[which], self.step)

    def children(self, plant: Plant, below: float) -> "Heads":
        """One step more, in every way that keeps the rules and bounds and costs under `below`."""
        stage = plant.stages[self.step]
        z = (self.z @ stage.all_maps).reshape(-1, plant.size)
        cost = self.cost.repeat(plant.modes)
        if plant.running:
            cost += squares((self.z @ stage.all_factors).reshape(len(z), -1))
        if plant.ruled:
            cost += plant.toll.take(self.state, axis=0).ravel()
            state = plant.successor.take(self.state, axis=0).ravel()
        else:
            state = np.zeros(len(z), np.int32)
        children = Heads(z, cost, state, np.arange(len(z), dtype=np.int32), self.step + 1)
        keep = cost < below
        if plant.bounded:
            keep &= (plant.walls @ z.T <= 0).all(axis=0)
        if not np.isfinite(z.sum()):
            keep &= np.isfinite(z).all(axis=1)
        kept = keep.nonzero()[0]
        return children if len(kept) == len(z) else children[kept]


def grow(heads: Heads, plant: Plant, below: float, budget: Budget) -> Heads | None:
    """`Heads.children` in pieces that fit the cache; None if the budget ends first."""
    piece = 1 + TUNING.head_entries // (plant.modes * plant.size)
    if len(heads) <= piece:
        return None if budget.expired else heads.children(plant, below)
    most = len(heads) * plant.modes  # pages that stay untouched cost no memory
    grown = Heads(
        np.empty((most, plant.size)),
        np.empty(most),
        np.empty(most, np.int32),
        np.empty(most, np.int32),
        heads.step + 1,
    )
    end = 0
    for first in range(0, len(heads), piece):
        if budget.expired:
            return None
        part = heads[first : first + piece].children(plant, below)
        rows = slice(end, end + len(part))
        grown.z[rows], grown.cost[rows], grown.state[rows] = part.z, part.cost, part.state
        grown.origin[rows] = part.origin + first * plant.modes
        end = rows.stop
    return grown[:end]


def trace(origins: list[Ints], head: int, modes: int) -> list[int]:
    """The modes of one head, from the `origin` of each step so far."""
    schedule = []
    for origin in reversed(origins):
        head, mode = divmod(origin.item(head), modes)
        schedule.append(mode)
    return schedule[::-1]
