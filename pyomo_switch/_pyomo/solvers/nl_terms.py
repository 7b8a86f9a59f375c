"""The functions of a .nl file as a solver holds them: sums of terms with their factors folded.

Each term has its range over the variables' bounds, by Pyomo's interval arithmetic.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt import interval

from pyomo_switch._pyomo.solvers.nl_reader import Function, Program, Range

_ANY = -math.inf, math.inf
_PASSES = 3
_PLUS, _TIMES, _OVER, _POWER, _MINUS, _ROOT, _SUM = "o0", "o2", "o3", "o5", "o16", "o39", "o54"
_ARITIES = {"o35": 3} | dict.fromkeys([_PLUS, _TIMES, _OVER, _POWER, "o21", "o22", "o23", "o24"], 2)
_RANGES: dict[str, Callable[..., Any]] = {
    _TIMES: interval.mul,
    _OVER: lambda *ends: interval.div(*ends, feasibility_tol=0),
    _POWER: lambda *ends: interval.power(*ends, feasibility_tol=0),
    _ROOT: lambda low, high: (math.sqrt(max(low, 0)), math.sqrt(high)),
    "o15": interval.interval_abs,
    "o41": interval.sin,
    "o42": interval.log10,
    "o43": interval.log,
    "o44": interval.exp,
    "o46": interval.cos,
}


class Term(NamedTuple):
    """The coefficient times something between `low` and `high`."""

    coefficient: float
    low: float
    high: float
    column: int | None  # a variable in it. None for a constant

    @property
    def size(self) -> float:
        return abs(self.coefficient) * max(-self.low, self.high) if self.coefficient else 0.0


class Terms:
    """Reads functions. `inner` gathers the sums that it meets inside nonlinear operations."""

    def __init__(self, program: Program, bounds: list[Range]) -> None:
        self._values = [Term(1.0, *ends, column) for column, ends in enumerate(bounds)]
        self._named = dict(enumerate(program.named, len(bounds)))
        self.inner: list[list[Term]] = []

    def linear(self, function: Function) -> list[Term]:
        return [_times(c, [self._value(column)])[0] for column, c in function.linear if c]

    def nonlinear(self, function: Function) -> list[Term]:
        stack: list[list[Term]] = []
        count = 0
        for word in reversed(function.tree):
            if word[0] == "n":
                stack.append([Term(float(word[1:]), 1.0, 1.0, None)])
            elif word[0] == "v":
                stack.append([self._value(int(word[1:]))])
            elif word[0] == "o":
                count = count if word == _SUM else _ARITIES.get(word, 1)
                stack.append(self._applied(word, [stack.pop() for _ in range(count)]))
            else:
                count = int(word)
        return stack[0]

    def _value(self, index: int) -> Term:
        while len(self._values) <= index:  # a named expression uses only earlier ones
            named = self._named[len(self._values)]
            self._values.append(self._closed(self.linear(named) + self.nonlinear(named)))
        return self._values[index]

    def _applied(self, operator: str, parts: list[list[Term]]) -> list[Term]:
        if operator in (_PLUS, _SUM):
            return [term for part in parts for term in part]
        if operator == _MINUS:
            return _times(-1.0, parts[0])
        if operator == _TIMES:
            for number, other in (parts, parts[::-1]):
                if len(number) == 1 and number[0].column is None:
                    return _times(number[0].coefficient, other)
        first, last = self._closed(parts[0]), self._closed(parts[-1]) if parts[1:] else None
        column = last.column if last and first.column is None else first.column
        degrees = {_TIMES: (1.0, 1.0), _OVER: (1.0, -1.0), _ROOT: (0.5,)}.get(operator)
        if operator == _POWER and last and last.column is None:
            degrees = last.coefficient, 0.0
        if not degrees:  # a function sees a lone term as part of a number near 1
            self.inner += [[*part, Term(1.0, 1.0, 1.0, None)] for part in parts if len(part) == 1]
        factor = 1.0
        ends: list[float] = []
        try:
            for term, degree in zip(filter(None, (first, last)), degrees or (0, 0), strict=False):
                outside = abs(term.coefficient) if degree else 1.0
                factor *= outside**degree
                ends += span(_times(1 / outside, [term]))
            low, high = _RANGES[operator](*ends)
            return [Term(factor, low, high, column)]
        except (KeyError, ArithmeticError, TypeError, ValueError, PyomoException):
            return [Term(1.0, *_ANY, column)]

    def _closed(self, terms: list[Term]) -> Term:
        """The sum as one term, whose coefficient is the largest of theirs."""
        if len(terms) == 1:
            return terms[0]
        self.inner.append(terms)
        varying = [term for term in terms if term.column is not None] or terms
        factor = max(abs(term.coefficient) for term in terms) or 1.0
        low, high = span(terms)
        return Term(factor, low / factor, high / factor, varying[0].column)


def span(terms: list[Term]) -> Range:
    """The range of their sum."""
    low = high = 0.0
    for coefficient, least, most, _ in terms:
        if coefficient:
            low += coefficient * (least if coefficient > 0 else most)
            high += coefficient * (most if coefficient > 0 else least)
    return (low, high) if low <= high else _ANY


def implied_bounds(program: Program) -> list[Range]:
    """The bounds, narrowed by a few passes over the rows. They are for judging sizes only."""
    bounds = list(program.bounds)
    for _ in range(_PASSES):
        reader = Terms(program, bounds)
        for row, (low, high) in zip(program.rows, program.limits, strict=True):
            linear = reader.linear(row)
            terms = linear + reader.nonlinear(row)
            for sign, limit in ((1, high), (-1, -low)):
                least = [span(_times(sign, [term]))[0] for term in terms]
                endless = least.count(-math.inf)
                total = sum(each for each in least if each > -math.inf)
                for term, own in zip(linear, least, strict=False):
                    if limit < math.inf and endless == (own == -math.inf):
                        others = total if endless else total - own
                        slack = 1e-12 * abs(total)  # against rounding
                        _narrow(bounds, term, sign, limit - others + slack)
    return bounds


def _narrow(bounds: list[Range], term: Term, sign: int, most: float) -> None:
    """So that sign * term is at most this."""
    assert term.column is not None
    (low, high), end = bounds[term.column], most / (sign * term.coefficient)
    if low <= end <= high:
        bounds[term.column] = (low, end) if sign * term.coefficient > 0 else (end, high)


def _times(factor: float, terms: list[Term]) -> list[Term]:
    return [Term(factor * each, low, high, column) for each, low, high, column in terms]
