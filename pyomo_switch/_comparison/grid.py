"""The runs of a comparison, and the keys by which a later sweep recognises them."""

import dataclasses
import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._methods.options import LOCAL_SOLVERS, METHODS, TAKEN_BY, Options, configure
from pyomo_switch._problem import Problem, arrays
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.functions import Recorded
from pyomo_switch._problem.penalties import Psi, read_psi, read_weight
from pyomo_switch._problem.rules import Rules
from pyomo_switch._problem.series import Series
from pyomo_switch._timeline import Timeline

_DEFAULT_METHODS = ("auto", "minlp", "relaxed")
_PLURALS = {
    "method": "methods",
    "solver": "solvers",
    "weight": "weights",
    "penalty": "penalties",
    "rounding": "roundings",
}


@dataclass(frozen=True)
class PackedModel:
    """A user's Pyomo model, pickled once for all its runs, and the options of `solve_model`."""

    pickled: bytes
    arguments: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Run:
    key: str  # equal for runs that would do the same work, whatever their problem is called
    problem: Problem | PackedModel
    options: Options
    about: dict[str, Any]  # the problem and the options as they are saved


def plan_runs(
    problems: Mapping[str, Any], axes: Mapping[str, Any], options: Mapping[str, Any]
) -> list[Run]:
    """Each problem under each variant. All that can be wrong with an option is found here."""
    for name in options.keys() & _PLURALS:
        raise InputError(f"{name}: a comparison takes a list, as {_PLURALS[name]}=[...].")
    variants = list(_variants({name: _several(each) for name, each in axes.items()}, options))
    runs: dict[tuple[str, str], Run] = {}
    for name, original in problems.items():
        planner = _problem_runs if isinstance(original, Problem) else _model_runs
        runs |= {(name, run.key): run for run in planner(name, original, variants)}
    return list(runs.values())


def _run(problem: Any, options: Options, described: dict[str, Any], settings: Any) -> Run:
    key = _digest([described["content"], settings])
    return Run(key, problem, options, {"problem": described, "options": settings})


def _problem_runs(name: str, original: Problem, variants: list[dict[str, Any]]) -> Iterator[Run]:
    described = _described(name, configure(original)[0])
    for variant in variants:
        problem, options = configure(original, **variant)
        yield _run(problem, options, described, _settings(problem, options))


def _model_runs(name: str, model: Any, variants: list[dict[str, Any]]) -> Iterator[Run]:
    from pyomo_switch._comparison import models  # it imports Pyomo

    pickled = models.pack(name, model)
    described = {"name": name, "content": _digest(list(models.content(model)))}
    described |= models.describe(model)
    known = [field.name for field in dataclasses.fields(Options)]
    is_relaxed = any(variant["method"] == "relaxed" for variant in variants)
    for variant in variants:
        given = {key: each for key, each in variant.items() if each is not None}
        weight, penalty = given.pop("weight", "auto"), given.pop("penalty", "quadratic")
        for key in given.keys() - known:
            raise InputError(unknown_name("option", key, known))
        # `solve_model` would take it as asking for the method relaxed.
        if given["method"] == "auto" and given.pop("starts", None) and not is_relaxed:
            raise InputError("starts: on a Pyomo model, only for the method relaxed; add it.")
        options = Options(**given)
        settings = {key: each for key, each in vars(options).items() if key != "verbose"}
        arguments = {key: getattr(options, key) for key in (*given, "solver")}
        for unused in (settings, arguments):  # it only limits the number of processes
            unused.pop("memory_limit", None)
        if options.method == "relaxed":
            weight, psi = read_weight(weight), read_psi(penalty)
            settings["weight"] = arguments["weight"] = "auto" if weight is None else weight
            settings["penalty"] = _penalty_name(psi.name, [psi], [penalty])
            arguments["penalty"] = psi if callable(penalty) else penalty
        yield _run(PackedModel(pickled, arguments), options, described, _plain(settings))


