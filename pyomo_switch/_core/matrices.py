"""For matrix modes every scheme is a matrix. These act on z = [x, v, 1]."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_switch._core.algebra import Numbers, Residual
from pyomo_switch._core.schemes import TABLEAUS, Node, integrate
from pyomo_switch._problem.arrays import Array

EPS = float(np.finfo(float).eps)
_MAX_PANELS = 64


@dataclass(frozen=True, eq=False)
class Matrices:
    """A problem with affine modes and quadratic costs.

    The first axis runs over the steps, and has length 1 if they are all alike.
    """

    maps: Array  # [step, combination]: the next state is map @ z
    factors: Array  # [step, combination]: stage plus running cost of a step is |factor @ z|^2
    terminal: Array  # the terminal cost is |terminal @ z|^2


def with_constant(maps: Array) -> Array:
    """Maps that give [x, 1] in place of x, so that they can be chained."""
    constant = np.zeros((*maps.shape[:-2], 1, maps.shape[-1]))
    constant[..., -1] = 1.0
    return np.concatenate([maps, constant], axis=-2)


def on_each_step(part: Array, count: int) -> Array:
    """With a first axis of `count` steps, and no copy where they are all alike."""
    return np.broadcast_to(part, (count, *part.shape[1:]))


def walls_of(lower: Array, upper: Array) -> Array:
    """A row w for each finite bound, with w @ [x, 1] <= 0 inside it."""
    identity = np.eye(len(lower))
    rows = np.column_stack([np.vstack([identity, -identity]), np.append(-upper, lower)])
    return rows[np.isfinite(rows[:, -1])]


class _Columns(Numbers):
    """Values are matrices that map z to a state, so an implicit stage is one linear solve.

    They have one more column, of zeros, in which no start or push swamps a small entry of A.
    """

    def solve(self, residual: Residual, guess: np.ndarray) -> np.ndarray:
        size, width = guess.shape
        offset = residual(np.zeros_like(guess))
        probes = np.zeros((size, size, width))
        probes[:, :, -1] = np.eye(size)
        system = residual(probes)[:, :, -1]
        try:
            found = np.linalg.solve(system, -offset)
            # A second round takes out the error that states in very unlike units bring.
            return found - np.linalg.solve(system, system @ found + offset)
        except np.linalg.LinAlgError:
            return np.full_like(guess, np.nan)


def _runge_kutta_matrix(
    rhs: Array, scheme: str, dt: float, substeps: int
) -> tuple[Array, list[Node]]:
    n, width = rhs.shape
    push = np.hstack([np.zeros((n, n)), rhs[:, n:], np.zeros((n, 1))])

    def slope(state: np.ndarray, _time: float) -> np.ndarray:
        return np.tensordot(rhs[:, :n], state, axes=1) + (
            push if state.ndim == 2 else push[:, None]
        )

    start = np.eye(n, width + 1)
    end, nodes = integrate(_Columns(), TABLEAUS[scheme], slope, start, 0.0, dt, substeps)
    return end[:, :-1].copy(), [(weight, to[:, :-1], time) for weight, to, time in nodes]


def discretize(rhs: Array, scheme: str, dt: float, substeps: int) -> Array:
    """The map of one step of x' = rhs @ z."""
    if scheme == "exact":
        return flow(rhs, dt)[: len(rhs)]
    return _runge_kutta_matrix(rhs, scheme, dt, substeps)[0]


def quadrature(rhs: Array, scheme: str, dt: float, substeps: int) -> list[Node]:
    """Nodes for a running cost over one step; their states are maps, their times offsets."""
    if scheme == "exact":
        return [(weight, flow(rhs, time)[: len(rhs)], time) for time, weight in panels(rhs, dt)]
    return _runge_kutta_matrix(rhs, scheme, dt, substeps)[1]


def running_factor(rhs: Array, factor: Array, scheme: str, dt: float, substeps: int) -> Array:
    """R such that |R z|^2 is the scheme's integral of |factor @ z(t)|^2 over one step."""
    n, width = rhs.shape
    if not len(factor):
        return factor
    # Exactly: integrate over a moment, then double it. Unlike Van Loan's block exponential this
    # never forms exp(-A dt), which overflows for a stiff mode.
    doublings = _halvings(rhs, dt) if scheme == "exact" else 0
    moment = dt / 2**doublings
    constant = np.eye(width)[n:]
    parts = [
        math.sqrt(weight) * factor @ np.vstack([state, constant])
        for weight, state, _ in quadrature(rhs, scheme, moment, substeps)
    ]
    result = compressed(np.vstack(parts))
    for doubling in range(doublings):
        result = compressed(np.vstack([result, result @ flow(rhs, moment * 2**doubling)]))
    return result


def compressed(factor: Array) -> Array:
    """The same sum of squares, in no more rows than it has columns in use; also for a stack."""
    used = factor.reshape(-1, factor.shape[-1]).any(axis=0)
    if factor.shape[-2] <= used.sum():
        return factor
    result = np.zeros((*factor.shape[:-2], used.sum(), factor.shape[-1]))
    if used.any():
        result[..., used] = np.linalg.qr(factor[..., used], mode="r")
    return result


def flow(rhs: Array, time: float) -> Array:
    """The square map of z over this time."""
    from scipy.linalg import expm

    n, width = rhs.shape
    square = np.vstack([rhs * time, np.zeros((width - n, width))])
    if not np.isfinite(square).all():
        return np.full_like(square, np.nan)
    # In even units, since large entries would cost the exponential its accuracy.
    unit = np.append(_even_units(square[:n, :n]), np.ones(width - n))
    unit[n:] = 1 / np.maximum(np.abs(square[:n, n:] / unit[:n, None]).max(axis=0), 1.0)
    return expm(square * unit / unit[:, None]) / unit * unit[:, None]


def _even_units(matrix: Array) -> Array:
    """Powers of two to measure the states in, so that no entry is large merely by its units."""
    from scipy.linalg import matrix_balance

    sizes = np.abs(matrix)
    if not 1e3 * max(sizes.diagonal().max(), 1.0) < sizes.max() < math.inf:
        return np.ones(len(matrix))
    # The faint coupling lets it even out a triangular matrix too.
    faint = np.where((sizes == 0) & (sizes.T > 0), 1 / np.maximum(sizes.T, 1e-100), 0.0)
    return matrix_balance(sizes + faint, permute=False, separate=True)[1][0]


def _halvings(rhs: Array, dt: float) -> int:
    """How often dt must be halved before the mode is slow on it."""
    moves = rhs[:, : len(rhs)] * dt
    unit = _even_units(moves)
    speed = np.abs(moves * unit / unit[:, None]).sum(axis=1).max()
    return math.ceil(math.log2(min(max(2 * speed, 1.0), 1e30)))


def panels(rhs: Array, dt: float) -> list[tuple[float, float]]:
    """Gauss-Legendre (time, weight): graded for a fast decay, even for a fast oscillation."""
    edges = np.append(dt / 2.0 ** np.arange(_halvings(rhs, dt) + 1), 0.0)
    if len(edges) > 2:
        turns = np.abs(np.linalg.eigvals(rhs[:, : len(rhs)]).imag).max() * dt
        count = 2 ** math.ceil(math.log2(min(max(turns, 1.0), _MAX_PANELS)))
        edges = np.append(edges, dt * np.arange(count) / count)
    edges = np.unique(edges)
    points, weights = np.polynomial.legendre.leggauss(7)
    half = np.diff(edges)[:, None] / 2
    times = edges[:-1, None] + half * (points + 1)
    return list(zip(times.ravel().tolist(), (half * weights).ravel().tolist(), strict=True))
