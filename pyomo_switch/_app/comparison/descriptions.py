"""A problem and its options as a store keeps them, and the digests that identify them."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pyomo_switch._app.timeline import Timeline
from pyomo_switch._methods.options import Options
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.functions import Recorded, content_of
from pyomo_switch._problem.penalties import Psi
from pyomo_switch._problem.rules import Rules
from pyomo_switch._problem.series import Series, as_table


def problem_settings(problem: Problem, options: Options) -> dict[str, Any]:
    """An option that is not set is left out, so that adding one does not change old keys."""
    settings = {name: value for name, value in vars(options).items() if name != "verbose"}
    if options.method == "relaxed":
        weight = problem._compiled.weight
        settings["weight"] = "auto" if weight is None else weight
        penalty, given = problem._compiled.penalty, problem.relaxation.penalty
        given = list(given) if isinstance(given, tuple) else [given]
        settings["penalty"] = penalty_name(penalty.name, penalty.per_mode, given)
    return plain(settings)


def penalty_name(name: str, functions: Iterable[Psi], given: list[Any]) -> str:
    """Functions are told apart by what they compute: every lambda has the same name."""
    if all(isinstance(each, str) for each in given):
        return name
    return f"{name} ({digest([psi.formula for psi in functions])[:8]})"


def describe_problem(name: str, problem: Problem) -> dict[str, Any]:
    content = {
        field.name: getattr(problem, field.name)
        for field in dataclasses.fields(problem)
        if field.init and field.name != "relaxation"
    }
    compiled, horizon = problem._compiled, problem.horizon
    # As they were understood, not as they were spelt. What a problem does not use is left out, so
    # that the key of a stored run outlives additions to the format.
    content |= {
        "horizon": [problem.steps, problem.dt, problem.scheme, horizon.substeps],
        "modes": [dataclasses.replace(m, min_dwell=None, max_dwell=None) for m in problem.modes],
        "switching": _rules(compiled.switches[0]),
        "inputs": list(problem.inputs.items()),
        "series": dict(problem.series) or None,
        "clock": compiled.clock if horizon.unit else None,
        "constraints": problem.constraints or None,
        "switches": [[r.key, r.labels, r.costs, _rules(r)] for r in compiled.switches[1:]] or None,
    }
    return {
        "name": name,
        "content": digest(content),
        "steps": problem.steps,
        "dt": problem.dt,
        "scheme": problem.scheme,
        "modes": list(problem._compiled.mode_names),
        "states": list(problem.states),
        "inputs": list(problem.inputs),
        "bounds": plain(problem.bounds),
        **_for_the_page(problem),
    }


def _for_the_page(problem: Problem) -> dict[str, Any]:
    """What a report draws beside the runs. A store must do without the problem itself."""
    timeline, rules = Timeline(problem, problem.steps), problem._compiled.switches[1:]

    def compact(levels: Array) -> list[float | None]:
        kept = levels[:1] if (levels == levels[0]).all() else levels
        return [None if math.isnan(level) else level for level in kept.tolist()]

    return {
        "switches": {name: list(r.labels) for name, r in zip(problem.switches, rules, strict=True)},
        "series": {name: means.tolist() for name, means in timeline.series.items()},
        "dates": timeline.clock.dates(timeline.times[[0, -1]]),
        "limits": [
            {"name": name, "text": each.requirement.text, "levels": compact(each.levels)}
            | {"soft": each.soft, "stepped": each.stepped}
            for name, limits in timeline.limits.items()
            for each in limits
            if not each.requirement.modes  # those differ from run to run
        ],
    }


def _rules(rules: Rules) -> dict[str, Any]:
    held = rules.held
    served = held.value is not None and held.steps != rules.min_dwell[held.value]
    return {
        "dwell": rules.min_dwell,
        "allowed": rules.allowed,
        "max_switches": rules.max_switches,
        "initial_mode": held.value,
        "served": held.steps if served else None,
        "max_dwell": rules.max_dwell if "max_dwell" in rules.in_force else None,
    }


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()[:24]


def plain(value: Any) -> Any:
    """As strict JSON, with nothing in it that differs between processes or platforms."""
    if isinstance(value, Recorded):
        value = content_of(value)
    if isinstance(value, Series):
        value = as_table(value)
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if isinstance(value, str | int | float | None) else str(value)
