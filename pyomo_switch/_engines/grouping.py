"""Array helpers for searches that compare partial schedules within groups, such as cells."""

from functools import cache

import numpy as np

from pyomo_switch._engines.frontier import Indices
from pyomo_switch._problem.arrays import Array


@cache
def _hash_weights(size: int) -> np.ndarray:
    return np.random.default_rng(0).integers(1, 2**62, size=size)


def hashed(cells: np.ndarray) -> np.ndarray:
    """A key for each column of whole numbers. Different columns share one only by rare chance."""
    return np.einsum("i,ij->j", _hash_weights(len(cells)), cells.astype(np.int64))


def least_of_each(keys: np.ndarray, score: Array) -> Indices:
    """For each distinct key, the index of its least score."""
    order = np.argsort(keys)
    keys, score = keys[order], score[order]
    first = np.append(True, keys[1:] != keys[:-1])
    group = np.cumsum(first) - 1
    winners = np.flatnonzero(score == np.minimum.reduceat(score, np.flatnonzero(first))[group])
    group = group[winners]
    return order[winners[np.append(True, group[1:] != group[:-1])]]


def ranks_in_group(keys: np.ndarray) -> Indices:
    """For each entry, how many before it have the same key."""
    order = keys.argsort(kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(keys[order], keys[order])
    return ranks