def _several(values: Any) -> list[Any]:
    if values is None:
        return []
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def _variants(axes: dict[str, list[Any]], options: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """A solver or an option goes to the methods that take it, and must find at least one."""
    pairs = [_method_and_solver(each) for each in axes["methods"] or _DEFAULT_METHODS]
    methods = [method for method, _ in pairs]
    solvers = [arrays.name(each, "solvers").casefold() for each in axes["solvers"]]
    for solver in solvers:
        if not any(_serves(solver, method) for method, own in pairs if not own):
            raise InputError(f"solvers: {shown(solver)} serves none of the methods; add its own.")
    asked: dict[str, Any] = {name: each for name, each in TAKEN_BY.items() if options.get(name)}
    asked |= {name: ("relaxed",) for name in ("weights", "penalties", "roundings") if axes[name]}
    for name, takers in asked.items():
        if not set(takers) & set(methods):
            raise InputError(f"{name}: only for the method {' or '.join(takers)}; add it.")
    for method, own in pairs:
        common = {
            key: each for key, each in options.items() if method in TAKEN_BY.get(key, METHODS)
        }
        lists: dict[str, Any] = {
            "solver": own or [each for each in solvers if _serves(each, method)]
        }
        if method == "relaxed":
            lists |= {name: axes[_PLURALS[name]] for name in ("weight", "penalty", "rounding")}
        for values in itertools.product(*(each or [None] for each in lists.values())):
            yield {"method": method, **dict(zip(lists, values, strict=True)), **common}


def _method_and_solver(given: Any) -> tuple[str, list[str]]:
    """From "minlp", or from "minlp:scip", which takes that solver alone."""
    name, *solver = given.split(":", 1) if isinstance(given, str) else [given]
    method = arrays.choice(name, "methods", METHODS)
    if solver and not _serves(solver[0].strip().casefold(), method):
        raise InputError(f"methods: found {shown(given)}, but that solver does not serve {method}.")
    return method, solver


def _serves(solver: str, method: str) -> bool:
    if method == "relaxed":
        return solver in (*LOCAL_SOLVERS, "scip", "couenne")
    return method == "minlp" and not solver.endswith(LOCAL_SOLVERS)


def _settings(problem: Problem, options: Options) -> dict[str, Any]:
    """An option that is not set is left out, so that adding one does not change old keys."""
    settings = {name: value for name, value in vars(options).items() if name != "verbose"}
    if options.method == "relaxed":
        weight = problem._compiled.weight
        settings["weight"] = "auto" if weight is None else weight
        penalty, given = problem._compiled.penalty, _several(problem.relaxation.penalty)
        settings["penalty"] = _penalty_name(penalty.name, penalty.per_mode, given)
    return _plain(settings)


def _penalty_name(name: str, functions: Iterable[Psi], given: list[Any]) -> str:
    """Functions are told apart by what they compute: every lambda has the same name."""
    if all(isinstance(each, str) for each in given):
        return name
    return f"{name} ({_digest([psi.formula for psi in functions])[:8]})"


def _described(name: str, problem: Problem) -> dict[str, Any]:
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
        "content": _digest(content),
        "steps": problem.steps,
        "dt": problem.dt,
        "scheme": problem.scheme,
        "modes": list(problem._compiled.mode_names),
        "states": list(problem.states),
        "inputs": list(problem.inputs),
        "bounds": _plain(problem.bounds),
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


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(_plain(value), sort_keys=True).encode()).hexdigest()[:24]


def _plain(value: Any) -> Any:
    """As strict JSON, with nothing in it that differs between processes or platforms."""
    if isinstance(value, Recorded):
        extra = [value.named, value.equalities]
        value = [value.formula, *extra] if any(extra) else value.formula
    if isinstance(value, Series):
        value = value.as_table()
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if isinstance(value, str | int | float | None) else str(value)
