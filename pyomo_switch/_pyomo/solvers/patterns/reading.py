"""A whole model as patterns. It is read again only when more than its numbers has changed."""

import math
import operator
import pickle
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.base.suffix import SuffixFinder
from pyomo.repn.util import categorize_valid_components

from pyomo_switch._budget import Budget
from pyomo_switch._pyomo.solvers.nl import refuse_complementarity
from pyomo_switch._pyomo.solvers.outcome import NUMBERS_FILE, STRUCTURE_FILE
from pyomo_switch._pyomo.solvers.patterns.data import Data
from pyomo_switch._pyomo.solvers.patterns.graph import Graph, UnreadError
from pyomo_switch._pyomo.solvers.patterns.grouping import Grouping
from pyomo_switch._pyomo.solvers.patterns.structure import OBJECTIVE, Numbers, Values
from pyomo_switch._pyomo.solvers.turns import collector_paused
from pyomo_switch._pyomo.solvers.written import Written, start_of

_KINDS = {pyo.Block, pyo.Objective, pyo.Constraint, pyo.Suffix}  # of those that can be deactivated
_TOLERANCE = 1e-8  # by which Pyomo's writer lets a constant pass its limits

# A component refers to its model only weakly, so a reading does not keep that alive.
_readings: weakref.WeakKeyDictionary[Any, "_Reading"] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True)
class PatternModel(Written):
    structure: bytes  # pickled, and so also what the child knows it by
    numbers: Numbers

    @property
    def files(self) -> dict[str, bytes]:
        return {STRUCTURE_FILE: self.structure, NUMBERS_FILE: pickle.dumps(self.numbers)}

    @property
    def has_tiny_numbers(self) -> bool:
        sizes = np.abs(self.numbers.values)
        return bool(((sizes > 0) & (sizes < 1e-6)).any())

    def starting_at(self, values: list[float]) -> "PatternModel":
        start = np.multiply(values, self.variable_scales)
        return replace(self, numbers=replace(self.numbers, start=start))


def as_patterns(model: Any, takes_integers: bool, budget: Budget) -> PatternModel | None:
    """The model with its present numbers. None leaves it to the .nl writer.

    That is for functions and components that patterns lack, and for any fault in the model, which
    the writer then names.
    """
    refuse_complementarity(model)
    if categorize_valid_components(model, active=True, valid=_KINDS)[1]:
        return None
    parts = [*model.component_data_objects(pyo.Constraint, active=True)]
    objectives = [*model.component_data_objects(pyo.Objective, active=True)]
    if len(objectives) > 1:
        return None
    suffixes = model.component_objects(pyo.Suffix, active=True)
    exported = {suffix.local_name for suffix in suffixes if suffix.export_enabled() and suffix}
    if "sosno" in exported:  # SOS constraints, written by hand
        return None
    scale_of = _scaling(model) if "scaling_factor" in exported else lambda _: 1.0
    try:
        reading = _readings.pop(model, None)
        if not (reading and reading.holds_for(parts, objectives, scale_of)):
            data, zeros = Data(), set[int]()
            with collector_paused():
                reading = _Reading(parts, objectives, scale_of, data, zeros, budget)
                while more := reading.harmful_zeros():
                    zeros = zeros | more
                    reading = _Reading(parts, objectives, scale_of, data, zeros, budget)
        _readings[model] = reading
        return reading.with_numbers(takes_integers)
    except (UnreadError, ValueError, PyomoException):
        return None


def _scaling(model: Any) -> Callable[[Any], float]:
    """Each part's factor, as `harmless_factors` would leave it for the writer."""
    finder = SuffixFinder("scaling_factor", 1.0, model)

    def scale_of(part: Any) -> float:
        if part.is_variable_type() and not part.is_continuous():
            return 1.0
        factor = finder.find(part)
        if not (isinstance(factor, Real) and 0 < abs(float(factor)) < math.inf):
            raise UnreadError
        return float(factor)

    return scale_of


