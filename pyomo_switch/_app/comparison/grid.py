"""The runs of a comparison: each problem under each combination of method, solver and options."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_switch._app.comparison.descriptions import (
    describe_problem,
    digest,
    penalty_name,
    plain,
    problem_settings,
)
from pyomo_switch._core.choice_of_scheme import stable_steps, with_scheme_of
from pyomo_switch._errors import InputError, require_known, shown
from pyomo_switch._methods.options import LOCAL_SOLVERS, METHODS, TAKEN_BY, Options, configure
from pyomo_switch._problem import Problem, arrays
from pyomo_switch._problem.penalties import read_psi, read_weight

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
        runs_of = _problem_runs if isinstance(original, Problem) else _model_runs
        runs |= {(name, run.key): run for run in runs_of(name, original, variants)}
    return list(runs.values())


def _run(problem: Any, options: Options, described: dict[str, Any], settings: Any) -> Run:
    key = digest([described["content"], settings])
    return Run(key, problem, options, {"problem": described, "options": settings})


def _problem_runs(name: str, original: Problem, variants: list[dict[str, Any]]) -> Iterator[Run]:
    # With the scheme that will be used, so that no run stored with an unstable one is taken up.
    checked = configure(original)[0]
    described = describe_problem(name, with_scheme_of(stable_steps(checked)[0], checked))
    for variant in variants:
        problem, options = configure(original, **variant)
        yield _run(problem, options, described, problem_settings(problem, options))


def _model_runs(name: str, model: Any, variants: list[dict[str, Any]]) -> Iterator[Run]:
    from pyomo_switch._app.comparison import models  # it imports Pyomo

    pickled = models.pack(name, model)
    described = {"name": name, "content": digest(list(models.content(model)))}
    described |= models.describe(model)
    known = [field.name for field in dataclasses.fields(Options)]
    is_relaxed = any(variant["method"] == "relaxed" for variant in variants)
    for variant in variants:
        given = {key: each for key, each in variant.items() if each is not None}
        weight, penalty = given.pop("weight", "auto"), given.pop("penalty", "quadratic")
        require_known("option", given, known)
        # `solve_model` takes it only for the method relaxed.
        if given["method"] != "relaxed" and given.pop("starts", None) and not is_relaxed:
            raise InputError("starts: on a Pyomo model, only for the method relaxed; add it.")
        options = Options(**given)
        settings = {key: each for key, each in vars(options).items() if key != "verbose"}
        arguments = {key: getattr(options, key) for key in (*given, "solver")}
        for unused in (settings, arguments):  # for a model it only limits the processes
            unused.pop("memory_limit", None)
        if options.method == "relaxed":
            weight, psi = read_weight(weight), read_psi(penalty)
            settings["weight"] = arguments["weight"] = "auto" if weight is None else weight
            settings["penalty"] = penalty_name(psi.name, [psi], [penalty])
            arguments["penalty"] = psi if callable(penalty) else penalty
        yield _run(PackedModel(pickled, arguments), options, described, plain(settings))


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
    starts_are_taken = not options.get("starts")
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
            variant = {"method": method, **dict(zip(lists, values, strict=True)), **common}
            if method == "minlp" and "starts" in variant and _solver_of(variant) != "bonmin":
                del variant["starts"]
            starts_are_taken |= "starts" in variant
            yield variant
    if not starts_are_taken:
        raise InputError("starts: only for the methods relaxed and auto, or bonmin; add one.")


def _solver_of(variant: dict[str, Any]) -> str | None:
    formulation = variant.get("formulation")
    return Options(variant["method"], variant["solver"], formulation=formulation).solver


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
