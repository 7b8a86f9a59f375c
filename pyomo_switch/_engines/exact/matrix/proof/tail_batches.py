"""Every tail that some head could use, in batches of bounded memory."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._engines.exact.matrix.heads import Heads
from pyomo_switch._engines.exact.matrix.plant import Plant
from pyomo_switch._engines.exact.matrix.tails import Tails
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._problem.arrays import Array


class _Reachable:
    """What the heads can reach at each later step: a box, and the least cost of each rule state."""

    def __init__(self, plant: Plant, heads: Heads, steps: int) -> None:
        self._plant = plant
        self._cheapest = [np.full(len(plant.toll), np.inf)]
        np.minimum.at(self._cheapest[0], heads.state, heads.cost)
        for _ in range(steps - 1):
            cheapest = np.full(len(plant.toll), np.inf)
            np.minimum.at(cheapest, plant.successor, self._cheapest[-1][:, None] + plant.toll)
            self._cheapest.append(cheapest)
        self._boxes = []
        if plant.bounded:
            low, high = (np.array([end(x) for x in heads.z.T]) for end in (np.min, np.max))
            for stage in plant.stages[heads.step : heads.step + steps]:
                centre = (low + high) / 2
                half = (high - low) / 2 + 1e-12 * np.maximum(high, -low)
                self._boxes.append((centre, half))
                middle, spread = stage.maps @ centre, stage.map_sizes @ half
                low = np.fmax((middle - spread).min(axis=0), np.append(plant.lower, 1.0))
                high = np.fmin((middle + spread).max(axis=0), np.append(plant.upper, 1.0))
                high = np.maximum(low, high)

    def prune(self, tails: Tails, step: int, below: float) -> Tails:
        """Drop the tails from `step` that no head can use, and the walls that no head can meet."""
        plant = self._plant
        keep = (tails.toll + self._cheapest[step]).min(axis=1) < below
        if plant.bounded:
            centre, half = self._boxes[step]
            rows = tails.walls.reshape(-1, plant.size)
            middle = (rows @ centre).reshape(len(tails), -1)
            spread = (np.abs(rows) @ half).reshape(len(tails), -1)
            spread += plant.rounding * (tails.wall_size @ (np.abs(centre) + half))[:, None]
            keep &= ~(middle > spread).any(axis=1)
            tails.walls = tails.walls[:, ~(middle + spread <= 0)[keep].all(axis=0)]
        return tails if keep.all() else tails[keep.nonzero()[0]]


def batches(
    plant: Plant, heads: Heads, end: Tails, steps: int, below: float, budget: Budget, memory: float
) -> Iterator[tuple[Tails, float]]:
    """Every usable way to put `steps` steps before `end`, with each batch's share of the work.

    Batches come depth first, so memory does not grow with their number. They end with the budget.
    """
    reach = _Reachable(plant, heads, steps) if plant.ruled or plant.bounded else None
    entries = int(min(TUNING.batch_entries, memory / (32 * (steps + 8))))
    pending = [(end, steps, 1.0)]
    while pending and not budget.expired:
        tails, left, share = pending.pop()
        if not (left and len(tails)):
            yield tails, share
            continue
        most = max(1, min(TUNING.batch_tails, entries // tails.entries) // plant.modes)
        if len(tails) > most:
            # Neighbours begin with the same modes, and so read the same parts of a tree.
            parts = -(-len(tails) // most)
            size = -(-len(tails) // parts)
            for first in range(0, len(tails), size):
                part = tails[first : first + size]
                pending.append((part, left, share * len(part) / len(tails)))
            continue
        if left > 1:
            tails.shorten_factor()
        tails = tails.parents(plant)
        pending.append((reach.prune(tails, left - 1, below) if reach else tails, left - 1, share))


def sample(plant: Plant, end: Tails, steps: int) -> Array:
    """The factors of some tails drawn at random. A batch would not do: its tails are alike."""
    tails, rng = end, np.random.default_rng(0)
    for _ in range(steps):
        tails = replace(tails, walls=tails.walls[:, :0], modes=tails.modes[:, :0])
        tails.shorten_factor()
        most = max(
            1, min(TUNING.batch_tails, TUNING.batch_entries // tails.entries) // (8 * plant.modes)
        )
        tails = tails.parents(plant)
        usable = np.flatnonzero(np.isfinite(tails.toll).any(axis=1))
        tails = tails[rng.permutation(usable if len(usable) else len(tails))[:most]]
    return tails.factor
