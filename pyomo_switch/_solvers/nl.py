"""A Pyomo model as .nl text, and a solver's numbers back into the model."""

import io
import os
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.repn.plugins.nl_writer import NLWriter

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError
from pyomo_switch._solvers.functions import lacking, without_functions
from pyomo_switch._solvers.outcome import START_SEGMENT

_NUDGE = 1e-6

# Pyomo's writer pauses the garbage collector through a stack that all threads share.
_writing = threading.Lock()


def _unlock_after_fork() -> None:
    global _writing
    _writing = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_after_fork)


class ContradictionError(Exception):
    """A constant constraint or a pair of bounds cannot hold, whatever the solver does."""


@dataclass(frozen=True)
class NLModel:
    """The text, and what its columns and rows stand for. Scaling follows `scaling_factor`."""

    text: str
    variables: list[Any]
    constraints: list[Any]
    maximize: bool
    variable_scales: list[float]
    constraint_scales: list[float]
    objective_scale: float
    libraries: list[str]  # of external functions

    def start(self) -> list[float] | None:
        """The variables' values, if all have one."""
        if any(variable.value is None for variable in self.variables):
            return None
        return [v.value * s for v, s in zip(self.variables, self.variable_scales, strict=True)]

    def unscaled_values(self, values: list[float]) -> list[tuple[Any, float]]:
        columns = zip(self.variables, values, self.variable_scales, strict=True)
        return [(variable, value / scale) for variable, value, scale in columns]

    def unscaled_duals(self, duals: list[float]) -> list[tuple[Any, float]]:
        rows = zip(self.constraints, duals, self.constraint_scales, strict=True)
        return [(row, dual * scale / self.objective_scale) for row, dual, scale in rows]


def write_nl(model: Any, solver: str, is_executable: bool, budget: Budget) -> NLModel:
    """Write `model` in the part of the format that this solver reads, or refuse it by name."""
    text, info = _write(model, solver, budget)
    if len(info.objectives) > 1:
        names = ", ".join(objective.name for objective in info.objectives[:5])
        raise InputError(f"the model has several active objectives ({names}); keep one active")
    _refuse_unreadable(text, info, solver, is_executable)
    constraints = info.constraints
    if missing := lacking(text, solver, is_executable):
        rewritten, originals = without_functions(_Timed(model, budget), missing, solver)
        text, info = _write(rewritten, solver, budget)
        constraints = [originals.get(row, row) for row in info.constraints]
    for variable in info.variables:
        low, high = variable.bounds
        if low is not None and high is not None and low > high:
            raise ContradictionError(f"the bounds of {variable.name} cross: {low} > {high}")
    scaling = info.scaling
    scales = scaling.variables if scaling else [1.0] * len(info.variables)
    if is_executable:
        text = _with_start_inside(text, info.variables, scales)
    elif solver != "scip":
        text = _without_suffixes(text)
    return NLModel(
        text=text,
        variables=info.variables,
        constraints=constraints,
        maximize=any(objective.sense == pyo.maximize for objective in info.objectives),
        variable_scales=scales,
        constraint_scales=scaling.constraints if scaling else [1.0] * len(constraints),
        objective_scale=scaling.objectives[0] if scaling and info.objectives else 1.0,
        libraries=info.external_function_libraries,
    )


class _Timed:
    """A model whose walk over its constraints ends when the budget does."""

    def __init__(self, model: Any, budget: Budget) -> None:
        self._model, self._budget = model, budget

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def component_data_objects(self, *args: Any, **kwargs: Any) -> Iterator[Any]:
        for component in self._model.component_data_objects(*args, **kwargs):
            self._budget.require_time()
            yield component


def _write(model: Any, solver: str, budget: Budget) -> tuple[str, Any]:
    stream = io.StringIO()
    budget.require_time()
    # Scaling factors are looked up by the identity of the model, so no stand-in will do.
    is_scaled = any(s.local_name == "scaling_factor" for s in model.component_objects(pyo.Suffix))
    sets = model.component_data_objects(pyo.SOSConstraint, active=True)
    try:
        with _writing:
            info = NLWriter().write(
                model if is_scaled else _Timed(model, budget),
                stream,
                linear_presolve=False,
                # The writer fails on a member of an SOS that appears nowhere else.
                export_nonlinear_variables=[v for sos in sets for v in sos.get_variables()],
                # Couenne takes named expressions for free variables, and finds false optima.
                export_defined_variables=solver != "couenne",
            )
    except InfeasibleConstraintException as error:
        raise ContradictionError(str(error)) from None
    except (ValueError, ArithmeticError, PyomoException) as error:
        raise InputError(f"the model cannot be handed to a solver: {error}") from error
    return stream.getvalue(), info


def _refuse_unreadable(text: str, info: Any, solver: str, is_executable: bool) -> None:
    if solver == "ipopt" and (free := [v.name for v in info.variables if v.is_integer()]):
        raise InputError(
            f"ipopt would ignore that {free[0]} is an integer ({len(free)} such variables are "
            "free). Fix them, relax them with switch.regularize, or use bonmin or scip."
        )
    if info.external_function_libraries and (solver == "couenne" or not is_executable):
        function = re.search(r"^F\d+ \S+ \S+ (\S+)", text, re.MULTILINE)
        raise InputError(
            f"{solver} cannot call the external function {function[1] if function else ''}. "
            "Only the ipopt and bonmin executables can: run `idaes get-extensions`."
        )
    if solver != "scip" and re.search(r"\nS\d+ \d+ sosno\n", text):
        raise InputError(f"{solver} is not given SOS constraints here; use scip")


def _without_suffixes(text: str) -> str:
    """CasADi reads no suffixes. They are hints, once SOS constraints have been refused."""
    return re.sub(r"\nS\d+ \d+ [^\n]*(\n\d[^\n]*)*", "", text)


def _with_start_inside(text: str, variables: list[Any], scales: list[float]) -> str:
    """Executables give up if a slope is undefined at the start, as that of sqrt is at 0."""
    lines = []
    for column, (variable, scale) in enumerate(zip(variables, scales, strict=True)):
        start, (low, high) = variable.value or 0.0, variable.bounds
        room = 1.0 if low is None or high is None else min(1.0, high - low)
        if low is not None and start <= low:
            start = low + _NUDGE * room
        elif high is not None and start >= high:
            start = high - _NUDGE * room
        lines.append(f"{column} {float(start * scale)!r}\n")
    return START_SEGMENT.sub(f"\nx{len(lines)}\n{''.join(lines)}", text)
