"""A Pyomo model as .nl text, in the part of the format that a solver reads."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyomo.core as pyo
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.gdp import Disjunct
from pyomo.repn.plugins.nl_writer import NLWriter

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError
from pyomo_switch._pyomo.solvers.functions import lacking
from pyomo_switch._pyomo.solvers.outcome import MODEL_FILE, START_SEGMENT
from pyomo_switch._pyomo.solvers.rewritten_model import has_awkward_sos, rewrite_model
from pyomo_switch._pyomo.solvers.scaling import harmless_factors, is_scaled
from pyomo_switch._pyomo.solvers.turns import pyomo_turn
from pyomo_switch._pyomo.solvers.written import Written, start_of

_NUDGE = 1e-6
_TINY_NUMBER = re.compile(r"\de-(0[7-9]|[1-9]\d)")
# The writer refuses an InvalidNumber itself, except while some exception is being handled.
_NOT_FINITE = re.compile(r"(?:\nn| )[-+]?(nan|inf|InvalidNumber\(.*\))\s")

# A Job carries the starting multipliers, as the writer neither scales nor rewrites them fully.
_MULTIPLIERS = re.compile(r"\n(d\d+|S\d+ \d+ ipopt_z[LU]_in)(\n\d[^\n]*)*")


class ContradictionError(Exception):
    """A constant constraint or a pair of bounds cannot hold, whatever the solver does."""


@dataclass(frozen=True, kw_only=True)
class NLModel(Written):
    text: str

    @property
    def files(self) -> dict[str, bytes]:
        return {MODEL_FILE: self.text.encode()}

    @property
    def has_tiny_numbers(self) -> bool:
        return bool(_TINY_NUMBER.search(self.text))

    def starting_at(self, values: list[float]) -> "NLModel":
        return replace(self, text=_with_start(self.text, values, self.variable_scales))


def write_nl(
    model: Any,
    solver: str,
    is_executable: bool,
    budget: Budget,
    writer: Mapping[str, Any] | None = None,
) -> NLModel:
    """Write `model` in the part of the format that this solver reads, or refuse it by name.

    `writer` holds settings of Pyomo's NLWriter.
    """
    # Couenne takes named expressions for free variables, and finds false optima.
    settings = {"export_defined_variables": solver not in ("couenne", "highs"), **(writer or {})}
    text, info = _write(model, budget, settings)
    if not all(variable.is_continuous() for variable, _ in info.eliminated_vars):
        settings["linear_presolve"] = False  # it would let that integer be fractional
        text, info = _write(model, budget, settings)
    if len(info.objectives) > 1:
        names = ", ".join(objective.name for objective in info.objectives[:5])
        raise InputError(f"the model has several active objectives ({names}); keep one active")
    _refuse_unreadable(text, info, solver, is_executable)
    constraints, rewritten = info.constraints, None
    if (missing := lacking(text, solver, is_executable)) or has_awkward_sos(model):
        rewritten, originals = rewrite_model(_WithDeadline(model, budget), info, missing, solver)
        text, info = _write(rewritten, budget, settings)
        constraints = [originals.get(row, row) for row in info.constraints]
    for variable in info.variables:
        low, high = variable.bounds
        if low is not None and high is not None and low > high:
            raise ContradictionError(f"the bounds of {variable.name} cross: {low} > {high}")
    scaling = info.scaling
    scales = scaling.variables if scaling else [1.0] * len(info.variables)
    starts = list(map(_start_inside if is_executable else start_of, info.variables))
    text = _MULTIPLIERS.sub("", _with_start(text, starts, scales))
    if not is_executable and solver != "scip":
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
        eliminated=info.eliminated_vars,
        rewritten=rewritten,
    )


def write_for_any_solver(model: Any) -> tuple[str, Any]:
    """The text with no named expressions, and Pyomo's account of its rows and columns."""
    return _write(model, Budget(), {"export_defined_variables": False})


class _WithDeadline:
    """A model whose walk over its constraints ends when the budget does."""

    def __init__(self, model: Any, budget: Budget) -> None:
        self._model, self._budget = model, budget

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def component_data_objects(self, *args: Any, **kwargs: Any) -> Iterator[Any]:
        for component in self._model.component_data_objects(*args, **kwargs):
            self._budget.require_time()
            yield component


def _write(model: Any, budget: Budget, settings: Mapping[str, Any]) -> tuple[str, Any]:
    stream = io.StringIO()
    budget.require_time()
    refuse_complementarity(model)
    sets = model.component_data_objects(pyo.SOSConstraint, active=True)
    settings = {"linear_presolve": False, **settings}
    # The writer fails on a member of an SOS that appears nowhere else.
    settings["export_nonlinear_variables"] = [
        *(settings.get("export_nonlinear_variables") or ()),
        *(variable for sos in sets for variable in sos.get_variables()),
    ]
    try:
        with pyomo_turn(), harmless_factors(model):
            info = NLWriter().write(
                # Scaling factors are looked up by the model's identity, so no stand-in will do.
                model if is_scaled(model) else _WithDeadline(model, budget),
                stream,
                **settings,
            )
    except InfeasibleConstraintException as error:
        raise ContradictionError(str(error)) from None
    except InputError:
        raise
    except (ValueError, ArithmeticError, PyomoException) as error:
        raise InputError(f"the model cannot be handed to a solver: {error}") from error
    text = stream.getvalue()
    # The first line has the model's name, and a start that is no number is only left out.
    if found := _NOT_FINITE.search(START_SEGMENT.sub("\n", text), text.index("\n")):
        raise InputError(
            f"the model has {found[1]} in a constraint, a bound or the objective; "
            "check its parameters and fixed variables."
        )
    return text, info


def refuse_complementarity(model: Any) -> None:
    """No solver here reads such a row, and a copy's refers to the original's variable."""
    for row in model.component_objects(pyo.Constraint, True, descend_into=(pyo.Block, Disjunct)):
        if hasattr(row, "_complementarity"):
            raise InputError(
                f"{row.name} is a complementarity condition in the form of mpec.nl, which no "
                "solver here takes. Apply mpec.simple_disjunction or mpec.simple_nonlinear instead."
            )


def _refuse_unreadable(text: str, info: Any, solver: str, is_executable: bool) -> None:
    if solver == "highs" and any(map(int, text.split("\n", 3)[2].split()[:2])):
        raise InputError("highs takes only linear models, and this one is not; use scip.")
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


def _with_start(text: str, starts: Sequence[float | None], scales: list[float]) -> str:
    lines = [
        f"{column} {float(start * scale)!r}\n"
        for column, (start, scale) in enumerate(zip(starts, scales, strict=True))
        if start is not None
    ]
    return START_SEGMENT.sub(f"\nx{len(lines)}\n{''.join(lines)}", text)


def _start_inside(variable: Any) -> float:
    """Executables give up if a slope is undefined at the start, as that of sqrt is at 0."""
    start, (low, high) = start_of(variable) or 0.0, variable.bounds
    room = 1.0 if low is None or high is None else min(1.0, high - low)
    if low is not None and start <= low:
        return low + _NUDGE * room
    if high is not None and start >= high:
        return high - _NUDGE * room
    return start
