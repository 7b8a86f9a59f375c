"""One step backwards for many forms at once, rounded so that no form ends up too high."""

import numpy as np

from pyomo_switch._core.matrices import EPS
from pyomo_switch._engines.exact.quadratic_forms.quadratic_model import QuadraticModel, symmetric
from pyomo_switch._problem.arrays import Array


class Unbounded(Exception):
    """A form has no least value over an input, or is no longer finite."""


def rounding(width: int) -> float:
    """The relative error of a quadratic form's worth of products and sums, with room to spare."""
    return EPS * (width * width + 2 * width + 8)


def congruent(forms: Array, matrix: Array) -> Array:
    """matrix' @ form @ matrix for each form, as one large product."""
    rows, columns = matrix.shape
    pairs = (matrix[:, None, :, None] * matrix[None, :, None, :]).reshape(rows * rows, -1)
    return (forms.reshape(len(forms), rows * rows) @ pairs).reshape(-1, columns, columns)


def lowered(forms: Array, errors: Array, scale: Array) -> Array:
    """Forms below all those whose entries are within `errors` of these. Overwrites `forms`.

    Any positive `scale` is sound. Least is lost at vectors whose entries have those sizes.
    """
    width = len(scale)
    weighted = errors.reshape(-1, width) @ scale
    diagonals = np.einsum("nii->ni", forms)
    diagonals -= weighted.reshape(-1, width) / scale
    return forms


def step_back(
    model: QuadraticModel, k: int, choice: int, forms: Array, tolls: Array, scale: Array
) -> Array:
    """The cost to go from step k, if it takes `choice`, the best inputs, and then each form."""
    matrix, cost, share = model.maps[k, choice], model.costs[k, choice], rounding(model.width)
    result = symmetric(congruent(forms, matrix)) + cost
    errors = congruent(np.abs(forms), np.abs(matrix))
    if model.has_constant:
        result[:, model.size - 1, model.size - 1] += tolls
        errors[:, model.size - 1, model.size - 1] += np.abs(tolls)
    errors *= share
    errors += share * np.abs(cost) + model.errors[k, choice]
    result = lowered(result, errors, scale)
    for last in range(model.width - 1, model.size - 1, -1):
        if ((result[:, last, last] <= 0) & result[:, last].any(axis=1)).any():
            raise Unbounded
        rest, gained, _ = best_last_input(result)
        errors = 4 * EPS * (np.abs(rest) + np.abs(gained))
        result = lowered(symmetric(rest - gained), errors, scale[:last])
    if not np.isfinite(result).all():
        raise Unbounded
    return result


def best_last_input(forms: Array) -> tuple[Array, Array, Array]:
    """The forms with their last variable at zero, what its best value gains, and that value.

    The value is a row to multiply the other variables by. It is zero where there is no best.
    """
    row, curvature = forms[:, -1, :-1], forms[:, -1, -1:]
    law = -row / np.where(curvature > 0, curvature, np.inf)
    return forms[:, :-1, :-1], -law[:, :, None] * row[:, None, :], law
