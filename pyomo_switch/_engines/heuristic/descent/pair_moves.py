"""Minimises over the shares of one switch on one step, by moves between two values at a time."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_switch._engines.heuristic.descent.tuning import TUNING
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.penalties import Psi


def settle(u: Array, linear: Array, square: Array, price: Array, psis: Sequence[Psi]) -> None:
    """Lower linear @ u + u' square u + price * penalty in place. The last axis is the starts."""
    slope = linear + 2 * np.einsum("ijb,jb->ib", square, u)
    if len(u) <= TUNING.all_pairs:
        for i, j in itertools.combinations(range(len(u)), 2):
            _move(u, slope, square, price, _penalty(psis[i], psis[j]), i, j, slice(None))
        return
    starts, diagonal = np.arange(u.shape[1]), np.einsum("iib->ib", square)
    for turn in range(TUNING.all_pairs):
        j = u.argsort(axis=0)[-1 - turn % 2]
        curve = diagonal + diagonal[j, starts] - 2 * square[:, j, starts]
        share = np.maximum(u[j, starts], 1e-3) * (1.0 if turn < 2 else 0.1)
        gain = slope - slope[j, starts] + curve * share
        gain[j, starts] = np.inf
        _move(u, slope, square, price, _penalty(psis[0], psis[0]), gain.argmin(axis=0), j, starts)


def _penalty(first: Psi, second: Psi) -> tuple[Psi, Psi] | None:
    """None if both are quadratic, for which `_move` has a closed form."""
    return None if first.name == second.name == "quadratic" else (first, second)


def _move(
    u: Array,
    slope: Array,
    square: Array,
    price: Array,
    psis: tuple[Psi, Psi] | None,
    i: Any,
    j: Any,
    starts: Any,
) -> None:
    """On the line where u[i] is t and u[j] is total - t, the cost is a t^2 + b t."""
    old = u[i, starts].copy()
    total = old + u[j, starts]
    a = square[i, i, starts] + square[j, j, starts] - 2 * square[i, j, starts]
    b = slope[i, starts] - slope[j, starts] - 2 * a * old
    if psis is None:
        a, b = a - 2 * price, b + 2 * price * total
    else:  # replace the penalty by the parabola through its ends and its middle
        low, middle, high = (
            psis[0].values(s * total) + psis[1].values((1 - s) * total) for s in (0, 0.5, 1)
        )
        length = np.maximum(total, 1e-12)
        bend = 2 * (low + high - 2 * middle) / length**2
        a, b = a + price * bend, b + price * ((high - low) / length - bend * length)
    inside = np.minimum(np.maximum(-b / (2 * a), 0.0), total)
    new = np.where(a > 0, inside, total * (a * total + b < 0))
    u[i, starts], u[j, starts] = new, total - new
    if len(u) > 2:
        slope += 2 * (square[:, i, starts] - square[:, j, starts]) * (new - old)
