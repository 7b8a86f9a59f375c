"""The `scaling_factor` suffix, less the factors that would change what a model means."""

import contextlib
import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.suffix import SuffixFinder
from pyomo.gdp import Disjunct
from pyomo.util.vars_from_expressions import get_vars_from_components

from pyomo_switch._errors import InputError, shown

_SUFFIX = "scaling_factor"


def is_scaled(model: Any) -> bool:
    return any(suffix.local_name == _SUFFIX for suffix in model.component_objects(pyo.Suffix))


def set_factor(model: Any, component: Any, factor: float) -> None:
    """Overrule every suffix that reaches this component. With none, it stays unscaled."""
    if (suffix := _deciding_suffix(model, component)) is not None:
        suffix[component] = factor


def given_factors(model: Any) -> list[tuple[Any, float]]:
    """The continuous variables and the constraints that have a usable factor, each with it."""
    if not is_scaled(model):
        return []
    finder, inside = SuffixFinder(_SUFFIX, context=model), (pyo.Block, Disjunct)
    variables = model.component_data_objects(pyo.Var, descend_into=inside)
    parts = [variable for variable in variables if variable.is_continuous()]
    parts += model.component_data_objects(pyo.Constraint, active=True)
    found = ((part, finder.find(part)) for part in parts)
    numbers = [(part, float(factor)) for part, factor in found if isinstance(factor, Real)]
    return [(part, factor) for part, factor in numbers if 0 < abs(factor) < math.inf]


@contextlib.contextmanager
def harmless_factors(model: Any) -> Iterator[None]:
    """Inside, no integer is scaled and no objective is turned upside down.

    Pyomo's writer would ask the scaled variable to be whole, and keeps the objective's sense.
    """
    with contextlib.ExitStack() as undo:
        for component, factor in list(_corrections(model)) if is_scaled(model) else []:
            suffix = _deciding_suffix(model, component)
            if component in suffix:
                undo.callback(suffix.__setitem__, component, suffix[component])
            else:
                undo.callback(suffix.pop, component)
            suffix[component] = factor
        yield


def _corrections(model: Any) -> Iterator[tuple[Any, float]]:
    kinds, finder = (pyo.Constraint, pyo.Objective), SuffixFinder(_SUFFIX, 1, model)
    variables = get_vars_from_components(model, kinds, include_fixed=False, active=True)
    sets = model.component_data_objects(pyo.SOSConstraint, active=True)
    members = [variable for sos in sets for variable in sos.get_variables()]
    for component in [*variables, *members, *model.component_data_objects(kinds, active=True)]:
        factor = finder.find(component)
        if component.is_variable_type() and not component.is_continuous():
            if factor != 1:
                yield component, 1.0
        elif isinstance(factor, Real) and not 0 < abs(float(factor)) < math.inf:
            raise InputError(
                f"the scaling_factor of {component.name} is {shown(factor)}; expected a finite "
                "number that is not 0."
            )
        elif component.ctype is pyo.Objective and factor < 0:
            yield component, -factor


def _deciding_suffix(model: Any, component: Any) -> Any:
    """The outermost suffix above the component. An entry there overrules all others."""
    finder = SuffixFinder(_SUFFIX, context=model)
    finder.find(component)
    return next(iter(finder.all_suffixes), None)
