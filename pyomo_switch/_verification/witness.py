"""A search for fractional points that refute the largest weight. It proves nothing by failing."""

import math

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._discretization import NUMBERS, Blend, Steps, keeps_constraints
from pyomo_switch._discretization.fractional import entries
from pyomo_switch._problem.arrays import Array
from pyomo_switch._verification.evidence import Evidence

_BATCH_ENTRIES = 1_000_000
_SIZES = 32  # lengths of move, spread over ten decades: a witness may lie very near a schedule
_ROUNDS = 40
_PATIENCE = 4


def climb(
    known: Evidence, seeds: list[Array], inputs: Array, rng: np.random.Generator, budget: Budget
) -> None:
    """From the best of the seeds, move one u[k] at a time while the weight refuted grows."""
    steps, best, score, idle = known.steps, None, 0.0, 0
    for _ in range(_ROUNDS):
        u = _moves(steps, np.array(seeds if best is None else [best.u]), rng)
        states, costs = _simulate(steps, u, inputs, budget)
        with np.errstate(all="ignore"):
            penalties = steps.dt * steps.compiled.penalty.per_step(u).sum(axis=1)
            scores = (known.to_beat - costs) / np.maximum(penalties, 0.0)
        better = np.flatnonzero((scores > score * (1 + 1e-7)) & (u.max(axis=2) < 1).any(axis=1))
        idle += 1
        for index in better[np.argsort(-scores[better])]:
            point = Blend(u[index], inputs, states[..., index], costs[index], penalties[index])
            if keeps_constraints(steps, steps.start, point):
                best, score, idle = point, scores[index], 0
                break
            if budget.expired:
                break
        if best is None or idle >= _PATIENCE or score == np.inf or budget.expired:
            break
    if best is not None:
        known.add_point(best.u, inputs)


def _moves(steps: Steps, seeds: Array, rng: np.random.Generator) -> Array:
    """(batch, K, N): the seeds with one row moved towards one mode; a sample if too many."""
    shape = (len(seeds), steps.count, steps.modes, _SIZES)
    room = max(_BATCH_ENTRIES // (steps.count * (steps.modes + steps.states)), 1)
    chosen = rng.choice(math.prod(shape), min(room, math.prod(shape)), replace=False)
    seed, k, mode, size = np.unravel_index(chosen, shape)
    place = (size + rng.random(len(size))) / _SIZES
    length = 10.0 ** (-10 * place * place)
    u, rows = seeds[seed], np.arange(len(chosen))
    u[rows, k] *= 1 - length[:, None]
    u[rows, k, mode] += length
    return u


def _simulate(steps: Steps, u: Array, inputs: Array, budget: Budget) -> tuple[Array, Array]:
    """`blend` for a batch: states (K + 1, n, batch), and costs that are NaN outside the bounds."""
    start = steps.start
    states = np.zeros((steps.count + 1, steps.states, len(u)))
    states[0] = start.x[:, None]
    costs = np.zeros(len(u))
    if steps.switch_cost:
        costs += steps.switch_cost * entries(start, u).sum(axis=(1, 2))
    with np.errstate(all="ignore"):
        for k in range(steps.count):
            if budget.expired:
                return states, costs * np.nan
            for mode, share in enumerate(u[:, k].T):
                x, cost = steps.step(mode, states[k], inputs[k], steps.time(start, k))
                states[k + 1] += np.where(share > 0, share * x, 0.0)
                costs += np.where(share > 0, share * cost, 0.0)
            costs[~steps.admits(states[k + 1])] = np.nan
        costs += steps.terminal_cost(NUMBERS, states[-1], steps.time(start, steps.count))
    return states, costs
