"""What can stand for a mode: a table, a matrix, a function, or a state-space object."""

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError
from pyomo_switch._problem.parts import Horizon, Mode
from pyomo_switch._problem.tables import as_part


def as_mode(given: Any, key: str) -> Mode:
    """A state-space object is left in place of A."""
    if isinstance(given, Mode | Mapping):
        return as_part(Mode, given, key)
    return Mode(rhs=given) if callable(given) and not _is_system(given) else Mode(A=given)


def with_matrices(mode: Mode, key: str, has_inputs: bool) -> Mode:
    system = mode.A
    if not _is_system(system):
        return mode
    if not has_inputs and np.any(system.B):
        message = f"{key}: the problem has no inputs, so the system runs with zero input."
        warnings.warn(message, stacklevel=2)
    own = system.B if has_inputs else None
    return dataclasses.replace(mode, A=system.A, B=own if mode.B is None else mode.B)


def horizon_for(modes: Sequence[Mode], given: Any) -> Horizon:
    """The horizon, in discrete time and with their dt if the modes are discrete systems."""
    periods = {
        f"modes[{number}]": getattr(mode.A, "dt", None)
        for number, mode in enumerate(modes, start=1)
        if _is_system(mode.A)
    }
    fields = dict(vars(given)) if isinstance(given, Horizon) else given
    if any(periods.values()) and isinstance(fields, Mapping):
        known = [period for period in periods.values() if period and period is not True]
        if known and not (fields.get("dt") or fields.get("duration")):
            fields = {**fields, "dt": known[0]}
        if len(periods) == len(modes):
            fields = {**fields, "discrete": True}
    horizon = as_part(Horizon, fields)
    for key, period in periods.items():
        if bool(period) != horizon.discrete:
            found, remedy = "continuous", "discretize it first"
            if period:
                found, remedy = "discrete", "set horizon.discrete, if the others are discrete too"
            raise InputError(f"{key}: found a {found}-time system, unlike the rest; {remedy}.")
        if period and period is not True and not math.isclose(period, horizon._step_length):
            raise InputError(
                f"{key}: found a discrete-time system with dt = {period:g}, but the horizon's "
                f"steps last {horizon._step_length:g}; expected the same."
            )
    return horizon


def _is_system(value: Any) -> bool:
    return all(hasattr(value, letter) for letter in "ABCD")