class _Reading:
    def __init__(
        self,
        rows: list[Any],
        objectives: list[Any],
        scale_of: Callable[[Any], float],
        data: Data,
        zeros: set[int],
        budget: Budget,
    ) -> None:
        graph, grouping = Graph(data, scale_of, zeros), Grouping(data)
        self._written_as = _written_as(rows, objectives)
        self._rows, self._row_scales = rows, list(map(scale_of, rows))
        ends = []  # for each row the data of its lower limit, its constant and its upper limit
        for number, (row, scale) in enumerate(zip(rows, self._row_scales, strict=True)):
            budget.require_time()
            lower, body, upper = row.to_bounded_expression()
            low = graph.read(-math.inf if lower is None else lower)
            high = graph.read(math.inf if upper is None else upper)
            if not (isinstance(low, int) and isinstance(high, int)):
                raise UnreadError
            body = graph.read(0.0 if lower is None and upper is None else body)
            ends.append((low, grouping.add(number, data.literal(scale), body), high))
        self._ends = np.array(ends, dtype=int).reshape(-1, 3).T
        self._maximize = any(objective.sense == pyo.maximize for objective in objectives)
        self._objective_scale = abs(scale_of(objectives[0])) if objectives else 1.0
        weight = data.literal(-self._objective_scale if self._maximize else self._objective_scale)
        cost = graph.read(objectives[0].expr if objectives else 0.0)
        self._offset = grouping.add(OBJECTIVE, weight, cost)
        self._structure = grouping.structure(len(rows), budget)
        self._pickled = pickle.dumps(self._structure, pickle.HIGHEST_PROTOCOL)
        self._variables = [graph.free[node][0] for node in grouping.columns]
        self._variable_scales = [graph.free[node][1] for node in grouping.columns]
        # The graph itself is large, and no longer needed.
        self._data, self._fixed, self._named = data, graph.fixed, graph.named
        self._watched, self._zeros = np.array([*graph.watched], dtype=int), [*zeros]
        self._values = data.refreshed()
        self._in_use = np.zeros(len(self._values), dtype=bool)
        for used in [self._offset, self._ends[1], self._structure.linear.weights]:
            self._in_use[used] = True
        for pattern in self._structure.patterns:
            self._in_use[pattern.data] = self._in_use[pattern.weights] = True

    def holds_for(
        self, rows: list[Any], objectives: list[Any], scale_of: Callable[[Any], float]
    ) -> bool:
        """An expression cannot be changed, only replaced. So the same object is the same sum."""
        written_as = _written_as(rows, objectives)
        same = (
            len(written_as) == len(self._written_as)
            and all(map(operator.is_, written_as, self._written_as))
            and self._maximize == any(objective.sense == pyo.maximize for objective in objectives)
            and all(named.arg(0) is held for named, held in self._named)
            and all(variable.fixed for variable in self._fixed)
            and not any(variable.fixed for variable in self._variables)
            and list(map(scale_of, self._variables)) == self._variable_scales
            and list(map(scale_of, rows)) == self._row_scales
            and all(abs(scale_of(objective)) == self._objective_scale for objective in objectives)
        )
        if same:
            self._values = self._data.refreshed()
        return same and not (self.harmful_zeros() or self._values[self._zeros].any())

    def harmful_zeros(self) -> set[int]:
        return set(self._watched[self._values[self._watched] == 0].tolist())

    def with_numbers(self, takes_integers: bool) -> PatternModel:
        """Raises UnreadError for numbers that no solver should be given."""
        if not (np.isfinite(self._values[self._in_use]).all() and self._fixed_within_bounds()):
            raise UnreadError
        has_terms, in_a_term = self._alive()
        limits = self._limits(has_terms)
        is_integer = [not variable.is_continuous() for variable in self._variables]
        for column in np.flatnonzero(is_integer).tolist():
            if not (takes_integers and self._variables[column].is_integer()):
                raise UnreadError
        bounds = _scaled(_bounds_of(self._variables), self._variable_scales)
        if not (in_a_term.any() and _are_ranges(bounds) and _are_ranges(limits)):
            raise UnreadError
        start = np.multiply([start_of(v) or 0.0 for v in self._variables], self._variable_scales)
        # A variable that only zeros multiply stays where it is, if it can.
        resting = np.clip(np.where(is_integer, np.round(start), start), *bounds)
        held = ~in_a_term & (~np.array(is_integer) | (resting == np.round(resting)))
        bounds[:, held] = start[held] = resting[held]
        offset = float(self._values[self._offset])
        return PatternModel(
            variables=self._variables,
            constraints=self._rows,
            maximize=self._maximize,
            variable_scales=self._variable_scales,
            constraint_scales=self._row_scales,
            objective_scale=self._objective_scale,
            structure=self._pickled,
            numbers=Numbers(self._values, offset, limits, bounds, start, tuple(is_integer)),
        )

    def _fixed_within_bounds(self) -> bool:
        values = np.array([variable.value for variable in self._fixed], dtype=float)
        return _may_be_zero(_bounds_of(self._fixed) - values)

    def _alive(self) -> tuple[Any, Any]:
        """Which rows have a term whose weight is not 0, and which columns are in such a term."""
        structure, linear = self._structure, self._structure.linear
        rows, columns = np.zeros(structure.rows + 1, bool), np.zeros(structure.columns, bool)
        counts = linear.coefficients(self._values) != 0
        rows[linear.rows[counts]] = columns[linear.columns[counts]] = True
        for pattern in structure.patterns:
            counts = self._values[pattern.weights] != 0
            rows[pattern.rows[counts]] = columns[pattern.columns[counts.any(axis=1)]] = True
        return rows[:OBJECTIVE], columns

    def _limits(self, has_terms: Any) -> Values:
        """A row with no terms is checked here. Ipopt would count it as one equation too many."""
        low, constant, high = self._values[self._ends]
        limits = _scaled(np.array([low, high]), self._row_scales) - constant
        if not _may_be_zero(limits[:, ~has_terms]):
            raise UnreadError
        return np.where(has_terms, limits, [[-math.inf], [math.inf]])


def _written_as(rows: list[Any], objectives: list[Any]) -> list[Any]:
    parts = [*rows, *objectives]
    return [*parts, *(part.expr for part in parts)]


def _bounds_of(variables: list[Any]) -> Values:
    given = np.array([variable.bounds for variable in variables], dtype=float).reshape(-1, 2)
    return np.where(np.isnan(given), [-math.inf, math.inf], given).T  # NaN was None


def _may_be_zero(ends: Values) -> bool:
    return bool(((ends[0] <= _TOLERANCE) & (ends[1] >= -_TOLERANCE)).all())


def _scaled(ends: Values, scales: list[float]) -> Values:
    return np.where(np.greater(scales, 0), ends, ends[::-1]) * scales


def _are_ranges(ends: Values) -> bool:
    low, high = ends
    return bool(((low <= high) & (low < math.inf) & (high > -math.inf)).all())
