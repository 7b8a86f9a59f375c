"""An equivalent model on the same variables, for one that a .nl file would not carry whole."""

from typing import Any

import pyomo.core as pyo

from pyomo_switch._pyomo.solvers.functions import function_rewriter


def has_awkward_sos(model: Any) -> bool:
    """A .nl file holds only free members, each in one set, and whole weights above 0."""
    sets = model.component_data_objects(pyo.SOSConstraint, active=True)
    items = [item for sos in sets for item in sos.get_items()]
    shared = len({id(variable) for variable, _ in items}) < len(items)
    return shared or any(v.fixed or weight % 1 or weight <= 0 for v, weight in items)


def rewrite_model(model: Any, written: Any, functions: set[str], solver: str) -> tuple[Any, Any]:
    """The model without `functions`, and the original of each of its constraints.

    `written` is what Pyomo's writer said of the model, and gives the scaling.
    """
    rewritten = pyo.ConcreteModel()
    rewritten.helpers = pyo.VarList()
    rewritten.rows = pyo.ConstraintList()
    rewritten.objectives = pyo.ObjectiveList()
    rewrite = function_rewriter(rewritten, functions, solver)
    copies = pyo.ComponentMap()
    for row in model.component_data_objects(pyo.Constraint, active=True):
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        if low is not None or high is not None:
            copies[row] = rewritten.rows.add((low, rewrite(body), high))
    for objective in model.component_data_objects(pyo.Objective, active=True):
        copies[objective] = rewritten.objectives.add(rewrite(objective.expr), sense=objective.sense)
    for index, sos in enumerate(model.component_data_objects(pyo.SOSConstraint, active=True)):
        rewritten.add_component(f"sos{index}", _with_own_members(rewritten, sos))
    if written.scaling:
        rewritten.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        for kind in ("variables", "constraints", "objectives"):
            parts = [copies.get(part, part) for part in getattr(written, kind)]
            rewritten.scaling_factor.update(zip(parts, getattr(written.scaling, kind), strict=True))
    return rewritten, pyo.ComponentMap((new, original) for original, new in copies.items())


def _with_own_members(rewritten: Any, sos: Any) -> Any:
    members = []
    for variable, _ in sorted(sos.get_items(), key=lambda item: item[1]):
        members.append(rewritten.helpers.add())
        rewritten.rows.add(members[-1] == variable)
    ranks = list(range(1, len(members) + 1))
    return pyo.SOSConstraint(rule=lambda _: (members, ranks), sos=sos.level)
