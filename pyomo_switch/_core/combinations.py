"""One value of each switch, held as one whole number. With no named switch it is the mode."""

import itertools
import math
import operator
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import Position, Table

Schedule = NDArray[np.int64]  # a combination for each step


class Combinations:
    """Also lays out u: the shares of each switch's values side by side, the modes first."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes, self.count = list(sizes), math.prod(sizes)
        self.strides = [1, *itertools.accumulate(sizes[:-1], operator.mul)]
        edges = [0, *itertools.accumulate(sizes)]
        self.columns = list(itertools.starmap(slice, itertools.pairwise(edges)))
        self.width = edges[-1]

    def values(self, combination: Any) -> list[Any]:
        """The index of each switch's value, for one combination or an array of them."""
        if len(self.sizes) == 1:
            return [combination]
        pairs = zip(self.strides, self.sizes, strict=True)
        return [combination // stride % size for stride, size in pairs]

    def joined(self, values: Sequence[Any]) -> Any:
        return sum(value * stride for value, stride in zip(values, self.strides, strict=True))

    def of(self, switches: Sequence[int]) -> Schedule:
        """All combinations of these switches, with the others at their first value."""
        found = np.zeros(1, dtype=np.int64)
        for switch in switches:
            found = np.add.outer(
                self.strides[switch] * np.arange(self.sizes[switch]), found
            ).ravel()
        return found

    def only(self, switches: Sequence[int], combination: Any) -> Any:
        """The combination with the other switches set to their first value."""
        if len(switches) == len(self.sizes):
            return combination
        parts = (combination // self.strides[s] % self.sizes[s] * self.strides[s] for s in switches)
        return sum(parts, 0 * combination)

    def one_hot(self, schedule: Schedule) -> Array:
        pairs = zip(self.sizes, self.values(np.asarray(schedule)), strict=True)
        return np.concatenate([np.eye(size)[value] for size, value in pairs], axis=-1)

    def split(self, u: np.ndarray) -> list[np.ndarray]:
        return [u[..., columns] for columns in self.columns]

    def nearest(self, u: Array) -> Schedule:
        return self.joined([shares.argmax(axis=-1) for shares in self.split(u)])

    def normalized(self, u: Array) -> Array:
        """With the shares of each switch scaled to sum to 1."""
        parts = [shares / shares.sum(axis=-1, keepdims=True) for shares in self.split(u)]
        return np.concatenate(parts, axis=-1)

    def even(self, steps: int) -> Array:
        return self.normalized(np.ones((steps, self.width)))

    def random(self, steps: int, concentration: float, rng: np.random.Generator) -> Array:
        return np.hstack(
            [rng.dirichlet(np.full(size, concentration), steps) for size in self.sizes]
        )

    def positions(self, combination: Any) -> list[Position]:
        if isinstance(combination, np.ndarray):
            return [partial(np.take, indices=value) for value in self.values(combination)]
        return [operator.itemgetter(value) for value in self.values(combination)]

    def means(self, u: Sequence[Any]) -> list[Position]:
        """The positions for one step's shares, which can be values of any kind."""
        return [partial(_mean, u[columns]) for columns in self.columns]


def _mean(shares: Sequence[Any], table: Table) -> Any:
    if len(set(table)) == 1:
        return table[0]
    return sum(entry * share for entry, share in zip(table, shares, strict=True) if entry)


def share_of(position: Position, values: Sequence[int], size: int) -> Any:
    """1 where the switch stands at one of these values; for a mean, their share."""
    return position(tuple(float(value in values) for value in range(size)))
