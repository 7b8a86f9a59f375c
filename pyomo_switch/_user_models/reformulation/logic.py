"""Booleans, logic and disjunctions as binaries and rows that cut off nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.errors import PyomoException
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct, Disjunction, GDP_Error

from pyomo_switch._errors import InputError
from pyomo_switch._pyomo.formulation.inspection import free_variables, has_logic
from pyomo_switch._pyomo.solvers.lost_numbers import HUGE
from pyomo_switch._user_models.reformulation.domains import confine_domains
from pyomo_switch._user_models.reformulation.ranges import value_range


def everywhere(model: Any, kind: Any) -> list[Any]:
    """The model's variables of a kind, with those in disjuncts and on inactive blocks."""
    return list(model.component_data_objects(kind, descend_into=(pyo.Block, Disjunct)))


def binary_of(boolean: Any) -> Any:
    """The binary that stands for it, or None. A Boolean may be tied to it through others."""
    tied = boolean.get_associated_binary()
    return binary_of(tied) if tied is not None and tied.ctype is pyo.BooleanVar else tied


def make_explicit(model: Any) -> list[Any]:
    """Add what a model may leave unsaid. Gives the binaries that fixed Booleans have now fixed."""
    _adopt_lone_disjuncts(model)
    if next(model.component_data_objects(pyo.Objective, active=True), None) is None:
        if not (has_logic(model) or free_variables(model)):
            raise InputError("the model has no active objective, and no constraint to meet.")
        model.add_component(unique_component_name(model, "no_cost"), pyo.Objective(expr=0.0))
    return _fix_binaries_of_fixed_booleans(model)


def _fix_binaries_of_fixed_booleans(model: Any) -> list[Any]:
    """Returns the binaries that were free before."""
    newly_fixed = []
    for boolean in everywhere(model, pyo.BooleanVar):
        binary = binary_of(boolean)
        if binary is None or not boolean.fixed or boolean.value is None:
            continue
        if binary.fixed and binary.value != boolean.value:
            raise InputError(
                f"{boolean.name} and its binary {binary.name} are fixed at different values; "
                "unfix one."
            )
        if not binary.fixed:
            binary.fix(int(boolean.value))
            newly_fixed.append(binary)
    return newly_fixed


def _adopt_lone_disjuncts(model: Any) -> None:
    """Give a disjunct that only logic refers to the disjunction "it holds, or it does not"."""
    inside = {"active": True, "descend_into": (pyo.Block, Disjunct)}
    disjunctions = model.component_data_objects(Disjunction, **inside)
    listed = ComponentSet(disjunct for each in disjunctions for disjunct in each.disjuncts)
    for disjunct in list(model.component_data_objects(Disjunct, **inside)):
        if disjunct not in listed:
            parent, block = disjunct.parent_block(), pyo.Block(concrete=True)
            parent.add_component(unique_component_name(parent, "either"), block)
            block.otherwise = Disjunct()
            block.choice = Disjunction(expr=[disjunct, block.otherwise])


@dataclass
class Reformulation:
    unproved_big_ms: list[Any] = field(default_factory=list)  # rows with an M from a suffix
    arguments: list[Any] = field(default_factory=list)  # the variables from confine_domains
    has_exact_hull: bool = False  # every row in a disjunct is linear, over bounded variables


def reformulate(model: Any, row_units: Any, hull: bool = False) -> Reformulation:
    """Apply gdp.bigm, with an M for each row that the variables' bounds justify, or gdp.hull.

    `row_units` holds what rows have been divided by since the user gave them a `BigM`.
    """
    big_ms, made = ComponentMap(), Reformulation()
    try:
        rewrite_propositions(model)
        disjuncts = ComponentSet(_disjuncts(model))
        made.has_exact_hull = bool(disjuncts) and all(map(_is_polytope, disjuncts))
        if hull:
            _apply_hull(model)
            return made
        for disjunct in disjuncts:
            resting = confine_domains(disjunct)
            made.arguments += resting
            for row in list(disjunct.component_data_objects(pyo.Constraint, active=True)):
                sides = _big_ms(row, resting)
                if len(sides) < row.has_lb() + row.has_ub():
                    if not (given := _given_big_ms(row, row_units.get(row, 1.0))):
                        _multiply_by_indicator(model, row, disjunct.binary_indicator_var)
                        continue
                    made.unproved_big_ms.append(row)
                    sides = given | sides
                if sides:
                    big_ms[row] = sides.get("lower"), sides.get("upper")
        pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=big_ms)
    except (GDP_Error, PyomoException, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"the disjunctions could not be reformulated: {str(error).rstrip('. ')}. Bound the "
            "variables in its disjuncts, or apply a GDP transformation yourself."
        ) from error
    return made


