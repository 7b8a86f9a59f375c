"""The commands. Each loads, calls the library, and shows what came back."""

import dataclasses
import math
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import pyomo_switch as ps
from pyomo_switch._app.cli import summaries
from pyomo_switch._app.cli.console import Exit, Screen, literal
from pyomo_switch._app.cli.flags import (
    AXES,
    FILES,
    HORIZON,
    LIMITS,
    METHOD,
    PROBLEM,
    RELAXATION,
    SWEEP,
    PlainGroup,
    command,
    flag,
    problem_changes,
    solve_options,
    sweep_options,
)
from pyomo_switch._app.files.bundled import bundled_models
from pyomo_switch._budget import interrupted
from pyomo_switch._errors import InputError, SolverError, unknown_name
from pyomo_switch._output import check_outputs

app = typer.Typer(
    cls=PlainGroup,
    add_completion=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _show_version(context: typer.Context, asked: bool) -> None:
    if asked:
        context.obj.say(f"pyomo-switch {ps.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", metavar="", callback=_show_version, help="Show the version."),
    ] = False,
) -> None:
    """Optimal control of switched systems. Try: pyomo-switch verify two-mode"""


@command(app, *METHOD, *LIMITS, *HORIZON, *RELAXATION, *FILES)
def solve(
    context: typer.Context,
    source: Annotated[str, PROBLEM],
    refine: Annotated[
        bool,
        flag("--refine", "", "Then move the switching times off the grid, to a local optimum."),
    ] = False,
    diagnose: Annotated[
        bool, flag("--diagnose", "", "Examine the Pyomo model with IDAES's diagnostics.")
    ] = False,
    **flags: Any,
) -> int:
    """Find a schedule, and say what is proved about it."""
    screen: Screen = context.obj
    problem, options = _prepare(source, flags), solve_options(flags)
    with screen.working("solving", flags["verbose"]):
        try:
            result = ps.solve(problem, refine=refine, **options)
        except SolverError:
            if diagnose:
                screen.note(literal(_diagnosis(problem, options)))
            raise
        facts = result.to_dict()
        if diagnose and not interrupted():
            facts["diagnosis"] = _diagnosis(problem, options)
        status = screen.finished(Exit.DONE if result.schedule else Exit.NO_SCHEDULE)
    _deliver(screen, facts, summaries.of_solve(facts, problem), result, flags)
    return status


@command(app, "solver", *LIMITS, *HORIZON, *RELAXATION, *FILES)
def verify(context: typer.Context, source: Annotated[str, PROBLEM], **flags: Any) -> int:
    """Check whether the relaxation is exact for this problem and weight."""
    screen: Screen = context.obj
    problem = _prepare(source, flags)
    with screen.working("verifying", flags["verbose"]):
        checked = ps.verify(problem, **solve_options(flags))
        status = screen.finished(Exit.DONE)
    facts = checked.to_dict()
    screen.warn(*(each for each in checked.optimum.warnings if each not in checked.warnings))
    summary = summaries.of_verify(facts, problem, checked.threshold.lower == math.inf)

    def plot(path: str) -> None:
        from pyomo_switch._app.plots import plot_theorem

        plot_theorem(checked, path)

    _deliver(screen, facts, summary, checked.optimum, flags, plot)
    return status


@command(app, *METHOD, *LIMITS, *HORIZON, *RELAXATION, *FILES)
def mpc(
    context: typer.Context,
    source: Annotated[str, PROBLEM],
    samples: Annotated[int, flag("--samples", "N", "The number of steps to run for.")],
    plant: Annotated[str, flag("--plant", "P", "continuous (default) or model.")] = "continuous",
    recover: Annotated[
        bool, flag("--recover", "", "Plan for the least violation at the first sample too.")
    ] = False,
    shorten: Annotated[
        bool, flag("--shorten", "", "Plan fewer steps where a series ends before the horizon.")
    ] = False,
    **flags: Any,
) -> int:
    """Run the closed loop: plan, apply the first step, and plan again."""
    screen: Screen = context.obj
    problem = _prepare(source, flags)
    with screen.working("planning the first sample", flags["verbose"]):
        options = {"recover": recover, "shorten": shorten, **solve_options(flags)}
        loop = ps.mpc(problem, samples, plant=plant, **options)
        status = screen.finished(Exit.DONE if loop.schedule else Exit.NO_SCHEDULE)
    facts = loop.to_dict()
    _deliver(screen, facts, summaries.of_mpc(facts, problem), loop, flags)
    return status


