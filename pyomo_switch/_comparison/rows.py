"""Saved runs as the rows of one table, each measured against the best on its problem."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from pyomo_switch._comparison.store import Saved
from pyomo_switch._discretization.checker import changes
from pyomo_switch._methods.result import undercuts

Row = dict[str, Any]


def tabulate(runs: Sequence[Saved]) -> list[Row]:
    same_problem, contents = defaultdict(list), defaultdict(set)
    for run in runs:
        same_problem[run["problem"]["content"]].append(run)
        contents[run["problem"]["name"]].add(run["problem"]["content"])
    best = {content: _best(group) for content, group in same_problem.items()}
    varied = _varied(same_problem.values())
    rows = []
    for run in runs:
        name, content = run["problem"]["name"], run["problem"]["content"]
        if len(contents[name]) > 1:  # a store can hold a file's runs from before an edit
            name = f"{name} ({content[:6]})"
        rows.append(_row(run, name, _label(run, varied), *best[content]))
    return rows


def _best(runs: Sequence[Saved]) -> tuple[float, float | None]:
    """The least cost, and the greatest bound that no schedule contradicts."""
    results = [run["result"] for run in runs if run["result"]]
    cost = min((each["cost"] for each in results if each["cost"] is not None), default=math.inf)
    bounds = [each["lower_bound"] for each in results if each["lower_bound"] is not None]
    return cost, max((bound for bound in bounds if not undercuts(cost, bound)), default=None)


def _varied(groups: Any) -> dict[str, list[str]]:
    """For each method, the options in which two runs of it on one problem differ."""
    varied: dict[str, list[str]] = defaultdict(list)
    for runs in groups:
        first: dict[str, dict[str, Any]] = {}
        for options in (run["options"] for run in runs):
            other, names = first.setdefault(options["method"], options), varied[options["method"]]
            differing = [key for key in options | other if options.get(key) != other.get(key)]
            names += [key for key in differing if key not in (*names, "solver")]
    return varied


def _label(run: Saved, varied: dict[str, list[str]]) -> str:
    options = run["options"]
    parts = [" ".join(filter(None, [options["method"], options.get("solver")]))]
    for name in (name for name in varied[options["method"]] if name in options):
        value = options[name]
        text = f"{value:.12g}" if isinstance(value, float) else str(value)
        parts.append(text if name in ("penalty", "rounding") else f"{name} {text}")
    return ", ".join(parts)


def _row(run: Saved, name: str, label: str, best_cost: float, best_bound: float | None) -> Row:
    problem, options, result = run["problem"], run["options"], run["result"] or {}
    cost, bound, schedule = result.get("cost"), result.get("lower_bound"), result.get("schedule")
    relaxation, message = result.get("relaxation") or {}, run["message"]
    switch_values = result.get("switches") or {}  # a run of an earlier release lacks the newer keys
    sequences = [schedule or (), *switch_values.values()]
    weight = relaxation.get("weight", options.get("weight"))
    claim = math.inf if run["status"] == "infeasible" else bound
    if claim is not None and undercuts(best_cost, claim):
        message = f"Another run's schedule contradicts what this one proved. {message}".strip()
    return {
        "problem": name,
        "label": label,
        "method": options["method"],
        "solver": options.get("solver"),
        "weight": None if weight == "auto" else weight,
        "penalty": options.get("penalty"),
        "rounding": options.get("rounding"),
        "status": run["status"],
        "cost": cost,
        "lower_bound": bound,
        "gap": _relative(cost, best_bound, cost),
        "excess": _relative(cost, best_cost, best_cost),
        "fractionality": relaxation.get("fractionality"),
        "switches": sum(len(changes(None, each)) for each in sequences) if schedule else None,
        "seconds": result.get("seconds"),
        "steps": problem["steps"],
        "modes": len(problem["modes"]),
        "states": len(problem["states"]),
        "schedule": schedule,
        "message": message,
        "found_by": result.get("found_by"),
        "proved_by": result.get("proved_by"),
        "broken": list(dict.fromkeys(each["constraint"] for each in result.get("broken", ()))),
        "switch_values": switch_values,
    }


def _relative(cost: float | None, reference: float | None, size: float | None) -> float | None:
    if cost is None or reference is None:
        return None
    if cost <= reference:
        return 0.0
    ratio = (cost - reference) / abs(size) if size else math.inf
    return ratio if math.isfinite(ratio) else None
