"""Tails: the last steps of many schedules at once, as functions of where they begin."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._engines.exact.matrix.plant import Ints, Plant, triangular
from pyomo_switch._problem.arrays import Array


@dataclass(slots=True)
class Tails:
    """From z and rule state q, a tail costs |factor @ z|^2 + toll[q], if walls @ z <= 0.

    The cost stays factored because its square would lose half the digits. The sizes are the same
    products taken in absolute values, so `plant.rounding * (size @ |z|)` bounds their error.
    """

    factor: Array  # [tail, row, size]
    size: Array  # [tail, size]
    toll: Array  # [tail, rule state]: inf where the rules forbid it
    walls: Array  # [tail, wall, size]
    wall_size: Array  # [tail, size]
    modes: Ints  # [tail, step]: its modes
    step: int  # the step on which they begin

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
        rows = self.factor.shape[1] + self.walls.shape[1]
        return rows * self.size.shape[1] + self.toll.shape[1]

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
