"""Pyomo's expressions as a graph in which each part is read once, and data are folded together."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.expr import numeric_expr

from pyomo_switch._pyomo.solvers.patterns.data import MINUS_ONE, ONE, ZERO, Data
from pyomo_switch._pyomo.solvers.patterns.structure import FUNCTIONS, PRODUCT, SUM, VARIABLE

_DEEPEST = 100  # each level takes two or three of the 1,000 frames that Python allows
_SPELLINGS = {"abs": ("fabs", 1.0), "log10": ("log", 1 / math.log(10))}  # and a factor
_SAFE_EVERYWHERE = {PRODUCT, "fabs", "sin", "cos", "atan", "tanh"}


class UnreadError(Exception):
    """The model has something that only the .nl writer can take, or refuse by name."""


class _TooDeepError(Exception):
    """Holds the expression at which reading stopped."""


class Node:
    """A value that depends on a free variable. An operand is a Node or a datum.

    `kind` is VARIABLE, SUM, PRODUCT, "div", "pow", one of FUNCTIONS, or a literal exponent. A sum
    has a datum in `weights` for each operand. `size` counts the nodes as if none were shared.
    """

    __slots__ = ("is_watched", "kind", "may_fail", "operands", "size", "weights")

    def __init__(self, kind: str | float, operands: Any, weights: Any = ()) -> None:
        self.kind, self.operands, self.weights = kind, operands, weights
        self.size, self.may_fail, self.is_watched = 1, False, False
        for operand in operands:
            if type(operand) is Node:
                self.size += operand.size
                self.may_fail |= operand.may_fail


Operand = Node | int


class Graph:
    """Reads expressions, and notes all that the reading depends on.

    To Pyomo 0 * log(x) is 0 and sqrt(0 * x) has the slope 0, where a solver would get NaN. So
    `watched` gathers the data that must not be 0 for this reason. Where some are, read again on the
    same `data`, with those as `zeros`: what they multiply is then left out.
    """

    def __init__(self, data: Data, scale_of: Callable[[Any], float], zeros: set[int]) -> None:
        self.data = data
        self.free: dict[Node, tuple[Any, float]] = {}  # the variable and its scaling factor
        self.fixed: list[Any] = []
        self.named: list[tuple[Any, Any]] = []  # each named expression, and what it holds
        self.watched: set[int] = set()
        self._scale_of, self._zeros = scale_of, {ZERO, *zeros}
        self._known: dict[int, Operand] = {}
        self._alive: list[Any] = []  # lest the id of an expression pass to another
        self._readers: dict[type, Callable[[Any], Operand]] = {}
        self._depth = 0

    def read(self, expression: Any) -> Operand:
        """Recursion is the quickest way. Where it would go too deep, that part is read first."""
        self._alive.append(expression)
        waiting = [expression]
        while waiting:
            try:
                self._depth = 0
                found = self._read(waiting[-1])
                waiting.pop()
            except _TooDeepError as error:
                waiting += error.args
        return found

    def _read(self, expression: Any) -> Operand:
        kind = type(expression)
        if kind in native_numeric_types:
            return self.data.literal(expression)
        if (found := self._known.get(id(expression))) is None:
            if (reader := self._readers.get(kind)) is None:
                reader = self._readers[kind] = self._reader_for(expression)
            if self._depth == _DEEPEST:
                raise _TooDeepError(expression)
            self._depth += 1
            found = self._known[id(expression)] = reader(expression)
            self._depth -= 1
        return found

    def _reader_for(self, expression: Any) -> Callable[[Any], Operand]:
        if type(expression) in native_types or not expression.is_numeric_type():
            raise UnreadError
        if not expression.is_expression_type():
            return self._variable if expression.is_potentially_variable() else self.data.source
        if expression.is_named_expression_type():
            return self._named
        for kind, reader in (
            (numeric_expr.SumExpression, self._sum),
            (numeric_expr.NegationExpression, self._negation),
            (numeric_expr.ProductExpression, self._product),
            (numeric_expr.DivisionExpression, self._quotient),
            (numeric_expr.PowExpression, self._power),
            (numeric_expr.UnaryFunctionExpression, self._function),
        ):
            if isinstance(expression, kind):
                return reader
        raise UnreadError

    def _variable(self, variable: Any) -> Operand:
        if variable.fixed:
            self.fixed.append(variable)
            return self.data.source(variable)
        node, scale = Node(VARIABLE, ()), self._scale_of(variable)
        self.free[node] = variable, scale
        return self._times(self.data.literal(1 / scale), node)

    def _named(self, expression: Any) -> Operand:
        self.named.append((expression, expression.arg(0)))
        return self._read(expression.arg(0))

    def _sum(self, expression: Any) -> Operand:
        read, terms = self._read, []
        for term in expression.args:
            if type(term) is numeric_expr.MonomialTermExpression:  # most of a large model
                weight, variable = term.args
                if type(weight) is float:
                    terms.append((self.data.literal(weight), read(variable)))
                    continue
            terms.append((ONE, read(term)))
        return self._weighted(terms)

    def _negation(self, expression: Any) -> Operand:
        return self._times(MINUS_ONE, self._read(expression.arg(0)))

    def _product(self, expression: Any) -> Operand:
        first, second = map(self._read, expression.args)
        if isinstance(first, int):
            return self._times(first, second)
        if isinstance(second, int):
            return self._times(second, first)
        (weight, first), (other, second) = _factored(first), _factored(second)
        product = self._operation(PRODUCT, first, second)
        return self._times(self.data.product(weight, other), product)

    def _quotient(self, expression: Any) -> Operand:
        above, below = map(self._read, expression.args)
        if isinstance(below, int):
            return self._times(self.data.derived(operator.truediv, ONE, below), above)
        weight, rest = (above, ONE) if isinstance(above, int) else _factored(above)
        return self._times(weight, self._operation("div", rest, below))

    def _power(self, expression: Any) -> Operand:
        base, exponent = map(self._read, expression.args)
        if not isinstance(exponent, int):
            return self._operation("pow", base, exponent)
        if isinstance(base, int):
            return self.data.derived(math.pow, base, exponent)
        # At a base of 0, the general formulas for the derivatives fail for the exponents 0 and 1.
        less_one = self.data.total(exponent, MINUS_ONE)
        if exponent in self._zeros:
            return ONE
        if less_one in self._zeros:
            return base
        if self.data.is_literal[exponent] and math.isfinite(self.data.values[exponent]):
            return self._operation(self.data.values[exponent], base)
        self.watched.update((exponent, less_one))
        return self._operation("pow", base, exponent)

    def _function(self, expression: Any) -> Operand:
        name, weight = _SPELLINGS.get(expression.getname(), (expression.getname(), 1.0))
        if name not in FUNCTIONS:
            raise UnreadError
        operand = self._read(expression.arg(0))
        if isinstance(operand, int):
            operand = self.data.derived(getattr(math, name), operand)
        else:
            operand = self._operation(name, operand)
        return self._times(self.data.literal(weight), operand)

    def _times(self, weight: int, operand: Operand) -> Operand:
        if isinstance(operand, int):
            return self.data.product(weight, operand)
        weight, node = self._term(weight, operand)
        return ZERO if weight == ZERO else node if weight == ONE else Node(SUM, (node,), (weight,))

    def _weighted(self, terms: Iterable[tuple[int, Operand]]) -> Operand:
        """The sum of weight * operand, with all its data in one last term."""
        data, constant, weights, operands = self.data, ZERO, [], []
        for weight, operand in terms:
            if isinstance(operand, int):
                constant = data.total(constant, data.product(weight, operand))
                continue
            weight, operand = self._term(weight, operand)
            if weight != ZERO:
                weights.append(weight)
                operands.append(operand)
        if not operands:
            return constant
        if constant != ZERO:
            return Node(SUM, [*operands, constant], [*weights, ONE])
        return operands[0] if weights == [ONE] else Node(SUM, operands, weights)

    def _term(self, weight: int, node: Node) -> tuple[int, Node]:
        """The same product, with the node's own factor in the weight. That is ZERO if dropped."""
        if node.kind == SUM and len(node.operands) == 1:
            weight, node = self.data.product(weight, node.weights[0]), node.operands[0]
        if weight in self._zeros:
            return ZERO, node
        if node.may_fail:
            self.watched.add(weight)
        return weight, node

    def _operation(self, kind: str | float, *operands: Operand) -> Node:
        node = Node(kind, operands)
        natural = isinstance(kind, float) and kind.is_integer() and kind > 0
        node.may_fail |= not (natural or kind in _SAFE_EVERYWHERE)
        waiting = [node] if node.may_fail else []
        while waiting:
            inner = waiting.pop()
            if not inner.is_watched:
                inner.is_watched = True
                self.watched.update(inner.weights)
                waiting += [operand for operand in inner.operands if type(operand) is Node]
        return node


def _factored(node: Node) -> tuple[int, Node]:
    """A datum, and the rest. With the data outside, more terms are alike."""
    if node.kind == SUM and len(node.operands) == 1:
        return node.weights[0], node.operands[0]
    return ONE, node
