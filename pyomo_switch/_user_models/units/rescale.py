"""Chooses a unit for each variable, row and argument of a function, and rewrites a model in them.

A global solver gives each subexpression a variable with absolute tolerances, so scaling whole rows
is not enough: (1e9 x)**2 becomes 1e18 x**2, whose factor then cancels against the row's unit.
Units are powers of two, so that no digit is lost, and are 1 wherever the numbers are ordinary.
"""

import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import SumExpression, replace_expressions
from pyomo.gdp import Disjunct

from pyomo_switch._pyomo.formulation.inspection import the_objective
from pyomo_switch._pyomo.solvers.scaling import given_factors, set_factor
from pyomo_switch._user_models.feasibility import evaluate
from pyomo_switch._user_models.units.anchors import (
    RESIDUE,
    Origins,
    RangedRow,
    anchors,
    find_origins,
)
from pyomo_switch._user_models.units.sizes import estimate_sizes
from pyomo_switch._user_models.units.sums import Operation, Sum, SumReader

# Sizes between the first two are ordinary, and keep their units. Others are brought to the third.
_SMALL, _LARGE, _TYPICAL = 2.0**-4, 2.0**10, 2.0**3
_LARGE_IN_A_FUNCTION = 2.0**6  # as it may be raised to a power
_LARGE_EXPONENT = 10.0
_FAR = 2.0**7  # times its size: a variable this far from 0 is measured from its origin
_ROUNDING = 1e-15  # of the offsets that cancel in a sum
_INSIDE = pyo.Block, Disjunct


@dataclass(frozen=True)
class Units:
    """The rescaled model's units, in the user's. What is not listed is as it was."""

    variables: Any  # each with its origin and its unit
    rows: Any
    cost: float
    objective: Any  # the user's own, digit for digit, of the rescaled variables

    def users_value(self, variable: Any) -> float:
        origin, unit = self.variables.get(variable, (0, 1))
        return origin + unit * variable.value


def rescale(model: Any) -> Units:
    """Rewrite the model in place, inside its disjuncts too."""
    objective, reader, rows = the_objective(model), SumReader(), []
    for row in model.component_data_objects(pyo.Constraint, active=True, descend_into=_INSIDE):
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        rows.append(RangedRow(row, low, reader.read(body), high))
    cost = reader.read(objective.expr)
    factors = given_factors(model)
    given = [(part, 1 / abs(factor)) for part, factor in factors if part.is_variable_type()]
    arguments = [RangedRow(None, 0, a, 0) for each in reader.operations for a in each.arguments]
    origins = find_origins(rows + arguments)
    sizes = estimate_sizes(rows, cost, reader.operations, origins, given)
    rewriter = _Rewriter(model, sizes, origins, reader.operations)
    variables, row_units = rewriter.variable_units, ComponentMap()
    for row in rows:
        unit = rewriter.row_unit(row)
        if unit != 1 or rewriter.changes(row.body):
            row_units[row.constraint] = unit
            row.constraint.set_value(rewriter.write_row(row, unit))
    substitutes = {id(v): origin + unit * v for v, (origin, unit) in variables.items()}
    exact = replace_expressions(objective.expr, substitutes) if variables else objective.expr
    cost_unit = rewriter.cost_unit(cost)
    if cost_unit != 1 or rewriter.changes(cost):
        # A new one, as a constraint may refer to the old.
        rescaled = pyo.Objective(expr=rewriter.write(cost, cost_unit), sense=objective.sense)
        model.add_component(unique_component_name(model, "rescaled_cost"), rescaled)
        objective.deactivate()
    for variable, (origin, unit) in variables.items():
        _set_variable(variable, origin, unit)
    # Solvers still see what the user's own factors ask for.
    for part, factor in factors:
        unit = variables[part][1] if part in variables else row_units.get(part, 1.0)
        set_factor(model, part, factor * unit)
    return Units(variables, row_units, cost_unit, exact)


