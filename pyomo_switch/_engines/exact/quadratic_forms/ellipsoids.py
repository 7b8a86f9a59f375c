"""Ellipsoids around the states of good schedules, so that pruning loses little there.

A contender is a schedule that may be near the optimum. Any axes and scales give a valid bound;
poor ones only make it weaker.
"""

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._engines.exact.quadratic_forms.trajectories import Simulator
from pyomo_switch._engines.exact.quadratic_forms.tuning import TUNING
from pyomo_switch._engines.frontier import Indices
from pyomo_switch._problem.arrays import Array

# An ellipsoid's least squared axis, in units of its sizes. `prune` needs axes that it can invert.
_THINNEST = 1e-7


class Contenders:
    """The trajectories seen so far, and the best of them that keeps the rules."""

    def __init__(
        self, simulator: Simulator, schedule: Indices, rng: np.random.Generator, budget: Budget
    ) -> None:
        self._simulator, model, length = simulator, simulator.model, len(schedule)
        varied = np.tile(schedule, (TUNING.variations + 1, 1))
        for row in varied[1:]:
            span = int(length ** rng.random())
            begin = rng.integers(1 - span, length)
            row[max(begin, 0) : begin + span] = rng.integers(model.maps.shape[1])
        self.seen = simulator.run(varied, budget)
        self.best = self.seen.take(self.seen.lawful_costs.argmin(axis=0, keepdims=True))
        # How far the inputs can move z at a unit cost.
        self._swings = np.zeros((0, length + 1, model.width))
        if inputs := model.width - model.size:
            shakes = rng.normal(size=(TUNING.shaken, length, inputs))
            mixed = np.tile(schedule, (TUNING.shaken, 1))
            for row, share in zip(mixed, np.linspace(-0.3, 1.3, TUNING.shaken), strict=True):
                moved = rng.random(length) < share
                row[moved] = rng.integers(model.maps.shape[1], size=moved.sum())
            same = np.vstack([mixed, mixed])
            size = np.sqrt(self.cost_unit)
            up, down = np.split(
                simulator.run(same, budget, size * np.vstack([shakes, -shakes])).z, 2
            )
            self._swings = np.nan_to_num((up - down) / (2 * size), posinf=0.0, neginf=0.0)

    @property
    def cost(self) -> float:
        return float(self.best.lawful_costs[0])

    @property
    def cost_unit(self) -> float:
        sizes = np.abs(self.seen.costs[np.isfinite(self.seen.costs)])
        return abs(self.cost) or float(sizes.max(initial=0.0)) or 1.0

    def add(self, schedules: Indices, budget: Budget) -> None:
        fresh = self._simulator.run(np.unique(schedules, axis=0), budget)
        if fresh.lawful_costs.min() < self.cost:
            self.best = fresh.take(fresh.lawful_costs.argmin(axis=0, keepdims=True))
        everything = fresh.joined(self.seen)
        self.seen = everything.take(
            np.flatnonzero(np.isfinite(everything.costs))[: TUNING.most_contenders]
        )

    def shapes(self, allowance: float, ease: float, budget: Budget) -> tuple[Array, Array]:
        """For each point: the usual size of each entry of z, and the axes of an ellipsoid in y.

        The ellipsoid holds each trajectory, shrunk by how much more it costs than the best. With a
        total loss of `allowance` on its surface, none can then seem cheaper than the best by more
        than that. More `ease` thickens it, which guards against trajectories not yet seen.
        """
        seen = self.best.joined(self.seen.take(np.flatnonzero(np.isfinite(self.seen.costs))))
        shrink = np.sqrt(allowance / (allowance + np.abs(seen.costs - self.cost)))
        points = (shrink[:, None, None] * seen.z).swapaxes(0, 1)
        swings = np.sqrt(allowance / TUNING.shaken) * self._swings.swapaxes(0, 1)
        model = self._simulator.model
        scales = _sizes(np.concatenate([points, swings], axis=1), model.size - model.has_constant)
        moves = np.sqrt(allowance * ease / len(model.maps)) * self._moves(scales, budget)
        swings = np.concatenate([swings, moves], axis=1)
        scales = np.maximum(scales, np.abs(moves).max(axis=1))
        points, swings = ((each / scales[:, None])[..., : model.size] for each in (points, swings))
        least = swings.swapaxes(1, 2) @ swings + _THINNEST * np.eye(model.size)
        # Weights grow on the points that stick out, towards the smallest ellipsoid.
        weights = np.full(points.shape[:2], 1 / points.shape[1])
        for _ in range(TUNING.fitting_rounds):
            budget.require_time()
            moments = (weights[..., None] * points).swapaxes(1, 2) @ points + least
            weights *= ((points @ np.linalg.inv(moments)) * points).sum(axis=2) + 1e-9
            weights /= weights.sum(axis=1, keepdims=True)
        return scales, scales[:, : model.size, None] * np.linalg.cholesky(model.size * moments)

    def _moves(self, scales: Array, budget: Budget) -> Array:
        """[point, move]: moves of the state that change the cost to go by about one.

        An ellipsoid that is thinner than these would take more off a form than it holds.
        """
        model, schedule = self._simulator.model, self.best.schedules[0]
        n, z = model.size - model.has_constant, self.best.z[0]
        to_go = self._simulator.riccati(self.best.schedules, budget)[2]
        # The cost to go along the best schedule may be far steeper than the true one. So also use
        # the cost of a single step, scaled up to all that the schedule has still to pay.
        stages = np.zeros((len(z), model.width, model.width))
        stages[:-1] = model.costs[np.arange(len(schedule)), schedule]
        paid = np.abs(np.einsum("ki,kij,kj->k", z, stages, z))
        paid[-1] = abs(z[-1, : model.size] @ model.terminal @ z[-1, : model.size])
        stages *= (paid[::-1].cumsum()[::-1] / paid)[:, None, None]
        peaks = np.broadcast_to(scales.max(axis=0), scales.shape)
        moves = [_unit_moves(to_go, scales[:, :n], True), _unit_moves(stages, peaks[:, :n], False)]
        return np.pad(np.concatenate(moves, axis=1), [(0, 0), (0, 0), (0, model.width - n)])


def _sizes(points: Array, states: int) -> Array:
    """[point, entry]: its usual size, which is positive even where it passes through zero."""
    sizes = np.abs(points).max(axis=1)
    peaks = sizes.max(axis=0)
    peaks[peaks == 0] = 1.0
    levels = np.maximum((sizes / peaks)[:, :states].max(axis=1, keepdims=True), 1e-40)
    return np.maximum(sizes, 1e-3 * levels * peaks)


def _unit_moves(forms: Array, scales: Array, along_flat: bool) -> Array:
    """[point, move]: moves that change each form by about one, along its principal axes."""
    n = scales.shape[1]
    scaled = forms[:, :n, :n] * scales[:, None] * scales[..., None]
    values, vectors = np.linalg.eigh(np.nan_to_num(scaled, posinf=0.0, neginf=0.0))
    flat = 1e-2 * np.abs(values).max(axis=1, keepdims=True)
    values = np.where(np.abs(values) > flat, np.abs(values), flat if along_flat else 0.0)
    lengths = np.where(values > 0, values, np.inf) ** -0.5
    return lengths[..., None] * vectors.swapaxes(1, 2) * scales[:, None]
