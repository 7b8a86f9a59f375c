"""Every head against every tail, in NumPy: the quickest way for up to some millions of pairs."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core.matrices import EPS
from pyomo_switch._engines.exact.matrix.heads import Heads
from pyomo_switch._engines.exact.matrix.plant import Ints, Plant
from pyomo_switch._engines.exact.matrix.proof.incumbent import Incumbent, Shortlist
from pyomo_switch._engines.exact.matrix.tails import Tails
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._problem.arrays import Array


@cache
def _upper(size: int) -> tuple[Ints, Ints, Array]:
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, 2.0)


def monomials(z: Array) -> Array:
    """The products z_i z_j, i <= j, along the first axis."""
    rows, columns, _ = _upper(len(z))
    return z[rows] * z[columns]


def coefficients(plant: Plant, tails: Tails) -> Array:
    """[tail] @ monomials(z) is at most the tail's cost, with its rounding error taken off."""
    rows, columns, weights = _upper(plant.size)
    factor = tails.factor.transpose(1, 2, 0).copy()
    gram = np.einsum("rit,rjt->ijt", factor, factor)[rows, columns]
    gram *= weights[:, None]
    # (size @ |z|)^2 is at most n * sum(size^2 z^2).
    error = (2 * plant.rounding + EPS * (len(rows) + len(factor))) * plant.size
    gram[rows == columns] -= error * tails.size.T**2
    return gram.T


def least_gains(forms: Array, size: int) -> Array:
    """For each row of `coefficients`, a lower bound on the cost per unit of |z|^2."""
    rows, columns, weights = _upper(size)
    gram = np.zeros((len(forms), size, size))
    gram[:, rows, columns] = forms / weights
    gram[~np.isfinite(forms).all(axis=1)] = 0.0
    values = np.linalg.eigvalsh(gram, UPLO="U")
    return np.maximum(values[:, 0] - 8 * size * EPS * values[:, -1], 0.0)


class AllPairs:
    """Matches tails with the heads that it is given. `KdForest` does the same for more pairs."""

    def __init__(self, plant: Plant, heads: Heads) -> None:
        self._plant, self._heads = plant, heads
        self._z = np.ascontiguousarray(heads.z.T)
        self._monomials = monomials(self._z)
        self._monomials[np.isinf(self._monomials)] = np.nan  # unknown, rather than too high

    def close(self) -> None:
        """There are no threads to stop."""

    def shortlists(self, tails: Tails, incumbent: Incumbent, budget: Budget) -> Iterator[Shortlist]:
        """One product rules out most tails. The others are estimated to full precision."""
        least = self._sift(tails)
        waiting = (least < incumbent.below).nonzero()[0]
        waiting = waiting[least[waiting].argsort()]
        most = max(1, 8 * TUNING.block_entries // (len(self._heads) * tails.entries))
        count = 1  # the first tail usually lowers the threshold past all the others
        while len(waiting) and not budget.expired:
            yield self._shortlist(tails, waiting[:count], incumbent)
            waiting = waiting[count:]
            waiting = waiting[least[waiting] < incumbent.below]
            count = min(8 * count, most)

    def _sift(self, tails: Tails) -> Array:
        """For each tail, a lower bound on its cost with any head."""
        plant, heads = self._plant, self._heads
        left, right = coefficients(plant, tails), self._monomials
        if plant.running or plant.ruled:
            left = np.column_stack([left, np.ones(len(left))])
            right = np.vstack([right, heads.cost])
        least = np.empty(len(tails))
        rows = max(1, TUNING.block_entries // len(heads))
        for first in range(0, len(tails), rows):
            block = left[first : first + rows] @ right
            if plant.ruled:
                block += tails.toll[first : first + rows].take(heads.state, axis=1)
            block.min(axis=1, out=least[first : first + rows])
        least[~np.isfinite(least)] = 0.0  # squares overflow sooner than costs do
        return np.maximum(least, 0.0)

    def _shortlist(self, tails: Tails, which: Ints, incumbent: Incumbent) -> Shortlist:
        plant, heads, z = self._plant, self._heads, self._z
        rounding = plant.rounding * np.abs(z)
        rows = tails.factor[which] @ z
        estimates = incumbent.estimate(
            np.einsum("trh,trh->th", rows, rows), tails.size[which] @ rounding
        )
        estimates += heads.cost
        if plant.ruled:
            estimates += tails.toll[which].take(heads.state, axis=1)
        if tails.walls.shape[1]:
            outside = (tails.walls[which] @ z).max(axis=1) > tails.wall_size[which] @ rounding
            estimates[outside] = np.inf
        estimates = estimates.ravel()
        pairs = (estimates < incumbent.below).nonzero()[0]
        if len(pairs) > incumbent.nominees:
            pairs = pairs[estimates[pairs].argpartition(incumbent.nominees)[: incumbent.nominees]]
        for pair in pairs[estimates[pairs].argsort()].tolist():
            yield estimates.item(pair), pair % len(heads), which.item(pair // len(heads))