def _is_polytope(disjunct: Any) -> bool:
    """The hull of anything else is a smoothed perspective, which is not exact."""
    return all(
        row.body.polynomial_degree() in (0, 1)
        and all(None not in v.bounds for v in identify_variables(row.body, include_fixed=False))
        for row in disjunct.component_data_objects(pyo.Constraint, active=True)
    )


def _apply_hull(model: Any) -> None:
    for suffix in list(model.component_objects(pyo.Suffix, descend_into=(pyo.Block, Disjunct))):
        if suffix.local_name == "LocalVars":  # a promise that nothing checks
            suffix.parent_block().del_component(suffix)
    pyo.TransformationFactory("gdp.hull").apply_to(model, assume_fixed_vars_permanent=True)


def _multiply_by_indicator(model: Any, row: Any, indicator: Any) -> None:
    """Exact with no M, at the price of a product."""
    products, (low, body, high) = pyo.ConstraintList(), row.to_bounded_expression(True)
    model.add_component(unique_component_name(model, f"indicated_{row.name}"), products)
    if low is not None and low == high:
        products.add(indicator * (body - low) == 0)
    else:
        for sign, limit in ((-1, low), (1, high)):
            if limit is not None:
                products.add(sign * indicator * (body - limit) <= 0)
    row.deactivate()


def rewrite_propositions(model: Any) -> None:
    """Block by block: in one pass, Pyomo would define a shared `~Y` in one disjunct alone."""
    inside = {"active": True, "descend_into": (pyo.Block, Disjunct)}
    by_block = ComponentMap()
    for proposition in model.component_data_objects(pyo.LogicalConstraint, **inside):
        by_block.setdefault(proposition.parent_block(), []).append(proposition)
    for targets in by_block.values():
        pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(model, targets=targets)


def _disjuncts(block: Any) -> Iterator[Any]:
    for disjunction in block.component_data_objects(Disjunction, active=True):
        for disjunct in disjunction.disjuncts:
            if disjunct.active:
                yield disjunct
                yield from _disjuncts(disjunct)


def _big_ms(row: Any, resting: Any) -> dict[str, float]:
    """How far the row can be broken on each side, where the variables' bounds limit that.

    Pyomo's own M can have the wrong sign, and in a nested disjunct it may then count twice.
    """
    low, high = value_range(row.body, resting)
    sides = {}
    if row.has_lb():
        sides["lower"] = min(0.0, low - row.lb)
    if row.has_ub():
        sides["upper"] = max(0.0, high - row.ub)
    return {side: big_m for side, big_m in sides.items() if abs(big_m) < HUGE}


def _given_big_ms(row: Any, unit: float) -> dict[str, float]:
    """From the BigM suffixes above the row, the nearest first: their entries, else a default."""
    suffixes, block = [], row.parent_block()
    while block is not None:
        if isinstance(suffix := block.component("BigM"), pyo.Suffix):
            suffixes.append(suffix)
        block = block.parent_block()
    entries = [s[key] for s in suffixes for key in (row, row.parent_component()) if key in s]
    sides: dict[str, float] = {}
    for entry in entries or [suffix[None] for suffix in suffixes if None in suffix]:
        pair = entry if isinstance(entry, tuple | list) else (entry and -entry, entry)
        for side, big_m in zip(("lower", "upper"), pair, strict=True):
            if big_m is not None:
                sides.setdefault(side, big_m / unit)
    return sides
