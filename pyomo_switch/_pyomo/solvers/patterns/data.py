"""All that a solve cannot change: numbers, Params, fixed variables and functions of those."""

import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

ZERO, ONE, MINUS_ONE = range(3)


class Data:
    """A table of values. A *datum* is a place in it, and a *literal* one that never changes."""

    def __init__(self) -> None:
        self.values: list[float] = []
        self.is_literal: list[bool] = []
        self._places: dict[object, int] = {}  # by a literal's value, a source or a recipe
        self._sources: list[tuple[int, Any]] = []
        self._recipes: list[tuple[int, Callable[..., float], tuple[int, ...]]] = []
        for value in (0.0, 1.0, -1.0):
            self.literal(value)

    def literal(self, value: float) -> int:
        if (place := self._places.get(value)) is None:
            place = self._places[value] = self._add(float(value), True)
        return place

    def source(self, leaf: Any) -> int:
        """A Param, a fixed variable or a unit."""
        if (place := self._places.get(("source", id(leaf)))) is None:
            place = self._places["source", id(leaf)] = self._add(_value_of(leaf), False)
            self._sources.append((place, leaf))
        return place

    def derived(self, function: Callable[..., float], *operands: int) -> int:
        if (place := self._places.get((function, operands))) is None:
            value = self._applied(function, operands)
            if all(self.is_literal[operand] for operand in operands):
                return self.literal(value)
            place = self._places[function, operands] = self._add(value, False)
            self._recipes.append((place, function, operands))
        return place

    def product(self, first: int, second: int) -> int:
        if first == ONE or second == ONE:
            return second if first == ONE else first
        return self.derived(operator.mul, first, second)

    def total(self, first: int, second: int) -> int:
        if first == ZERO or second == ZERO:
            return second if first == ZERO else first
        return self.derived(operator.add, first, second)

    def refreshed(self) -> NDArray[np.float64]:
        """The present values, with NaN for one that is undefined."""
        for place, leaf in self._sources:
            self.values[place] = _value_of(leaf)
        for place, function, operands in self._recipes:
            self.values[place] = self._applied(function, operands)
        return np.array(self.values)

    def _add(self, value: float, is_literal: bool) -> int:
        self.values.append(value)
        self.is_literal.append(is_literal)
        return len(self.values) - 1

    def _applied(self, function: Callable[..., float], operands: tuple[int, ...]) -> float:
        try:
            return float(function(*map(self.values.__getitem__, operands)))
        except (ArithmeticError, ValueError):
            return math.nan


def _value_of(leaf: Any) -> float:
    value = leaf(exception=False)
    return float(value) if type(value) is float or isinstance(value, Real) else math.nan
