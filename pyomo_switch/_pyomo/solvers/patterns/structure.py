"""A model as patterns, and the numbers of one solve. Both pass to the child process."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int32]
Values = NDArray[np.float64]

VARIABLE, DATUM, SUM, PRODUCT = "variable", "datum", "sum", "mul"
# Under these names in `math`, and among CasADi's operations.
FUNCTIONS = {
    *("fabs", "sqrt", "exp", "log", "floor", "ceil"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
}
OBJECTIVE = -1  # in place of a row's number

# A kind of node, and the earlier lines that are its operands. A VARIABLE or a DATUM is the next
# of a use's columns or data, and a SUM takes one datum as the weight of each operand.
Line = tuple[str | float, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Pattern:
    """A formula, and all its uses. Each output, times its weight, is added to a row."""

    lines: tuple[Line, ...]
    outputs: tuple[int, ...]  # lines
    columns: Indices  # [use, variable]
    data: Indices  # [use, datum]
    weights: Indices  # [use, output]: data
    rows: Indices  # [use, output]. An output is the objective's in all uses or in none


@dataclass(frozen=True, eq=False)
class Linear:
    """The linear terms. Several may add to one entry."""

    rows: Indices  # [entry]
    columns: Indices  # [entry]
    entries: Indices  # [term]
    weights: Indices  # [term]: data

    def coefficients(self, values: Values) -> Values:
        return np.bincount(self.entries, values[self.weights], len(self.rows)).astype(float)


@dataclass(frozen=True, eq=False)
class Structure:
    """All that derivatives depend on. The objective is to be minimised."""

    rows: int
    columns: int
    linear: Linear
    patterns: list[Pattern]
    literals: Values  # [datum]; NaN where it may change


@dataclass(frozen=True, eq=False)
class Numbers:
    """The rows' limits are those of their terms alone, with the constants taken off."""

    values: Values  # [datum]
    offset: float  # the objective's constant
    limits: Values  # [end, row]
    bounds: Values  # [end, column]
    start: Values
    is_integer: tuple[bool, ...]
