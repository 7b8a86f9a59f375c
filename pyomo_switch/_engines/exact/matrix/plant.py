"""A view of the core's `Matrices`, in the shapes that the searches multiply by."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._core import Matrices, Start, Steps, limits_of
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._core.matrices import EPS, on_each_step, walls_of, with_constant
from pyomo_switch._problem.arrays import Array

Ints = NDArray[np.integer[Any]]


@dataclass(frozen=True, eq=False)
class StepMatrices:
    """The matrices of one step, for each mode."""

    maps: Array  # the next z is maps[mode] @ z
    factors: Array  # the step costs |factors[mode] @ z|^2

    @cached_property
    def all_maps(self) -> Array:
        """z @ this gives every mode's result side by side."""
        return self.maps.reshape(-1, self.maps.shape[-1]).T.copy()

    @cached_property
    def all_factors(self) -> Array:
        return self.factors.reshape(-1, self.maps.shape[-1]).T.copy()

    @cached_property
    def map_sizes(self) -> Array:
        return np.abs(self.maps)

    @cached_property
    def factor_sizes(self) -> Array:
        return np.abs(self.factors).sum(axis=1)


class Plant:
    """Square maps on z = [x, 1], or on x alone where nothing needs the constant."""

    def __init__(self, steps: Steps, matrices: Matrices, automaton: Automaton) -> None:
        self.steps, self.matrices = steps, matrices
        self.horizon, (length, self.modes, n, _) = steps.count, matrices.maps.shape
        parts = (matrices.maps, matrices.factors, matrices.terminal)
        self.bounded = bool(steps.bounded)
        self.affine = self.bounded or any(part[..., -1].any() for part in parts)
        self.size = size = n + self.affine

        maps = np.ascontiguousarray(with_constant(matrices.maps)[..., :size, :size])
        factors = np.ascontiguousarray(matrices.factors[..., :size])
        self.stages = list(map(StepMatrices, maps, factors)) * (steps.count // length)
        self.maps, self.factors = (on_each_step(each, steps.count) for each in (maps, factors))
        self.terminal = np.ascontiguousarray(matrices.terminal[:, :size])
        if not len(self.terminal):
            self.terminal = np.zeros((1, size))
        self.running = bool(factors.any())  # whether steps cost anything
        self.accrues = self.running or steps.priced  # whether heads have a cost
        self.walls = np.zeros((0, size))

        self.automaton, self.successor, self.toll = automaton, automaton.successor, automaton.toll
        self.ruled = len(self.successor) > 1  # whether there are rules or costs of changes

        # Relative error of a product over the horizon, taken forwards and backwards, with room
        # for the Householder steps between.
        self.rounding = 2 * EPS * (steps.count + 4) * (size + factors.shape[2] + 2)
        # Longer products of maps could overflow where the states themselves do not.
        growth = math.log10(max(np.abs(maps).sum(axis=2).max(), 1.001))
        self.longest_tail = int(120 / growth)

    def set_walls(self, start: Start) -> None:
        """Needed for each start, on which the tolerance of the bounds depends."""
        if self.bounded:
            limits = limits_of(self.steps, start)
            self.lower, self.upper = limits.lower, limits.upper
            self.walls = walls_of(limits.lower, limits.upper)
            self.walls[:, -1] -= 1e-13 * abs(self.walls[:, -1])  # wider, since `check` decides

    def along(self, modes: Ints) -> tuple[Array, Array]:
        """The map and the factor of each step of a schedule."""
        steps = np.arange(len(modes))
        return self.maps[steps, modes], self.factors[steps, modes]

    def point(self, start: Start) -> Array:
        """The first state as a point z."""
        return np.append(start.x, 1.0) if self.affine else np.array(start.x, dtype=float)

    def path(self, states: Array) -> Array:
        """A plan's states as points z."""
        return np.column_stack([states, np.ones(len(states))]) if self.affine else states


def squares(vectors: Array) -> Array:
    """Squared lengths along the last axis."""
    return np.einsum("...i,...i->...", vectors, vectors)


def triangular(rows: Array) -> Array:
    """No more rows than columns, with the same |rows @ z|; also for a stack of matrices."""
    return cast(Array, np.linalg.qr(rows, mode="r"))
