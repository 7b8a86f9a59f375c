"""Right-hand sides and costs in the forms that the rest of the package evaluates.

Matrices act on z = [x, v, 1]. Values are arrays whose first axis runs over states or inputs:
of floats, with any batch axes behind it, or of objects such as Pyomo expressions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import Formula

# The rest of a formula's arguments: t, then each series, then the Position of each named switch.
Given = Sequence[Any]


class Algebra(Protocol):
    """What one kind of value must offer beyond + - and *."""

    as_written: bool  # whether to evaluate the user's own expression of a factored cost
    lifts_kinks: bool  # whether `call` takes "larger": see `with_kinks`

    def call(self, name: str, *operands: Any) -> Any: ...

    def vector(self, entries: list[Any], like: np.ndarray) -> np.ndarray: ...

    def affine(self, matrix: Array, x: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    def sum_of_squares(self, entries: np.ndarray) -> Any: ...


class Arithmetic:
    """For a kind of value that defines + and *: the operators that follow from them."""

    __slots__ = ()
    __add__: Callable[[Any, Any], Any]
    __mul__: Callable[[Any, Any], Any]

    def __radd__(self, other: Any) -> Any:
        return self + other

    def __rmul__(self, other: Any) -> Any:
        return self * other

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other


@dataclass(frozen=True, eq=False)
class Affine:
    """The vector matrix @ z."""

    matrix: Array

    def __call__(self, algebra: Algebra, x: np.ndarray, v: np.ndarray, given: Given) -> np.ndarray:
        return algebra.affine(self.matrix, x, v)


@dataclass(frozen=True, eq=False)
class Squares:
    """The cost |factor @ z|^2. Keeping the factor keeps the digits that z'Qz would lose."""

    factor: Array
    written: Formula | None = None  # the expression that was factored

    def scaled(self, by: float, arguments: int) -> "Squares":
        return Squares(np.sqrt(by) * self.factor)

    @property
    def is_zero(self) -> bool:
        return not len(self.factor)

    def reads(self, slots: range) -> bool:
        return bool(self.factor[:, :-1][:, slots.start : slots.stop].any())

    def __call__(self, algebra: Algebra, x: np.ndarray, v: np.ndarray, given: Given) -> Any:
        if self.written and algebra.as_written:
            return self.written.run(algebra.call, [*x, *v, *given])[0]
        if not len(self.factor):
            return 0.0
        return algebra.sum_of_squares(algebra.affine(self.factor, x, v))


@dataclass(frozen=True)
class Expressions:
    formula: Formula
    kinked: Formula  # the same, with its kinks marked

    def values(self, algebra: Algebra, x: np.ndarray, v: np.ndarray, given: Given) -> list[Any]:
        formula = self.kinked if algebra.lifts_kinks else self.formula
        return formula.run(algebra.call, [*x, *v, *given])


class VectorFormula(Expressions):
    def __call__(self, algebra: Algebra, x: np.ndarray, v: np.ndarray, given: Given) -> np.ndarray:
        return algebra.vector(self.values(algebra, x, v, given), x)


class ScalarFormula(Expressions):
    is_zero = False

    def scaled(self, by: float, arguments: int) -> "ScalarFormula":
        return ScalarFormula(self.formula.times(by, arguments), self.kinked.times(by, arguments))

    def reads(self, slots: range) -> bool:
        return self.formula.reads(slots)

    def __call__(self, algebra: Algebra, x: np.ndarray, v: np.ndarray, given: Given) -> Any:
        return self.values(algebra, x, v, given)[0]


Dynamics = Affine | VectorFormula
CostTerm = Squares | ScalarFormula


def square_root(form: Array, slack: float = 1e-12) -> Array | None:
    """R with z'(form)z = |R z|^2, or None if an eigenvalue is negative by more than `slack`."""
    symmetric = form / 2 + form.T / 2
    diagonal = np.diag(symmetric)
    if np.array_equal(symmetric, np.diag(diagonal)):
        return np.diag(np.sqrt(diagonal))[diagonal > 0] if (diagonal >= 0).all() else None
    if (diagonal < 0).any() or symmetric[diagonal == 0].any():
        return None
    # A unit diagonal makes the test independent of the units of each state.
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    with np.errstate(over="ignore"):
        unit = symmetric / scale / scale[:, None]
    if not np.isfinite(unit).all():
        return None
    values, vectors = np.linalg.eigh(unit)
    if values[0] < -slack * values[-1]:
        return None
    kept = values > 1e-15 * values[-1]
    return np.sqrt(values[kept])[:, None] * vectors.T[kept] * scale
