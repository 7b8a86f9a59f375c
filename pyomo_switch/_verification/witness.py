"""A search for fractional points that refute the largest weight. It proves nothing by failing."""

import math

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Blend, Steps, keeps_constraints, limits_of
from pyomo_switch._core.fractional import simulate_shares
from pyomo_switch._problem.arrays import Array
from pyomo_switch._verification.problem_evidence import ProblemEvidence

_BATCH_ENTRIES = 1_000_000
_SIZES = 32  # lengths of move, spread over ten decades: a witness may lie very near a schedule
_ROUNDS = 40
_PATIENCE = 4


def climb(
    known: ProblemEvidence,
    seeds: list[Array],
    inputs: Array,
    rng: np.random.Generator,
    budget: Budget,
) -> None:
    """From the best of the seeds, move one u[k] at a time while the weight refuted grows."""
    steps, best, score, idle = known.steps, None, 0.0, 0
    for _ in range(_ROUNDS):
        u = _moves(steps, np.array(seeds if best is None else [best.u]), rng)
        states, costs = simulate_shares(steps, steps.start, u, inputs)
        inside = limits_of(steps, steps.start).admits(np.moveaxis(states[1:], 1, 0)).all(axis=0)
        costs = np.where(inside, costs, np.nan)
        with np.errstate(all="ignore"):
            penalties = steps.dt * steps.core.penalty.per_step(u).sum(axis=1)
            scores = (known.to_beat - costs) / np.maximum(penalties, 0.0)
        better = np.flatnonzero(
            (scores > score * (1 + 1e-7)) & ((u > 0) & (u < 1)).any(axis=(1, 2))
        )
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
    """(batch, K, N): the seeds with one switch moved on one step; a sample if too many."""
    sizes = steps.combinations.sizes
    owner = np.repeat(np.arange(len(sizes)), sizes)
    shape = (len(seeds), steps.count, len(owner), _SIZES)
    room = max(_BATCH_ENTRIES // (steps.count * (len(owner) + steps.states)), 1)
    chosen = rng.choice(math.prod(shape), min(room, math.prod(shape)), replace=False)
    seed, k, mode, size = np.unravel_index(chosen, shape)
    place = (size + rng.random(len(size))) / _SIZES
    length = 10.0 ** (-10 * place * place)
    u, rows = seeds[seed], np.arange(len(chosen))
    u[rows, k] *= 1 - length[:, None] * (owner == owner[mode, None])
    u[rows, k, mode] += length
    return u
