"""Telling a missing row from a long one, and an event from a doubled row."""

import numpy as np

from pyomo_switch._problem.arrays import Array

_ALIKE = 0.15  # months, days of 23 hours and a logger's jitter differ by less
_MISSING = 1.5  # from this many usual distances on, a row is missing


def usual_distances(distances: Array, dated: bool) -> Array | None:
    """For each distance between rows, the usual one around it; None if rows are irregular."""
    if len(distances) < 3:
        return None
    # Three alike in a row set the usual distance, which may change: hours first, then quarters.
    alike = _alike(distances[:-1], distances[1:])
    middles = np.flatnonzero(alike[:-1] & alike[1:]) + 1
    paced = np.unique(np.concatenate([middles - 1, middles, middles + 1]))
    if len(paced):
        index = np.arange(len(distances))
        before = paced[np.maximum(paced.searchsorted(index, "right") - 1, 0)]
        after = paced[np.minimum(paced.searchsorted(index), len(paced) - 1)]
        usual = np.maximum(distances[before], distances[after])
    else:
        usual = np.full(len(distances), np.quantile(distances, 0.5, method="lower"))
    # Tariffs, typed with plain times, are often uneven on purpose. Dated rows seldom are.
    share = _alike(distances, usual).mean()
    return usual if (share > 0.5 if dated else share >= 0.75) else None


def row_lengths(distances: Array, usual: Array) -> Array:
    """How long each row lasts: until the next one, unless rows are missing between them."""
    return np.where(distances >= _MISSING * usual, usual, distances)


def events(times: Array, values: Array) -> np.ndarray:
    """The rows that a simulator writes just before an event, which last no time at all.

    Such a row has the time of the next, and mostly the value of a row beside it. Rows that share
    a time and show no such sign are not events but a conflict.
    """
    doubled = np.append(times[1:] == times[:-1], False)
    same = values[1:] == values[:-1]
    shown = (np.append(same, False) | np.append(False, same))[doubled]
    few = len(np.unique(times[doubled])) < 0.75 * len(np.unique(times))
    return doubled & (shown.all() or (few and shown.any()))


def _alike(one: Array, other: Array) -> np.ndarray:
    return np.abs(one - other) <= _ALIKE * other
