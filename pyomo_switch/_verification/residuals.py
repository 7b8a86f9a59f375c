"""For affine modes and quadratic costs, J(u) >= |rho(u)|^2 with equality where u is one-hot.

The residual rho stacks the factors of all the cost's squares, and is affine in each u[k].
"""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, matrices_of
from pyomo_switch._core.enclosure import enclose
from pyomo_switch._core.matrices import on_each_step, with_constant
from pyomo_switch._problem.arrays import Array

_PRODUCT_ENTRIES = 20_000


class Residuals:
    def __init__(self, steps: Steps) -> None:
        matrices = matrices_of(steps, steps.start)
        assert matrices is not None
        self.steps: Steps = steps
        self.modes: int = steps.combinations.count
        self._terminal = matrices.terminal
        self.switch_cost: float = float(steps.switches[0].costs.max())
        parts = (matrices.maps, np.array([_aligned(each) for each in matrices.factors]))
        self._maps, self._factors = (on_each_step(each, steps.count) for each in parts)
        self.length = steps.count * self._factors.shape[2] + len(self._terminal)

    @staticmethod
    def takes(steps: Steps) -> bool:
        """The proofs are for one switch, with one cost for any change, and for plain bounds."""
        rules = steps.switches[0]
        uniform = not rules.extra_costs.any() and np.ptp(rules.entry_costs) == 0
        plain = len(steps.switches) == 1 and uniform and not steps.core.general
        return plain and matrices_of(steps, steps.start) is not None

    def table_fits(self, entries: int) -> bool:
        """Whether rho at all N^K corners takes no more than this many numbers."""
        steps = self.steps
        width = max(self.length, steps.states, 2)
        return not steps.inputs and self.modes**steps.count * width <= entries

    def states(self, corners: Array) -> Iterator[Array]:
        """z = [x, 1] at steps 0 to K, a row for each choice so far of one of corners[k]."""
        width = self.steps.states + 1
        z = np.append(self.steps.start.x, 1.0)[None]
        yield z
        for maps in _mixed(corners, with_constant(self._maps)):
            z = (z @ maps.reshape(-1, width).T).reshape(-1, width)
            yield z

    def at(self, corners: Array) -> Array:
        """rho for each choice of u[k] among corners[k], which is (C, N). Step 0 varies slowest."""
        *earlier, final = self.states(corners)
        parts = [final @ self._terminal.T]
        if self._factors.size:
            for z, factors in zip(earlier, _mixed(corners, self._factors), strict=True):
                part = (z @ factors.reshape(-1, z.shape[1]).T).reshape(-1, factors.shape[1])
                parts.append(np.repeat(part, len(final) // len(part), axis=0))
        return np.hstack(parts)

    def reach(self, budget: Budget) -> float:
        """An upper bound on L, the most that changing one step's mode can move rho.

        States and inputs range over a box. The later steps are multiplied out, and replaced by
        their largest gain whenever they become too many. May raise OutOfTime.
        """
        steps, n = self.steps, self.steps.states
        box, (low, high) = enclose(steps, steps.start, budget), steps.core.input_limits
        later, largest = self._terminal[None, :, :n], 0.0
        for k in reversed(range(steps.count)):
            if len(later) > 1 and later.size * self.modes > _PRODUCT_ENTRIES:
                later = np.linalg.norm(later, 2, axis=(1, 2)).max() * np.eye(n)[None]
            now = np.broadcast_to(self._factors[k], (len(later), *self._factors[k].shape))
            whole = np.concatenate([now, later[:, None] @ self._maps[k]], axis=2)
            if not np.isfinite(whole).all():
                return math.inf
            ends = np.array([[*box.lower[k], *low, 1.0], [*box.upper[k], *high, 1.0]])
            for mode in range(1, self.modes):
                budget.require_time()
                largest = max(largest, _most(whole[:, :mode] - whole[:, mode, None], ends))
            later = whole[..., :n].reshape(len(later) * self.modes, -1, n)
            later = np.asarray(np.linalg.qr(later, mode="r"))
        return largest


def _mixed(corners: Array, matrices: Array) -> Array:
    """[step, corner]: that step's matrices, weighted by the corner's shares."""
    return (corners @ matrices.reshape(*matrices.shape[:2], -1)).reshape(
        *corners.shape[:2], *matrices.shape[2:]
    )


def _most(matrices: Array, ends: Array) -> float:
    """An upper bound on |matrix @ z| for z between two ends."""
    used = matrices.any(axis=(0, 1, 2))  # an unlimited input is harmless if all modes share it
    matrices, (low, high) = matrices[..., used], ends[:, used]
    spread = np.linalg.norm(matrices, axis=2) @ ((high - low) / 2)
    most = float((np.linalg.norm(matrices @ ((low + high) / 2), axis=2) + spread).max())
    return most if math.isfinite(most) else math.inf


def _aligned(factors: Array) -> Array:
    """Each mode's factor rotated towards the first. That keeps its cost and shrinks differences."""
    if not factors.size:
        return factors
    scaled = factors / (np.abs(factors).max() or 1.0)
    left, _, right = np.linalg.svd(scaled[0] @ scaled.transpose(0, 2, 1))
    same = (factors == factors[0]).all(axis=(1, 2), keepdims=True)
    return np.where(same, factors, left @ right @ factors)
