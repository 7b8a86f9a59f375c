"""Runge-Kutta schemes, written once for every kind of value."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core.algebra import SchemeAlgebra


@dataclass(frozen=True)
class Tableau:
    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    implicit: bool = False


_S = math.sqrt(6)
_RADAU_WEIGHTS = ((16 - _S) / 36, (16 + _S) / 36, 1 / 9)
DISCRETE = Tableau(((),), (1.0,))  # the "slope" is the next state itself
TABLEAUS = {
    "discrete": DISCRETE,
    "euler": Tableau(((),), (1.0,)),
    "rk4": Tableau(((), (0.5,), (0.0, 0.5), (0.0, 0.0, 1.0)), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
    # Radau IIA with three stages: order 5 and L-stable.
    "radau": Tableau(
        (
            ((88 - 7 * _S) / 360, (296 - 169 * _S) / 1800, (-2 + 3 * _S) / 225),
            ((296 + 169 * _S) / 1800, (88 + 7 * _S) / 360, (-2 - 3 * _S) / 225),
            _RADAU_WEIGHTS,
        ),
        _RADAU_WEIGHTS,
        implicit=True,
    ),
}

# (weight, state, time): the integral of g over the step is the sum of weight * g(state, time).
Node = tuple[float, np.ndarray, Any]
Slope = Callable[[np.ndarray, Any], np.ndarray]


def integrate(
    algebra: SchemeAlgebra,
    tableau: Tableau,
    slope: Slope,
    x: np.ndarray,
    t: Any,
    dt: float,
    substeps: int,
) -> tuple[np.ndarray, list[Node]]:
    """The state one step later, and the scheme's quadrature nodes along the way."""
    if tableau is DISCRETE:
        return slope(x, t), [(dt, x, t)]
    h = dt / substeps
    substep = _implicit if tableau.implicit else _explicit
    nodes: list[Node] = []
    for index in range(substeps):
        stop_if_overdue()
        times = [t + (index + sum(row)) * h for row in tableau.a]
        x, stages = substep(algebra, tableau, slope, algebra.keep(x) if index else x, times, h)
        nodes += zip([h * weight for weight in tableau.b], stages, times, strict=True)
    return x, nodes


def _moved(x: np.ndarray, h: float, weights: tuple[float, ...], slopes: list[Any]) -> np.ndarray:
    for weight, slope in zip(weights, slopes, strict=True):
        if weight:
            x = x + (h * weight) * slope
    return x


def _explicit(
    algebra: SchemeAlgebra, tableau: Tableau, slope: Slope, x: np.ndarray, times: list, h: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    stages: list[np.ndarray] = []
    slopes: list[np.ndarray] = []
    for row, time in zip(tableau.a, times, strict=True):
        stages.append(algebra.keep(_moved(x, h, row, slopes)) if row else x)
        slopes.append(slope(stages[-1], time))
    return _moved(x, h, tableau.b, slopes), stages


def _implicit(
    algebra: SchemeAlgebra, tableau: Tableau, slope: Slope, x: np.ndarray, times: list, h: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    def residual(stacked: np.ndarray) -> np.ndarray:
        stages = np.split(stacked, len(times))
        slopes = [slope(stage, time) for stage, time in zip(stages, times, strict=True)]
        origin = x if stacked.ndim == x.ndim else x[:, None]  # Newton adds a batch axis
        return stacked - np.concatenate([_moved(origin, h, row, slopes) for row in tableau.a])

    stages = np.split(algebra.solve(residual, np.concatenate([x] * len(times))), len(times))
    return stages[-1], stages  # the last stage of Radau IIA is the end of the step
