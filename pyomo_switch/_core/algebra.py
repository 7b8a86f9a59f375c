"""The kinds of value that a scheme runs on: arrays of floats, and arrays of symbolic objects."""

from typing import Any

import numpy as np

from pyomo_switch._core.newton import Residual, find_root
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import apply, call_on_numbers


class Numbers:
    """Floats. x is (n, ...) and v is (m, ...), with batch axes that broadcast."""

    call = staticmethod(call_on_numbers)
    lifts_kinks = False

    def __init__(self, as_written: bool = False) -> None:
        self.as_written = as_written

    def vector(self, entries: list[Any], like: np.ndarray) -> np.ndarray:
        result = np.empty(like.shape)
        for row, entry in enumerate(entries):
            result[row] = entry
        return result

    def affine(self, matrix: Array, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        n = len(x)
        result = _times(matrix[:, :n], x)
        result += matrix[:, -1].reshape((-1,) + (1,) * (x.ndim - 1))
        if len(v):
            pushed = _times(matrix[:, n:-1], v)
            result += pushed.reshape(len(matrix), *(1,) * (x.ndim - v.ndim), *v.shape[1:])
        return result

    def sum_of_squares(self, entries: np.ndarray) -> Any:
        return (entries * entries).sum(axis=0)

    def keep(self, state: np.ndarray) -> np.ndarray:
        return state

    def solve(self, residual: Residual, guess: np.ndarray) -> np.ndarray:
        return find_root(residual, guess)


def _times(matrix: Array, values: np.ndarray) -> np.ndarray:
    return matrix @ values if values.ndim <= 2 else np.tensordot(matrix, values, axes=1)


class Symbolic:
    """Objects with arithmetic, in 1-D object arrays. A subclass gives the functions."""

    as_written = lifts_kinks = False

    def call(self, name: str, *operands: Any) -> Any:
        raise NotImplementedError

    def vector(self, entries: list[Any], like: np.ndarray | None = None) -> np.ndarray:
        result = np.empty(len(entries), dtype=object)
        for row, entry in enumerate(entries):  # one by one, lest NumPy look inside an entry
            result[row] = entry
        return result

    def affine(self, matrix: Array, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        values = [*x, *v, 1.0]
        return self.vector(
            [
                sum(weight * value for weight, value in zip(row, values, strict=True) if weight)
                for row in matrix.tolist()
            ]
        )

    def sum_of_squares(self, entries: np.ndarray) -> Any:
        return sum(self.call("pow", entry, 2.0) for entry in entries)

    def keep(self, state: np.ndarray) -> np.ndarray:
        """Called on each state inside a step, which the next stage will use many times."""
        return state

    def solve(self, residual: Residual, guess: np.ndarray) -> np.ndarray:
        """The stacked stage states of an implicit scheme: a root of `residual`."""
        raise NotImplementedError


class Recording(Symbolic):
    """Symbols, which turn a whole explicit step into one Formula."""

    as_written = True

    def call(self, name: str, *operands: Any) -> Any:
        return apply(name, *operands)


NUMBERS = Numbers()
WRITTEN = Numbers(as_written=True)  # for every cost that is reported
SchemeAlgebra = Numbers | Symbolic
