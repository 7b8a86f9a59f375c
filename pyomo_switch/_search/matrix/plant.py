"""The problem as plain arrays, in the shapes that the searches multiply by."""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._discretization import Start, Steps
from pyomo_switch._search.automaton import Automaton

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]

EPS = float(np.finfo(float).eps)
_COUNTED_ENTRIES = 1 << 22


class Plant:
    """Square maps on z = [x, 1], or on x alone where nothing needs the constant."""

    def __init__(self, steps: Steps) -> None:
        matrices = steps.matrices
        assert matrices is not None
        self.steps = steps
        self.horizon, self.modes = steps.count, steps.modes
        parts = (matrices.maps, matrices.factors, matrices.terminal)
        self.bounded = bool(steps.bounded)
        self.affine = self.bounded or any(part[..., -1].any() for part in parts)
        n = matrices.maps.shape[1]
        self.size = size = n + self.affine

        self.maps = np.zeros((self.modes, size, size))
        self.maps[:, -1, -1] = 1.0
        self.maps[:, :n] = matrices.maps[..., :size]
        self.factors = np.ascontiguousarray(matrices.factors[..., :size])
        self.terminal = np.ascontiguousarray(matrices.terminal[:, :size])
        if not len(self.terminal):
            self.terminal = np.zeros((1, size))
        self.running = bool(self.factors.any())
        self.accrues = self.running or steps.switch_cost > 0  # whether heads have a cost
        self.walls = _walls(steps.lower, steps.upper) if self.bounded else np.zeros((0, size))

        self.automaton = Automaton.of(steps.rules, steps.count, steps.switch_cost > 0)
        self.successor = self.automaton.successor
        self.ruled = len(self.successor) > 1
        # [rule state, mode]: the switch cost of running that mode next, inf where it is forbidden.
        self.toll = np.where(
            self.successor < 0, np.inf, steps.switch_cost * self.automaton.switches
        )

        # z @ these gives every mode's result side by side.
        self.all_maps = self.maps.reshape(-1, size).T.copy()
        self.all_factors = self.factors.reshape(-1, size).T.copy()

        self.map_sizes = np.abs(self.maps)
        self.factor_sizes = np.abs(self.factors).sum(axis=1)
        # Relative error of a product over the horizon, taken forwards and backwards, with room
        # for the Householder steps between.
        self.rounding = 2 * EPS * (steps.count + 4) * (size + self.factors.shape[1] + 2)
        # Longer products of maps could overflow where the states themselves do not.
        growth = math.log10(max(self.map_sizes.sum(axis=1).max(), 1.001))
        self.longest_tail = int(120 / growth)

    def ways(self, steps: int) -> Floats:
        """[rule state]: in how many ways `steps` steps keep the rules; 1e200 for too many."""
        if not self.ruled:
            return np.array([10.0 ** min(steps * math.log10(self.modes), 200)])
        return self._ways[min(steps, len(self._ways) - 1)]

    @cached_property
    def _ways(self) -> Floats:
        counted = min(self.horizon, _COUNTED_ENTRIES // self.successor.size)
        ways = np.full((counted + 2, len(self.toll)), 1e200)
        ways[0], allowed = 1.0, self.successor >= 0
        for step in range(counted):
            onward = ways[step].take(self.successor).sum(axis=1, where=allowed)
            np.minimum(onward, 1e200, out=ways[step + 1])
        return ways

    def point(self, start: Start) -> Floats:
        return np.append(start.x, 1.0) if self.affine else np.array(start.x, dtype=float)

    def path(self, states: Floats) -> Floats:
        """A plan's states as points z."""
        return np.column_stack([states, np.ones(len(states))]) if self.affine else states


def squares(vectors: Floats) -> Floats:
    """Squared lengths along the last axis."""
    return np.einsum("...i,...i->...", vectors, vectors)


def triangular(rows: Floats) -> Floats:
    """No more rows than columns, with the same |rows @ z|; also for a stack of matrices."""
    return cast(Floats, np.linalg.qr(rows, mode="r"))


def _walls(lower: Floats, upper: Floats) -> Floats:
    """Rows w with w @ z <= 0 inside the bounds, a shade wide: `check` has the last word."""
    identity = np.eye(len(lower))
    limits = np.concatenate([upper, -lower])
    kept = np.isfinite(limits)
    limits = limits[kept]
    return np.column_stack([np.vstack([identity, -identity])[kept], -limits - 1e-13 * abs(limits)])