@dataclass(frozen=True)
class _Part:
    """A variable or an operation is `origin + factor * body`, and moves by about `size`."""

    body: Any
    factor: float
    size: float
    is_changed: bool
    origin: float = 0.0


class _Rewriter:
    def __init__(
        self,
        model: Any,
        sizes: list[tuple[Any, float]],
        origins: Origins,
        operations: list[Operation],
    ) -> None:
        self._model, self._origins = model, origins
        self._shared: Any = None
        self._parts: dict[int, _Part] = {}
        self.variable_units = ComponentMap()
        bare = {
            id(argument.terms[0][1])
            for operation in operations
            for argument in operation.arguments
            if len(argument.terms) == 1 and not argument.constant
        }
        sets = model.component_data_objects(pyo.SOSConstraint, descend_into=_INSIDE)
        in_sets = {id(variable) for sos in sets for variable in sos.get_variables()}
        for variable, size in sizes:
            origin, large = origins.get(id(variable), 0.0), _LARGE
            if id(variable) in bare:  # what counts there is its value, and not how far it moves
                size, large = max(size, abs(origin)), _LARGE_IN_A_FUNCTION
            if abs(origin) <= _FAR * size or id(variable) in in_sets:
                origin = 0.0
            unit = _unit(size, size, large)
            if variable.model() is not model:  # it was not copied, so it is still the user's
                origin, unit = 0.0, 1.0
            if is_changed := (origin, unit) != (0, 1):
                self.variable_units[variable] = origin, unit
            self._parts[id(variable)] = _Part(variable, unit, size, is_changed, origin)
        for operation in operations:
            self._parts[id(operation)] = self._rewritten(operation)

    def changes(self, total: Sum) -> bool:
        return any(self._part(atom).is_changed for _, atom in total.terms)

    def write(self, total: Sum, unit: float, less: float = 0.0) -> Any:
        """A Pyomo expression for (total - less) / unit."""
        parts = [(coefficient, self._part(atom)) for coefficient, atom in total.terms]
        terms = [_times(coefficient * part.factor / unit, part.body) for coefficient, part in parts]
        offsets = [coefficient * part.origin for coefficient, part in parts if part.origin]
        constant = total.constant - less + sum(offsets)
        if not terms or not abs(constant) <= _ROUNDING * sum(map(abs, offsets)):
            terms.append(constant / unit)
        return terms[0] if len(terms) == 1 else SumExpression(terms)

    def write_row(self, row: RangedRow, unit: float) -> tuple[Any, ...]:
        sides = row.low, row.high
        less = min((side for side in sides if side is not None), key=abs, default=0.0)
        low, high = (None if side is None else (side - less) / unit for side in sides)
        body = (
            self.write(row.body, unit, less) if row.body.terms else (row.body.source - less) / unit
        )
        return (body, low) if row.constraint.equality else (low, body, high)

    def row_unit(self, row: RangedRow) -> float:
        """That of its smallest term, so that no big M widens its tolerance.

        A term far below the continuous ones may be no more than noise. Between the two readings,
        the one nearer to the user's own unit is taken.
        """
        sizes, continuous = map(self._sizes, (row.body.terms, row.body.continuous_terms))
        if not sizes:
            return _unit_of_numbers(row)
        largest, flowing = max(sizes), max(continuous, default=0.0)
        sizes += [value for value, _ in anchors(row, self._origins)] if continuous else []
        smallest = min(size for size in sizes if size > RESIDUE * largest)
        # Taking out an offset leaves its rounding error, which must stay within tolerances.
        smallest = max(smallest, *(1e-7 * abs(c * self._part(a).origin) for c, a in row.body.terms))
        return _unit(max(smallest, 1e-6 * flowing), max(smallest, 1e-3 * flowing, 1e-9 * largest))

    def cost_unit(self, cost: Sum) -> float:
        """A first guess, until a solution shows the size of the cost."""
        sizes = self._sizes(cost.terms) or [1.0]
        largest = max(sizes)
        # An integer keeps its unit, and a big M divides its price, which must not get lost.
        steps = self._sizes([term for term in cost.terms if not term[1].is_continuous()])
        high = min([largest, *(100 * size for size in steps if size > RESIDUE * largest)])
        low, high = (max(size, 1e-6 * largest) for size in (min(sizes), high))
        return 1.0 if _unit(low, high) == 1 else _to_typical(max(low, 1e-3 * high))

    def _part(self, atom: Any) -> _Part:
        return self._parts.get(id(atom)) or _Part(atom, 1.0, 1.0, False)

    def _sizes(self, terms: list[tuple[float, Any]]) -> list[float]:
        sizes = (abs(coefficient) * self._part(atom).size for coefficient, atom in terms)
        return [size for size in sizes if 0 < size < math.inf]

    def _size(self, argument: Sum) -> float:
        return max([abs(argument.nearest_zero), *self._sizes(argument.terms)]) or 1.0

    def _rewritten(self, operation: Operation) -> _Part:
        node, arguments = operation.node, operation.arguments
        sizes = list(map(self._size, arguments))
        units, factor, size, shift = [1.0] * len(arguments), 1.0, 1.0, 0.0
        if operation.degrees or operation.function in ("log", "log10"):
            degrees = operation.degrees or (1.0,)
            units = [
                _unit(s, s, _LARGE_IN_A_FUNCTION) if d else 1.0
                for s, d in zip(sizes, degrees, strict=True)
            ]
        if operation.degrees:
            factor, size = (_power_product(each, operation.degrees) for each in (units, sizes))
        elif operation.function == "exp":
            shift = arguments[0].nearest_zero
            size = math.exp(min(max(shift, -600), 600))
            shift, factor = (math.log(size), size) if abs(shift) > _LARGE_EXPONENT else (0.0, 1.0)
        if not (shift or set(units) - {1.0} or any(map(self.changes, arguments))):
            return _Part(node, 1.0, size, False)
        written = (self.write(a, unit, shift) for a, unit in zip(arguments, units, strict=True))
        body = node.create_node_with_local_data(tuple(written))
        if not operation.degrees and units[0] != 1:
            body += getattr(math, str(operation.function))(units[0])
        return _Part(self._named(body) if operation.is_shared else body, factor, size, True)

    def _named(self, expression: Any) -> Any:
        """What was written once for many uses stays so."""
        if not expression.is_numeric_type():
            return expression
        if self._shared is None:
            self._shared = pyo.Expression(pyo.Any)
            self._model.add_component(unique_component_name(self._model, "rescaled"), self._shared)
        return self._shared.add(len(self._shared), expression)


