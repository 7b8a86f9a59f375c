"""Tails: the last steps of many schedules at once, as functions of where they begin."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._search.matrix.heads import Heads
from pyomo_switch._search.matrix.plant import Floats, Ints, Plant, triangular

_BATCH = 8192
_BATCH_ENTRIES = 1 << 19


@dataclass(slots=True)
class Tails:
    """From z and rule state q, a tail costs |factor @ z|^2 + toll[q], if walls @ z <= 0.

    The cost stays factored because its square would lose half the digits. The sizes are the same
    products taken in absolute values, so `plant.rounding * (size @ |z|)` bounds their error.
    """

    factor: Floats  # [tail, row, size]
    size: Floats  # [tail, size]
    toll: Floats  # [tail, rule state]: inf where the rules forbid it
    walls: Floats  # [tail, wall, size]
    wall_size: Floats  # [tail, size]
    modes: Ints  # [tail, step]: its modes
    step: int  # its first

    @classmethod
    def empty(cls, plant: Plant) -> "Tails":
        """The tail of no steps: the terminal cost."""
        return cls(
            plant.terminal[None],
            np.abs(plant.terminal).sum(axis=0)[None],
            np.zeros((1, len(plant.toll))),
            np.zeros((1, 0, plant.size)),
            np.zeros((1, plant.size)),
            np.zeros((1, 0), np.min_scalar_type(plant.modes)),
            plant.horizon,
        )

    def __len__(self) -> int:
        return len(self.factor)

    def __getitem__(self, which: Ints | slice) -> "Tails":
        parts = (self.factor, self.size, self.toll, self.walls, self.wall_size, self.modes)
        picked: list[Any] = [
            part[which] if isinstance(which, slice) else part.take(which, axis=0) for part in parts
        ]
        picked.append(self.step)
        return Tails(*picked)

    @property
    def entries(self) -> int:
        """Numbers held for each tail."""
        return (self.factor.shape[1] + self.walls.shape[1]) * self.size.shape[1] + self.toll.shape[
            1
        ]

    def parents(self, plant: Plant, modes: slice = slice(None)) -> "Tails":
        """One step more at the front, for each of `modes`."""
        stage = plant.stages[self.step - 1]
        maps, map_sizes = stage.maps[modes], stage.map_sizes[modes]
        old, d = len(self), plant.size
        new = old * len(maps)

        factor = (self.factor.reshape(-1, d) @ maps).reshape(new, -1, d)
        size = self.size @ map_sizes
        if plant.running:
            factor = np.concatenate([factor, stage.factors[modes].repeat(old, axis=0)], axis=1)
            size += stage.factor_sizes[modes, None]
        size = size.reshape(new, d)

        if plant.ruled:
            toll = self.toll[:, plant.successor.T[modes]] + plant.toll.T[modes]
            toll = toll.transpose(1, 0, 2).reshape(new, -1)
        else:
            toll = np.zeros((new, 1))

        if plant.bounded:
            walls = np.concatenate([plant.walls[None].repeat(old, axis=0), self.walls], axis=1)
            walls = (walls.reshape(-1, d) @ maps).reshape(new, walls.shape[1], d)
            bounded_states = np.append(plant.walls[:, :-1].any(axis=0), 0.0)
            wall_size = (np.maximum(self.wall_size, bounded_states) @ map_sizes).reshape(new, d)
        else:
            walls, wall_size = np.empty((new, 0, d)), size

        longer = np.empty((len(maps), old, self.modes.shape[1] + 1), self.modes.dtype)
        longer[:, :, 0] = np.arange(plant.modes)[modes, None]
        longer[:, :, 1:] = self.modes
        return Tails(factor, size, toll, walls, wall_size, longer.reshape(new, -1), self.step - 1)

    def shorten_factor(self) -> None:
        """Running costs add rows at every step; a square factor has the same cost."""
        if self.factor.shape[1] > 2 * self.factor.shape[2]:
            self.factor = triangular(self.factor)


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
    """Every useful way to put `steps` steps before `end`, with each batch's share of the work.

    Batches come depth first, so memory does not grow with their number. They end with the budget.
    """
    reach = _Reachable(plant, heads, steps) if plant.ruled or plant.bounded else None
    entries = int(min(_BATCH_ENTRIES, memory / (32 * (steps + 8))))
    pending = [(end, steps, 1.0)]
    while pending and not budget.expired:
        tails, left, share = pending.pop()
        if not (left and len(tails)):
            yield tails, share
            continue
        most = max(1, min(_BATCH, entries // tails.entries) // plant.modes)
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


def sample(plant: Plant, end: Tails, steps: int) -> Floats:
    """The factors of some tails drawn at random. A batch would not do: its tails are alike."""
    tails, rng = end, np.random.default_rng(0)
    for _ in range(steps):
        tails = replace(tails, walls=tails.walls[:, :0], modes=tails.modes[:, :0])
        tails.shorten_factor()
        most = max(1, min(_BATCH, _BATCH_ENTRIES // tails.entries) // (8 * plant.modes))
        tails = tails.parents(plant)
        usable = np.flatnonzero(np.isfinite(tails.toll).any(axis=1))
        tails = tails[rng.permutation(usable if len(usable) else len(tails))[:most]]
    return tails.factor
