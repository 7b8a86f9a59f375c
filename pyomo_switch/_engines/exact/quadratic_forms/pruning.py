"""Drops forms, and lowers the rest so that their least is nowhere higher than before.

A sieve chooses the forms to keep. It gives each a charge: how far it must be lowered to make up for
those that were dropped.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_switch._engines.exact.quadratic_forms.quadratic_model import symmetric
from pyomo_switch._engines.exact.quadratic_forms.riccati import (
    Unbounded,
    congruent,
    lowered,
    rounding,
)
from pyomo_switch._engines.frontier import Indices
from pyomo_switch._problem.arrays import Array

Poll = Callable[[], None]  # raises to stop the work

_LARGEST = 1e140  # sums of products of two such entries are finite


def prune(
    kind: Any, forms: Array, axes: Array, loss: float, scale: Array, poll: Poll
) -> tuple[Indices, Array]:
    """Which forms are kept, and those forms lowered: by at most loss |w|^2 at y = axes @ w.

    `kind` is a class of sieve. In units of `scale`, `axes` must be well conditioned.
    """
    size = len(axes)
    if size > 2:
        axes = axes @ _rotation(congruent(forms, axes) / loss)
    turned = symmetric(congruent(forms, axes)) / loss
    reach = np.outer(*[np.abs(axes).sum(axis=1)] * 2).ravel()
    # This covers the rounding in the change of axes, and in the sieve.
    noise = 8 * rounding(size) / loss * (np.abs(forms).reshape(-1, size * size) @ reach)
    if not noise.max() < _LARGEST * rounding(size):
        raise Unbounded
    sieve = kind(turned - noise[:, None, None] * np.eye(size))
    while not sieve.advance():
        poll()
    kept = np.flatnonzero(sieve.kept)
    # A millionth more, since the inverse of the axes is not exact.
    charges = (1 + 1e-6) * loss * (sieve.charges + 2 * noise)[kept, None, None]
    inverse = np.linalg.inv(axes / scale[:size, None]) / scale[:size]
    errors = np.abs(forms[kept]) + charges * (np.abs(inverse).T @ np.abs(inverse))
    result = forms[kept] - charges * symmetric(inverse.T @ inverse)
    return kept, lowered(result, rounding(size) * errors, scale[:size])


def _rotation(forms: Array) -> Array:
    """To the axes along which the forms differ. It leaves |w| alone, and lets boxes be large."""
    apart = forms - forms[np.einsum("nii->n", forms).argmin()]
    apart /= np.abs(apart).max(axis=(1, 2), keepdims=True) + 1e-300
    rows = np.nan_to_num(apart).reshape(-1, forms.shape[1])
    return np.linalg.eigh(rows.T @ rows)[1][:, ::-1]
