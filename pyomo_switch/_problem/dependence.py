"""How a formula depends on its arguments, read off its operations without any numbers."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from pyomo_switch._problem.formula import Formula
from pyomo_switch._problem.terms import Arithmetic

KINKS = ("min", "max", "abs")


@dataclass(frozen=True)
class Slots:
    """Where each kind of name stands among a formula's arguments."""

    states: range
    inputs: range
    time: range
    series: range
    switches: range

    @classmethod
    def of(cls, states: int, inputs: int, series: int, switches: int) -> "Slots":
        ranges, first = [], 0
        for size in (states, inputs, 1, series, switches):
            ranges.append(range(first, first + size))
            first += size
        return cls(*ranges)

    @property
    def count(self) -> int:
        return self.switches.stop

    @property
    def chosen(self) -> list[int]:
        """What a solver chooses."""
        return [*self.states, *self.inputs, *self.switches]

    @property
    def given(self) -> range:
        return range(self.time.start, self.count)


@dataclass(frozen=True)
class Dependence(Arithmetic):
    """Of one value on some variables. The sets are of slots."""

    degree: float = 0  # as a polynomial in them; inf if it is none
    reads: frozenset[int] = frozenset()
    slopes_read: frozenset[int] = frozenset()  # what their coefficients depend on, at degree 1

    def __call__(self, _table: Any) -> "Dependence":
        return self

    def __add__(self, other: Any) -> "Dependence":
        other = _lifted(other)
        degree, reads = max(self.degree, other.degree), self.reads | other.reads
        return Dependence(degree, reads, self.slopes_read | other.slopes_read)

    def __mul__(self, other: Any) -> "Dependence":
        other = _lifted(other)
        higher, lower = (self, other) if self.degree >= other.degree else (other, self)
        slopes = higher.slopes_read | lower.reads if higher.degree else frozenset()
        return Dependence(self.degree + other.degree, self.reads | other.reads, slopes)


def _lifted(value: Any) -> Dependence:
    return value if isinstance(value, Dependence) else Dependence()


def dependence(
    formula: Formula, slots: Slots, variables: Collection[int], piecewise: bool = False
) -> Dependence:
    """Of all outputs together. If `piecewise`, min, max and abs keep the degree of their parts."""

    def call(name: str, first: Any, second: Any = None) -> Dependence:
        both = _lifted(first) + second
        if name == "div" and not _lifted(second).degree:
            return _lifted(first) * second
        if name == "pow" and isinstance(second, float) and second in (1.0, 2.0):
            return first if second == 1 else first * first
        if not both.degree or (piecewise and name in KINKS):
            return both
        return Dependence(math.inf, both.reads)

    arguments = [Dependence(slot in variables, frozenset([slot])) for slot in range(slots.count)]
    return sum(formula.run(call, arguments), Dependence())
