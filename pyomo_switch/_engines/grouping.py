"""Array helpers for searches that compare partial schedules within groups, such as cells."""

import numpy as np

from pyomo_switch._engines.frontier import Indices
from pyomo_switch._problem.arrays import Array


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
