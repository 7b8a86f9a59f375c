"""Ipopt's multipliers, between a model's suffixes and the order and scaling as written."""

from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from pyomo_switch._pyomo.solvers.outcome import Multipliers
from pyomo_switch._pyomo.solvers.written import Written

IMPORTED = ("dual", "ipopt_zL_out", "ipopt_zU_out", "rc")
_EXPORTED = ("dual", "ipopt_zL_in", "ipopt_zU_in")


def warm_multipliers(model: Any, written: Written) -> Multipliers | None:
    """What the model's suffixes offer as a start, with 0 for what they leave out."""
    given = {name: ComponentMap() for name in _EXPORTED}
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name in given and suffix.export_enabled():
            for part, number in suffix.items():
                members = part.values() if part is not None and part.is_indexed() else [part]
                given[suffix.local_name].update((member, number) for member in members)
    if not any(given.values()):
        return None

    def scaled(name: str, part: Any, scale: float) -> float:
        return float(given[name].get(part) or 0.0) * written.objective_scale / scale

    rows = zip(written.constraints, written.constraint_scales, strict=True)
    lower, upper = [], []
    for variable, scale in zip(written.variables, written.variable_scales, strict=True):
        low, high = _in_order([scaled(name, variable, scale) for name in _EXPORTED[1:]], scale)
        lower.append(low)
        upper.append(high)
    return Multipliers([scaled("dual", row, scale) for row, scale in rows], lower, upper)


def as_suffixes(written: Written, found: Multipliers) -> dict[str, Any]:
    """For each name in IMPORTED, the multipliers by component and in the model's units."""
    duals, lower, upper, reduced = suffixes = [ComponentMap() for _ in IMPORTED]
    rows = zip(written.constraints, written.constraint_scales, found.rows, strict=True)
    for row, scale, dual in rows:
        if written.is_users(row):
            duals[row] = dual * scale / written.objective_scale
    columns = zip(written.variables, written.variable_scales, found.lower, found.upper, strict=True)
    for variable, scale, *pair in columns:
        if written.is_users(variable):
            low, high = _in_order([each * scale / written.objective_scale for each in pair], scale)
            reduced[variable] = low + high
            if variable.has_lb():
                lower[variable] = low
            if variable.has_ub():
                upper[variable] = high
    return dict(zip(IMPORTED, suffixes, strict=True))


def _in_order(pair: list[float], scale: float) -> list[float]:
    """A negative factor turns a lower bound into an upper one."""
    return pair if scale > 0 else pair[::-1]
