"""A private copy of a user's model, as a minimisation in good units and without disjunctions."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numvalue import is_constant

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError, shown
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.scaled_solve import solve_scaled, with_defaults
from pyomo_switch._pyomo.formulation.inspection import (
    free_variables,
    has_logic,
    round_bounds_inwards,
    the_objective,
)
from pyomo_switch._pyomo.solvers import Outcome, is_global
from pyomo_switch._pyomo.solvers.nl import refuse_complementarity
from pyomo_switch._pyomo.solvers.scaling import set_factor
from pyomo_switch._user_models.components import assign, clipped, clone, deactivated
from pyomo_switch._user_models.feasibility import (
    Point,
    Requirements,
    Violation,
    bound_violations,
    integrality_violations,
)
from pyomo_switch._user_models.reformulation import logic
from pyomo_switch._user_models.reformulation.domains import clear_of_bounds
from pyomo_switch._user_models.reformulation.doubts import doubts
from pyomo_switch._user_models.reformulation.tightening import (
    bound_integers,
    tighten_for_disjunctions,
)
from pyomo_switch._user_models.scaled_cost import ScaledCost
from pyomo_switch._user_models.units.rescale import rescale

T = TypeVar("T")

# Ipopt's own tolerances: on a model that is only roughly scaled, tighter ones are lost in rounding.
USUAL_IPOPT = {"tol": 1e-8, "compl_inf_tol": 1e-4}
# A big M divides a binary's price. With its usual 1e-7, SCIP loses that and cuts off the optimum.
_STRICT_SCIP = {"numerics/dualfeastol": 1e-9}


class WorkingCopy:
    """Solvers work on `model`. Only `load` changes the `original`.

    `as_written` holds the requirements as the user wrote them, on which solutions are checked, and
    `as_solved` the same after disjunctions have been reformulated. Both, and all values, are in
    the copy's units. Only costs are in the user's.
    """

    def __init__(self, original: Any, budget: Budget, hull: bool = False) -> None:
        if not isinstance(original, BlockData) or original.parent_block() is not None:
            raise InputError(
                f"model: found {shown(original)}; expected a whole Pyomo ConcreteModel."
            )
        if not original.is_constructed():
            raise InputError("model: found an AbstractModel; expected its create_instance().")
        refuse_complementarity(original)
        self.original, self._linear_solver = original, "highs"
        model, self._copies = clone(original)
        self.model = model
        implied = logic.make_explicit(model)
        self._units = units = rescale(model)
        self.as_written = Requirements(model)
        self.has_logic = has_logic(model)
        made = logic.Reformulation()
        if self.has_logic:
            tighten_for_disjunctions(model, budget.part(0.1))
            made = logic.reformulate(model, units.rows, hull)
        self.has_exact_hull = made.has_exact_hull
        self._arguments = made.arguments
        self.as_solved = Requirements(model) if self.has_logic else self.as_written
        booleans = [(b, logic.binary_of(b)) for b in logic.everywhere(model, pyo.BooleanVar)]
        objective = the_objective(model)
        self.sign = 1 if objective.sense == pyo.minimize else -1
        self.variables = free_variables(model)
        self.integers = [variable for variable in self.variables if not variable.is_continuous()]
        self._solved = ComponentSet(self.variables + implied)
        self._booleans = ComponentMap(
            (boolean, binary)
            for boolean, binary in booleans
            if binary is not None and not boolean.fixed
            if binary in self._solved or (binary.fixed and binary.value is not None)
        )
        for variable in self.integers:
            round_bounds_inwards(variable)
            set_factor(model, variable, 1.0)  # an integer is never scaled, even when relaxed
        for variable in self.variables:
            if variable.value is None or not math.isfinite(variable.value):
                variable.set_value(clipped(variable, 0.0), skip_validation=True)
        self.doubts = list(doubts(model, made.unproved_big_ms))
        self.start = [variable.value for variable in self.variables]
        self.block = block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "minimisation"), block)
        self.cost = ScaledCost(block, objective, units, self.as_written)
        objective.deactivate()

    @functools.cached_property
    def nonlinear_rows(self) -> list[Any]:
        return [row for row, _, body, _ in self.as_solved.rows_in_force() if not _is_linear(body)]

    @functools.cached_property
    def is_linear(self) -> bool:
        return not self.nonlinear_rows and _is_linear(self.cost.objective.expr)

    def by_linear_solver(self, solve: Callable[[str], T]) -> T:
        """Call `solve` with HiGHS's name, or with SCIP's if HiGHS refuses the model.

        It takes no SOS constraints, and Pyomo writes some linear rows as if they were not.
        """
        try:
            return solve(self._linear_solver)
        except InputError:
            if self._linear_solver == "scip":
                raise
            self._linear_solver = "scip"
            return solve("scip")

    def bound_integers(self, budget: Budget) -> None:
        """Give each unbounded integer the bounds that the constraints imply."""
        bound_integers(self.model, self.integers, budget)
        for variable in self.integers:
            round_bounds_inwards(variable)

    @functools.cached_property
    def decisions(self) -> Any:
        """The integers that the user wrote. The rest come from logic, and follow from these."""
        written = [self._copies[id(v)] for v in logic.everywhere(self.original, pyo.Var)]
        booleans = [self._copies[id(b)] for b in logic.everywhere(self.original, pyo.BooleanVar)]
        candidates = ComponentSet([*written, *map(logic.binary_of, booleans)])
        return ComponentSet(variable for variable in self.integers if variable in candidates)

    def take_values(self, values: dict[str, float]) -> None:
        """Take the values of another copy's variables, by name."""
        self._move_to([values.get(v.name, v.value) for v in self.variables])

    def solution(self) -> Point:
        """The current values with the integers rounded, checked on the model as it was written."""
        values = [v.value if v.is_continuous() else round(v.value) for v in self.variables]
        self._move_to(values)
        return self._checked(integrality_violations(self.integers), self.as_written.violations())

    def relaxed_point(self, values: list[float]) -> Point:
        """The values, checked on the reformulated model with no regard to integrality."""
        self._move_to(values)
        return self._checked(self.as_solved.violations())

    @contextlib.contextmanager
    def chosen_disjuncts_only(self) -> Iterator[None]:
        """Inside, the chosen disjuncts' constraints stand as written, in place of big-M rows."""
        replaced = []
        self.block.chosen = pyo.ConstraintList()
        if self.has_logic:
            chosen = {row: parts for row, *parts in self.as_written.rows_in_force()}
            replaced = [row for row, *_ in self.as_solved.rows_in_force() if row not in chosen]
            for row, (low, body, high) in chosen.items():
                if not row.active and not is_constant(body):
                    self.block.chosen.add((low, body, high))
        try:
            with deactivated(replaced):
                yield
        finally:
            self.block.del_component("chosen")

    def run(
        self, model: Any, options: Options, budget: Budget, warm: bool = False
    ) -> tuple[Outcome, float | None]:
        """Solve the copy or its relaxation: the outcome, and what it proved about the cost."""
        set_factor(model, the_objective(model), 1.0)  # it is scaled already
        with clear_of_bounds([] if is_global(str(options.solver)) else self._arguments):
            outcome, bound = solve_scaled(
                model,
                with_defaults(with_defaults(options, "ipopt", USUAL_IPOPT), "scip", _STRICT_SCIP),
                budget,
                size=self.cost.size,
                floor=self.cost.floor,
                warm=warm,
            )
        # Couenne falsely calls some stiff models infeasible, and here no search can audit that.
        doubted = self.doubts or (outcome.proved_infeasible and options.solver == "couenne")
        return outcome, None if doubted else bound

    def load(self, point: Point) -> None:
        """Put the point into the user's model. Nothing else there changes."""
        self._move_to(point.values)
        for variable in logic.everywhere(self.original, pyo.Var):
            if (copy := self._copies[id(variable)]) in self._solved:
                value = self._units.users_value(copy)
                value = clipped(variable, value) if variable.is_continuous() else value
                variable.set_value(value, skip_validation=True)
        for boolean in logic.everywhere(self.original, pyo.BooleanVar):
            if (copy := self._copies[id(boolean)]) in self._booleans:
                boolean.set_value(copy.value)

    def _move_to(self, values: list[float]) -> None:
        """Take these values, or the bounds that they pass. Booleans follow whole binaries."""
        assign(self.variables, list(map(clipped, self.variables, values)))
        for boolean, binary in self._booleans.items():
            if binary.value in (0, 1):
                boolean.set_value(bool(binary.value))

    def _checked(self, *violations: Iterable[Violation]) -> Point:
        found = chain(bound_violations(self.variables), *violations)
        worst = max(found, key=lambda pair: pair[0], default=(0.0, None))
        return Point([v.value for v in self.variables], self.cost.value, *worst)


def _is_linear(expression: Any) -> bool:
    return is_constant(expression) or expression.polynomial_degree() in (0, 1)
