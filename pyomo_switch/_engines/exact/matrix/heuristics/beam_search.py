"""Beam search: at each step, keep the heads that look best by a guide.

A guide is a quadratic guess of the cost to go.
"""

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._engines.beam import forward
from pyomo_switch._engines.exact.matrix.heads import Heads, trace
from pyomo_switch._engines.exact.matrix.plant import Ints, Plant, squares, triangular
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._engines.grouping import ranks_in_group
from pyomo_switch._problem.arrays import Array


def guide(plant: Plant, weights: Array, blended: bool, budget: Budget) -> list[Array]:
    """Factors R, with |R[k] z|^2 the cost after step k if `weights` [k, mode] are followed.

    That is the mean cost of modes drawn at random, or else the cost of the `blended` dynamics.
    """
    factors = [plant.terminal]
    for shares, stage in zip(weights[:0:-1], plant.stages[:0:-1], strict=True):
        if budget.expired:
            return []
        roots, onward = np.sqrt(shares)[:, None, None], factors[-1] @ stage.maps
        onward = (roots**2 * onward).sum(axis=0) if blended else roots * onward
        rows = np.vstack([part.reshape(-1, plant.size) for part in (onward, roots * stage.factors)])
        if len(rows) > plant.size:
            rows = triangular(rows)
        factors.append(rows / max(1.0, 1e-100 * np.abs(rows).max()))
    return factors[::-1]


def hopeful_guide(plant: Plant, caution: float, budget: Budget) -> list[Array]:
    """Like `guide`, from the harmonic mean over the modes, which is near the best for each z.

    No direction is taken to cost less than the share `caution` of all together.
    """
    factors = [plant.terminal]
    for stage in plant.stages[:0:-1]:
        rows = np.concatenate([factors[-1] @ stage.maps, stage.factors], axis=1)
        scale = np.abs(rows).max()
        if budget.expired or not 0 < scale < np.inf:
            return []
        rows /= scale
        costs = rows.transpose(0, 2, 1) @ rows
        costs += caution * np.trace(costs.mean(axis=0)) * np.eye(plant.size)
        root = np.linalg.cholesky(np.linalg.inv(costs).mean(axis=0))
        factors.append(min(scale, 1e100) * np.linalg.inv(root))
    return factors[::-1]


def beam(
    plant: Plant, heads: Heads, factors: list[Array], width: int, varied: bool, budget: Budget
) -> list[int] | None:
    """The best schedule to reach the end. A `varied` beam thins out heads that lie close."""
    cell, hash_weights = 0.05, np.random.default_rng(0).random(plant.size)

    def survivors(k: int, heads: Heads) -> Heads:
        nonlocal cell
        if len(heads) <= width:
            return heads
        order: Ints = (heads.cost + squares(heads.z @ factors[k].T)).argsort()
        if varied:
            z = heads.z.take(order, axis=0)
            spread = np.abs(z[:width:4] - z[0]).mean(axis=0)
            keys = np.floor(z / (cell * spread + 1e-300)) @ hash_weights
            kept = np.sort(np.unique(keys + np.pi * heads.state[order], return_index=True)[1])
            crowded = len(kept) > len(heads) - TUNING.merged_share * (len(heads) - width)
            cell = min(max(cell * (1.15 if crowded else 1 / 1.15), 1e-6), 4.0)
            order = order[kept]
        if plant.ruled:
            order = _by_turns(order, heads.state[order])
        return heads[order[:width]]

    found = forward(heads, len(factors), lambda _, h: h.children(plant, np.inf), survivors, budget)
    if not (factors and found.finished):
        return None
    costs = np.nan_to_num(found.last.cost + squares(found.last.z @ plant.terminal.T), nan=np.inf)
    return trace(found.history, int(costs.argmin()), plant.modes)


def _by_turns(order: Ints, states: Ints) -> Ints:
    """Reorders the heads so that the best of each rule state come early.

    The guide does not know that a head with switches to spare is worth more.
    """
    rank = ranks_in_group(states)
    turn = rank * np.count_nonzero(rank == 0)
    return order[np.minimum(turn, np.arange(len(order))).argsort(kind="stable")]
