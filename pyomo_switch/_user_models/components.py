"""Small operations on Pyomo models and their components."""

import contextlib
import logging
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any


def clone(model: Any) -> tuple[Any, dict[Any, Any]]:
    """A copy of the model, and the copy of each of its parts by the id of the original."""

    def matters(record: logging.LogRecord) -> bool:
        """Pyomo cannot copy what a set was filled from, such as a dict's keys, and need not."""
        return not re.search(r"uncopyable field '(_ref|_init_values)'", record.getMessage())

    copies: dict[Any, Any] = {}
    logger = logging.getLogger("pyomo.core")
    logger.addFilter(matters)
    try:
        return model.clone(copies), copies
    finally:
        logger.removeFilter(matters)


def operations(waiting: list[Any], seen: dict[int, Any]) -> Iterator[Any]:
    """Each node of these expressions that is not yet in `seen`: a shared one comes once."""
    while waiting:
        node = waiting.pop()
        if id(node) not in seen and hasattr(node, "args"):
            seen[id(node)] = node
            waiting += node.args
            yield node


def assign(variables: list[Any], values: list[float]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)


@contextlib.contextmanager
def deactivated(components: list[Any]) -> Iterator[None]:
    for component in components:
        component.deactivate()
    try:
        yield
    finally:
        for component in components:
            component.activate()


def limits(variable: Any) -> tuple[float, float]:
    """Its bounds, infinite where it has none."""
    low, high = variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def clipped(variable: Any, value: float) -> float:
    """The value, or the bound of the variable that it passes."""
    low, high = limits(variable)
    return min(max(value, low), high)


@contextlib.contextmanager
def bounds_restored(variables: Iterable[Any]) -> Iterator[None]:
    before = [(variable, variable.bounds) for variable in variables]
    try:
        yield
    finally:
        for variable, bounds in before:
            variable.bounds = bounds


@contextlib.contextmanager
def fixed(variables: list[Any]) -> Iterator[None]:
    variables = [variable for variable in variables if not variable.fixed]
    for variable in variables:
        variable.fixed = True
    try:
        yield
    finally:
        for variable in variables:
            variable.fixed = False
