"""A formulation as a file for any other solver, with the names needed to read its answer."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyomo_switch._errors import InputError
from pyomo_switch._methods.build import build_model
from pyomo_switch._output import check_outputs, check_suffix, write_whole
from pyomo_switch._problem import Problem


def export(problem: Problem, formulation: str, path: Path, source: Path) -> dict[str, Any]:
    """Write the files, and say what they are and how the model in them is scaled."""
    is_nl = check_suffix(path, (".nl", ".gms")) == ".nl"
    paths = [path, path.with_suffix(".col"), path.with_suffix(".row")] if is_nl else [path]
    check_outputs(paths, [source])
    model = build_model(problem, formulation)
    facts = {
        "files": [str(each) for each in paths],
        "formulation": model.name,
        "cost_scale": float(model.cost_scale.value),
        "weight": float(model.weight.value) if model.name == "relaxed" else None,
        "switches": {name: list(block.modes) for name, block in model.switch.items()},
        "input_scales": {name: float(scale.value) for name, scale in model.v_scale.items()},
    }
    try:
        texts = _as_nl(model, facts) if is_nl else [_as_gams(model, facts)]
    except RuntimeError as error:
        raise InputError(f"{path}: this format cannot hold the model: {error}") from None
    # The model comes last, so that it never stands beside the names of an older one.
    for each, text in reversed(list(zip(paths, texts, strict=True))):
        write_whole(each, text.encode())
    return facts


def meaning_of_objective(facts: dict[str, Any]) -> str:
    weight = facts["weight"]
    total = "cost" if weight is None else f"(cost + {weight!r} * penalty)"
    return f"{total} / {facts['cost_scale']!r}"


def _as_nl(model: Any, facts: dict[str, Any]) -> list[str]:
    from pyomo_switch._pyomo.solvers.nl import ContradictionError, write_for_any_solver

    try:
        text, info = write_for_any_solver(model)
    except ContradictionError as error:
        raise InputError(f"no schedule exists, so there is nothing to export: {error}") from None
    # Names go alongside: some readers reject a .nl file that carries them inside.
    head, _, rest = text.partition("\n")
    return [
        f"{head}; objective = {meaning_of_objective(facts)}\n{rest}",
        "".join(f"{variable.name}\n" for variable in info.variables),
        "".join(f"{row.name}\n" for row in [*info.constraints, *info.objectives]),
    ]


def _as_gams(model: Any, facts: dict[str, Any]) -> str:
    from pyomo.repn.plugins.gams_writer import ProblemWriter_gams

    stream, renamed = io.StringIO(), dict[str, str]()
    options = {"labeler": _gams_labeler(renamed)}
    ProblemWriter_gams()(model, stream, lambda _: True, options)
    notes = [
        f"objective = {meaning_of_objective(facts)}",
        "u_STEP_MODE is 1 where the mode runs on the step; steps count from 0",
        *["switch_NAME_u_STEP_VALUE is 1 where a switch has that value"] * bool(facts["switches"]),
        *(
            f"input {name!a} = {scale!r} * v_scaled"
            for name, scale in facts["input_scales"].items()
        ),
        *(f"{label} is {name!a}" for label, name in renamed.items()),
    ]
    return "".join(f"* {note}\n" for note in notes) + stream.getvalue()


def _gams_labeler(renamed: dict[str, str]) -> Callable[[Any], str]:
    """GAMS names are ASCII, short and blind to case. Those that had to change go in `renamed`."""
    used: set[str] = set()

    def label(component: Any) -> str:
        index = component.index()
        parts = () if index is None else index if isinstance(index, tuple) else (index,)
        natural = "_".join(
            map(
                str,
                [component.parent_component().name.replace("[", "_").replace("].", "_"), *parts],
            )
        )
        text = re.sub(r"\W", "_", natural, flags=re.ASCII)[:48]
        while text.lower() in used:
            text += f"_{len(used)}"
        used.add(text.lower())
        if text != natural and component.is_variable_type():
            renamed[text] = component.name
        return text

    return label
