"""A model as it is handed to a solver, in either form: .nl text, or patterns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import replace_expressions


@dataclass(frozen=True, kw_only=True)
class Written(ABC):
    """What its columns and rows stand for. Scaling follows `scaling_factor`."""

    variables: list[Any]
    constraints: list[Any]
    maximize: bool
    variable_scales: list[float]
    constraint_scales: list[float]
    objective_scale: float
    libraries: Sequence[str] = ()  # of external functions
    eliminated: Sequence[tuple[Any, Any]] = ()  # by a presolve: a variable and its expression
    rewritten: Any = None  # the model that holds any helper variables and rows

    @property
    @abstractmethod
    def files(self) -> dict[str, bytes]:
        """What the solver's folder must hold, by name."""

    @property
    @abstractmethod
    def has_tiny_numbers(self) -> bool:
        """Whether any is below 1e-6 in size, and not 0."""

    @abstractmethod
    def starting_at(self, values: list[float]) -> "Written":
        """The same, with a start for each variable in the model's units."""

    def is_users(self, part: Any) -> bool:
        return self.rewritten is None or part.model() is not self.rewritten

    def start(self) -> list[float] | None:
        """The variables' values, if all have one."""
        if any(start_of(variable) is None for variable in self.variables):
            return None
        return [v.value * s for v, s in zip(self.variables, self.variable_scales, strict=True)]

    def unscaled_values(self, values: list[float]) -> list[tuple[Any, float]]:
        columns = zip(self.variables, values, self.variable_scales, strict=True)
        found = [(variable, value / scale) for variable, value, scale in columns]
        numbers = {id(variable): value for variable, value in found} if self.eliminated else {}
        for variable, expression in self.eliminated:
            numbers[id(variable)] = pyo.value(replace_expressions(expression, numbers))
            found.append((variable, numbers[id(variable)]))
        return found


def start_of(variable: Any) -> float | None:
    """NaN and infinity are no start at all."""
    value = variable.value
    return value if value is not None and math.isfinite(value) else None