@command(app, *AXES, *LIMITS, *HORIZON, "force_penalty", *SWEEP, "csv", "html")
def compare(
    context: typer.Context,
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="PROBLEM", help="Files or models; none shows all in --store."),
    ] = None,
    **flags: Any,
) -> int:
    """Run methods and solvers side by side."""
    from pyomo_switch._app.files.load import load_with_files
    from pyomo_switch._app.reports.comparison import named_problems

    screen: Screen = context.obj
    problems, changes, files = None, problem_changes(flags), []
    if sources or changes or flags["store"] is None:
        loaded = {
            name: load_with_files(each) for name, each in named_problems(sources or []).items()
        }
        problems = {name: problem.replace(**changes) for name, (problem, _) in loaded.items()}
        files = [file for _, own in loaded.values() for file in own]
    check_outputs([flags["csv"], flags["html"]], files)
    with screen.working("starting", flags["verbose"]):
        compared = ps.compare(problems, **sweep_options(flags), **solve_options(flags))
        facts = compared.to_dict()
        status = screen.finished(_status_of_all({row["status"] for row in facts["runs"]}))
    with screen.answering(facts, summaries.of_compare(facts["runs"])):
        for name, write in (("csv", compared.to_csv), ("html", compared.to_html)):
            if flags[name] is not None:
                write(flags[name])
    return status


def _status_of_all(statuses: set[str]) -> Exit:
    if statuses & {"optimal", "feasible"}:
        return Exit.DONE
    if statuses & {"infeasible", "unknown"}:
        return Exit.NO_SCHEDULE
    return Exit.BAD_INPUT if statuses == {"refused"} else Exit.FAILED


@command(app, *HORIZON, *RELAXATION)
def export(
    context: typer.Context,
    source: Annotated[str, PROBLEM],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Ending in .nl or .gms.")],
    formulation: Annotated[
        str, flag("--formulation", "F", "minlp (default), relaxed or linear.")
    ] = "minlp",
    **flags: Any,
) -> int:
    """Write the Pyomo model for any other solver."""
    from pyomo_switch._app.files import export as exporting
    from pyomo_switch._app.files.load import locate

    problem = _prepare(source, flags)
    facts = exporting.export(problem, formulation, file, locate(source))
    context.obj.answer(facts, summaries.of_export(facts, exporting.meaning_of_objective(facts)))
    return Exit.DONE


@command(app)
def solvers(context: typer.Context, **_: Any) -> int:
    """List the solvers, and how to get those that are missing."""
    from pyomo_switch._pyomo.solvers import list_solvers

    facts = {"solvers": [dataclasses.asdict(solver) for solver in list_solvers()]}
    context.obj.answer(facts, summaries.of_solvers(facts["solvers"]))
    return Exit.DONE


@command(app)
def models(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The one to print.")] = None,
    **_: Any,
) -> int:
    """List the bundled models, or print one to start from."""
    screen: Screen = context.obj
    texts = {model: path.read_text("utf-8") for model, path in bundled_models().items()}
    if name is None:
        listing = [_described(model, text) for model, text in texts.items()]
        screen.answer({"models": listing}, summaries.of_models(listing))
    elif name.casefold() not in texts:
        raise InputError(unknown_name("model", name, texts))
    elif screen.as_json:  # the problem itself, so that it can be saved as a .json file
        screen.answer(tomllib.loads(texts[name.casefold()]), "")
    else:
        screen.say(texts[name.casefold()].rstrip())
    return Exit.DONE


def _described(name: str, text: str) -> dict[str, Any]:
    table = tomllib.loads(text)
    return {
        "name": name,
        "states": len(table["x0"]),
        "modes": len(table["modes"]),
        "switches": len(table.get("switches", ())),
        "steps": table["horizon"]["steps"],
        "description": text.partition("\n")[0].lstrip("# ") if text.startswith("#") else "",
    }


def _prepare(source: str, flags: dict[str, Any]) -> "ps.Problem":
    """The problem with its overrides, once the outputs are known to be writable."""
    from pyomo_switch._app.files.load import load_with_files

    problem, files = load_with_files(source)
    problem = problem.replace(**problem_changes(flags))
    check_outputs([flags.get("plot"), flags.get("csv")], files)
    if flags.get("plot") is not None:
        from pyomo_switch._app.plots import picture_kind

        picture_kind(flags["plot"])
    return problem


def _deliver(
    screen: Screen,
    facts: dict[str, Any],
    summary: Any,
    run: Any,
    flags: dict[str, Any],
    plot: Any = None,
) -> None:
    """Write the files of `run`, then answer."""
    from pyomo_switch._app.reports.sheets import write_run

    screen.warn(*facts.get("warnings", ()))
    with screen.answering(facts, summary):
        for name, write in (("csv", lambda path: write_run(path, run)), ("plot", plot or run.plot)):
            if flags[name] is not None and run.schedule:
                write(flags[name])
            elif flags[name] is not None:
                screen.warn(f"There is no schedule, so {flags[name]} was not written.")


def _diagnosis(problem: "ps.Problem", options: dict[str, Any]) -> str:
    from pyomo_switch._app.diagnose import diagnose
    from pyomo_switch._methods.options import Options

    relaxed = Options(**options).method == "relaxed"
    return diagnose(ps.build_model(problem, "relaxed" if relaxed else "minlp"))
