"""The flags that several commands share. Values stay text: the library checks them."""

import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from pyomo_switch._errors import InputError, shown

Command = Callable[..., int]
PROBLEM = typer.Argument(metavar="PROBLEM", help="A TOML or JSON file, or a bundled model's name.")


class _PlainHelp:
    """Typer would show the type of --help as if the flag took a value."""

    def get_help_option(self, context: Any) -> Any:
        option = super().get_help_option(context)  # type: ignore[misc]
        option.metavar = ""
        return option


class _PlainCommand(_PlainHelp, TyperCommand):
    pass


class PlainGroup(_PlainHelp, TyperGroup):
    pass


def flag(name: str, metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _declare(panel: str, **entries: tuple[Any, str, str]) -> dict[str, Any]:
    return {
        name: Annotated[kind, flag(f"--{name.replace('_', '-')}", metavar, text, panel)]
        for name, (kind, metavar, text) in entries.items()
    }


_TEXT = str | None
_FLAGS = {
    **_declare(
        "Override the problem",
        steps=(_TEXT, "K", "The number of steps; a dt in the file stays, so the horizon changes."),
        dt=(_TEXT, "H", "The length of a step."),
        scheme=(_TEXT, "NAME", "euler, exact, rk4 or radau."),
        weight=(_TEXT, "W", "The penalty's weight, or auto."),
        penalty=(_TEXT, "P", "quadratic, lp, mcp, or an expression in u."),
        force_penalty=(bool, "", "Admit a penalty that lets some mixes of modes go free."),
    ),
    **_declare(
        "How to solve",
        method=(_TEXT, "M", "auto (default), search, enumerate, minlp or relaxed."),
        solver=(
            _TEXT,
            "S",
            "bonmin, scip, highs, couenne or any Pyomo solver; for relaxed, ipopt or dca.",
        ),
        rounding=(_TEXT, "R", "For relaxed: nearest (default), sur (sum-up) or cia (least drift)."),
        formulation=(
            _TEXT,
            "F",
            "For minlp: linear, the model with no products, for affine modes.",
        ),
        time_limit=(_TEXT, "SECONDS", "For each solve; default 30."),
        gap=(_TEXT, "G", "The relative gap that counts as optimal; default 1e-4."),
        starts=(_TEXT, "N", "Starting points for the relaxation or Bonmin; 1 is a single solve."),
        seed=(_TEXT, "N", "For the random starting points; default 0."),
        memory_limit=(_TEXT, "GB", "For the searches; default 4."),
        solver_option=(list[str] | None, "KEY=VALUE", "Passed to the solver; repeatable."),
        verbose=(bool, "", "Show the solver's log on standard error."),
    ),
    **{
        plural: Annotated[
            list[str] | None,
            typer.Option(
                f"--{one}", f"--{plural}", metavar="A,B", help=text, rich_help_panel="Compare"
            ),
        ]
        for one, plural, text in [
            ("method", "methods", "Default: auto,minlp,relaxed. minlp:scip names its solver."),
            ("solver", "solvers", "Each goes to the methods that it serves."),
            ("weight", "weights", "For relaxed: numbers, or auto."),
            ("penalty", "penalties", "For relaxed."),
            ("rounding", "roundings", "For relaxed."),
        ]
    },
    **_declare(
        "Sweep",
        store=(_TEXT, "FOLDER", "Save each run there as it ends, and resume from it."),
        jobs=(_TEXT, "N", "Local processes; default one per core."),
        scheduler=(_TEXT, "ADDRESS", "Run on this Dask cluster instead."),
    ),
    **_declare(
        "Output",
        html=(_TEXT, "FILE", "Write a self-contained report."),
        plot=(_TEXT, "FILE", "Draw the run: .png, .svg or .pdf."),
        csv=(_TEXT, "FILE", "Write a table."),
        json=(bool, "", "Print one JSON object and nothing else."),
    ),
}
HORIZON = ("steps", "dt", "scheme")
RELAXATION = ("weight", "penalty", "force_penalty")
LIMITS = ("time_limit", "gap", "starts", "seed", "memory_limit", "solver_option", "verbose")
METHOD = ("method", "solver", "rounding", "formulation")
AXES = ("methods", "solvers", "weights", "penalties", "roundings")
SWEEP = ("store", "jobs", "scheduler")
FILES = ("plot", "csv")


def command(app: typer.Typer, *names: str) -> Callable[[Command], Command]:
    """Make a function a command, with these flags and --json, in place of its **keywords."""

    def declare(function: Command) -> Command:
        signature = inspect.signature(function)
        parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        for name in (*names, "json"):
            default = False if _FLAGS[name].__origin__ is bool else None
            kind = inspect.Parameter.KEYWORD_ONLY
            parameters.append(
                inspect.Parameter(name, kind, default=default, annotation=_FLAGS[name])
            )
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return app.command(cls=_PlainCommand)(function)

    return declare


def problem_changes(flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments for `Problem.replace`."""
    changes = {name: flags.get(name) for name in (*HORIZON, "weight", "penalty")}
    changes["force"] = flags.get("force_penalty") or None
    return {name: value for name, value in changes.items() if value is not None}


def solve_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The keyword options for `solve` and its kin."""
    options = {name: flags.get(name) for name in (*METHOD, *LIMITS)}
    options["solver_options"] = (
        dict(map(_key_and_value, options.pop("solver_option") or ())) or None
    )
    return {name: value for name, value in options.items() if value not in (None, False)}


def sweep_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The keyword options that `compare` adds. A list is repeated flags, or has commas."""
    options = {name: flags[name] for name in SWEEP}
    for weights in flags["weights"] or ():
        if re.search(r"(?<![^,])0,[0-9]+(?![^,])|,0[0-9]", weights):
            raise InputError(
                f"--weights: found {shown(weights)}, where a comma could be a decimal mark or a "
                "separator; write 0.5 for a half, and 0.0,5 for two weights."
            )
    for name in (name for name in AXES if flags[name]):
        options[name] = [part for text in flags[name] for part in _at_outer_commas(text)]
    return options


def _at_outer_commas(text: str) -> list[str]:
    """The comma of "min(u, 1 - u)" does not separate."""
    parts: list[str] = []
    for piece in text.split(","):
        if parts and parts[-1].count("(") > parts[-1].count(")"):
            parts[-1] += f",{piece}"
        else:
            parts.append(piece)
    return parts


def _key_and_value(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--solver-option: found {shown(text)}; expected KEY=VALUE.")
    for kind in (int, float):
        try:
            return key, kind(value)
        except ValueError:
            continue
    return key, value