def _unit(low: float, high: float, large: float = _LARGE) -> float:
    """For something whose size lies between `low` and `high`."""
    if low <= large and high >= _SMALL:
        return 1.0
    return _to_typical(high if high < _SMALL else low)


def _to_typical(size: float) -> float:
    return 2.0 ** round(math.log2(min(max(size, 1e-290), 1e290) / _TYPICAL))


def _unit_of_numbers(row: RangedRow) -> float:
    """For a row with no free variable. One number beside 0 may be noise from an earlier solve."""
    body = row.body.source
    terms = [*(body.args if isinstance(body, SumExpression) else [body]), row.low or row.high or 0]
    sizes = [size for term in terms if 0 < (size := abs(evaluate(term))) < math.inf]
    return _unit(max(sizes), max(sizes)) if len(sizes) > 1 else 1.0


def _power_product(numbers: list[float], degrees: tuple[float, ...]) -> float:
    logs = (degree * math.log2(number) for number, degree in zip(numbers, degrees, strict=True))
    return 2.0 ** min(sum(logs), 1000)


def _times(coefficient: float, body: Any) -> Any:
    return body if coefficient == 1 else coefficient * body


def _set_variable(variable: Any, origin: float, unit: float) -> None:
    numbers = *variable.bounds, variable.value
    low, high, value = (None if each is None else (each - origin) / unit for each in numbers)
    variable.domain, variable.bounds = pyo.Reals, (low, high)
    variable.set_value(value, skip_validation=True)
