"""What is proved to lie below a penalty."""

import itertools

import numpy as np

from pyomo_switch._core.intervals import Interval, Intervals, ends
from pyomo_switch._problem import Penalty
from pyomo_switch._problem.penalties import Psi

_EDGE = 1e-12  # how near to 0 and 1 a user's penalty is compared with u (1 - u)


def is_concave(penalty: Penalty) -> bool:
    """The built-in penalties, which come with a floor, are. Of a user's own nothing is assumed."""
    return all(psi.floor is not None for psi in penalty.per_mode)


class PenaltyFloor:
    """psi_i(u) >= factor * u (1 - u) - slack on [0, 1], for every mode. A factor of 0 is no use."""

    def __init__(self, penalty: Penalty) -> None:
        self._concave = is_concave(penalty)
        self._distinct = list({id(psi): psi for psi in penalty.per_mode}.values())
        factors, slacks = zip(*map(_below, self._distinct), strict=True)
        self.factor: float = min(factors)
        self.slack: float = max(slacks)

    def slope_within(self, limit: float) -> float:
        """kappa with sum_k psi(u[k]) >= kappa * min(d, limit), d the distance from a schedule."""
        if limit >= 0.5:
            return self.factor
        slope = 2 * self.factor * (1 - limit)
        if self._concave and limit > 0:
            pair = np.array([limit, 1 - limit])
            charged = np.min([psi.values(pair) for psi in self._distinct], axis=0).sum() - 1e-15
            slope = max(slope, min(float(charged), self.factor / 2) / limit)
        return slope


def _below(psi: Psi) -> tuple[float, float]:
    """The factor and slack of one penalty; for a user's own, by interval arithmetic on a grid."""
    if psi.floor is not None:
        return psi.floor, 0.0
    half = np.append(0.0, np.geomspace(_EDGE, 0.5, 1000))
    edges, algebra = np.append(half, 1 - half[-2::-1]), Intervals()
    least = np.array(
        [ends(psi.of(algebra.call, Interval(*cell)))[0] for cell in itertools.pairwise(edges)]
    )
    parabola = edges * (1 - edges)
    floor = float((least / np.maximum(parabola[:-1], parabola[1:]))[1:-1].min())
    if not floor > 0:
        return 0.0, 0.0
    return floor, max(floor * _EDGE - min(least[0], least[-1]), 0.0)
