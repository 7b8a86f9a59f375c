"""Saved runs as the rows of one table, each measured against the best on its problem."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from pyomo_switch._app.comparison.store import Saved
from pyomo_switch._core.checker import changes
from pyomo_switch._engines.bounds import undercuts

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


def _sign(run: Saved) -> int:
    return -1 if run["problem"].get("sense") == "maximize" else 1


def _minimised(run: Saved) -> tuple[float | None, float | None]:
    """The run's cost and bound, negated where a model maximises."""
    result, sign = run["result"] or {}, _sign(run)
    cost, bound = result.get("cost"), result.get("lower_bound" if sign > 0 else "upper_bound")
    return None if cost is None else sign * cost, None if bound is None else sign * bound


def _best(runs: Sequence[Saved]) -> tuple[float, float | None]:
    """The least cost, and the greatest bound that no schedule contradicts."""
    figures = [_minimised(run) for run in runs]
    cost = min((cost for cost, _ in figures if cost is not None), default=math.inf)
    bounds = [bound for _, bound in figures if bound is not None]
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
    (cost, bound), schedule = _minimised(run), result.get("schedule")
    is_model = problem.get("kind") == "model"
    relaxation, message = result.get("relaxation") or {}, run["message"]
    switch_values = result.get("switches") or {}  # a run of an earlier release lacks the newer keys
    sequences = [schedule or (), *switch_values.values()]
    weight = relaxation.get("weight", options.get("weight"))
    claim = math.inf if run["status"] == "infeasible" else bound
    if claim is not None and undercuts(best_cost, claim):
        found = "solution" if is_model else "schedule"
        message = f"Another run's {found} contradicts what this one proved. {message}".strip()
    return {
        "problem": name,
        "label": label,
        "method": options["method"],
        "solver": options.get("solver"),
        "weight": None if weight == "auto" else weight,
        "penalty": options.get("penalty"),
        "rounding": options.get("rounding"),
        "status": run["status"],
        "cost": result.get("cost"),
        "lower_bound": result.get("lower_bound"),
        "gap": _relative(cost, best_bound, cost),
        "excess": _relative(cost, best_cost, best_cost),
        "fractionality": relaxation.get("fractionality"),
        "switches": sum(len(changes(None, each)) for each in sequences) if schedule else None,
        "seconds": result.get("seconds"),
        "steps": None if is_model else problem["steps"],
        "modes": None if is_model else len(problem["modes"]),
        "states": None if is_model else len(problem["states"]),
        "schedule": schedule,
        "message": message,
        "found_by": result.get("found_by"),
        "proved_by": result.get("proved_by"),
        "broken": list(dict.fromkeys(each["constraint"] for each in result.get("broken", ()))),
        "switch_values": switch_values,
        "sense": problem.get("sense", "minimize"),
        "upper_bound": result.get("upper_bound"),
    }


def _relative(cost: float | None, reference: float | None, size: float | None) -> float | None:
    if cost is None or reference is None:
        return None
    if cost <= reference:
        return 0.0
    ratio = (cost - reference) / abs(size) if size else math.inf
    return ratio if math.isfinite(ratio) else None
