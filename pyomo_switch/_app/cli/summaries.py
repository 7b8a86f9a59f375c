"""What each command prints for a reader. It is made from the same facts as the JSON."""

import math
import statistics
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING, Any

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from pyomo_switch._app.cli import schedules
from pyomo_switch._app.cli.console import literal
from pyomo_switch._text import number, percent

if TYPE_CHECKING:
    from pyomo_switch._problem import Problem

Facts = dict[str, Any]

_GOOD, _BAD = ("optimal", "confirmed"), ("infeasible", "refuted", "failed", "missing", "refused")


def of_solve(result: Facts, problem: "Problem") -> RenderableType:
    cost, bound, relaxed = result["cost"], result["lower_bound"], result["relaxation"]
    rows: Facts = {"status": _word(result["status"])}
    if result["schedule"]:
        gap = f" (gap {percent((cost - bound) / abs(cost))})" if cost and bound is not None else ""
        rows["cost"] = number(cost)
        rows["lower bound"] = "none proved" if bound is None else number(bound) + gap
        if not problem.horizon.discrete:
            rows["continuous cost"] = number(result["continuous_cost"], 6)
        rows |= schedules.of_steps(result, problem)
        if result["broken"]:
            rows["broken (soft)"] = "\n".join(map(_broken, result["broken"]))
    elif bound is not None:
        rows["lower bound"] = number(bound)
    if relaxed:
        rows["relaxation"] = (
            f"objective {number(relaxed['objective'])} at weight {number(relaxed['weight'], 6)}, "
            f"{relaxed['penalty']} penalty; {_fractional(relaxed)}"
        )
    rows["method"] = f"{_method(result)}, {result['seconds']:.2f} s"
    engines = {"found by": result["found_by"], "bound proved by": result["proved_by"]}
    if result["status"] == "infeasible":
        engines = {"proved by": result["proved_by"]}
    rows |= {label: engine for label, engine in engines.items() if engine}
    if result["refined"]:
        rows |= _refinement(result["refined"], problem)
    diagnosis = [Text(), literal(result["diagnosis"])] if "diagnosis" in result else []
    return Group(_pairs(rows), *diagnosis)


def of_verify(facts: Facts, problem: "Problem", no_weight_serves: bool) -> RenderableType:
    optimum, witness, local = facts["optimum"], facts["witness"], facts["local"]
    schedule = _in_one_cell(optimum, problem)
    proved = optimum["status"] == "optimal"
    rows = [
        ["one-hot optimum" if proved else "best one-hot found", number(optimum["cost"]), schedule]
    ]
    if facts["verdict"] == "confirmed":
        rows.append(["relaxed, global", number(optimum["cost"]), "the same, to the gap"])
    else:
        known = _bracket(facts["relaxed_optimum"], 6)
        rows.append(["relaxed, global", known, "fractional" if witness else "not established"])
    if local and (relaxed := local["relaxation"]):
        found = _in_one_cell(local, problem)
        if relaxed["rounded"]:
            found = f"{_fractional(relaxed)} to cost {number(local['cost'], 6)}"
        rows.append(["local search, Ipopt", number(relaxed["objective"]), found])
    else:
        rows.append(["local search, Ipopt", "-", "no answer"])
    threshold = "no weight is large enough" if no_weight_serves else _bracket(facts["threshold"], 5)
    verdict = {"verdict": _word(facts["verdict"]), "reason": facts["reason"]}
    verdict["weight"] = f"{number(facts['weight'], 6)}, {facts['penalty']} penalty"
    verdict["threshold"] = threshold
    if optimum["broken"]:
        verdict["broken (soft)"] = "\n".join(map(_broken, optimum["broken"]))
    return Group(table(["", "objective", "solution"], rows), Text(), _pairs(verdict))


def of_mpc(loop: Facts, problem: "Problem") -> RenderableType:
    states, seconds = loop["states"], [1e3 * each for each in loop["step_seconds"]]
    last = [number(value, 4) for value in states[-1][:6]] + ["..."] * (len(states[-1]) > 6)
    plant = "discrete-time" if problem.horizon.discrete else loop["plant"]
    rows = {
        "samples": f"{len(seconds)}, method {loop['method']}, {plant} plant",
        "norm of x": f"{math.hypot(*states[0]):.6g} -> {math.hypot(*states[-1]):.6g}",
        "last state": ", ".join(last),
    }
    if seconds:
        counts: Counter[str] = Counter(loop["statuses"])
        rows |= schedules.of_steps(loop, problem)
        rows["plans"] = ", ".join(f"{n} {status}" for status, n in counts.items())
        rows["each step"] = (
            f"median {statistics.median(seconds):.2f} ms, longest {max(seconds):.2f} ms"
        )
    return _pairs(rows)


def of_compare(runs: Sequence[Facts]) -> RenderableType:
    """A block for each problem, so that the table fits 80 columns."""
    rows: list[list[Any]] = []
    notes = []
    for problem in dict.fromkeys(run["problem"] for run in runs):
        rows.append([literal(problem, "bold")])
        for run in (run for run in runs if run["problem"] == problem):
            figures = [number(run["cost"], 7), percent(run["gap"]), number(run["fractionality"], 2)]
            figures += [number(run["switches"]), number(run["seconds"], 3)]
            rows.append([f"  {run['label']}", _word(run["status"]), *figures])
            if run["seconds"] is None:
                notes.append(f"{run['status']}: {run['message']}")
    if warned := sum(bool(run["message"]) for run in runs if run["seconds"] is not None):
        notes.append(f"{warned} run(s) gave warnings: see --csv, --html or --json.")
    titles = ["", "status", "cost", "gap", "fract.", "switches", "seconds"]
    footer = [Text(), *map(literal, dict.fromkeys(notes))] if notes else []
    return Group(table(titles, rows, right=range(2, 7)), *footer)


def of_export(facts: Facts, objective: str) -> RenderableType:
    rows = {
        "wrote": ", ".join(facts["files"]),
        "objective": objective,
        "schedule": "u[step, mode] is 1 where the mode runs; steps count from 0",
    }
    if facts["switches"]:
        rows["switches"] = (
            "switch[name].u[step, value] is 1 where the switch has that value; a .gms file "
            "lists its own names for these at the top"
        )
    if scales := facts["input_scales"]:
        rows["inputs"] = ", ".join(
            f"{name} = {scale!r} * v_scaled" for name, scale in scales.items()
        )
    return _pairs(rows)


def of_solvers(solvers: Sequence[Facts]) -> RenderableType:
    rows = [
        [each["name"], each["version"] or "-", each["source"] or "not found", each["proves"]]
        for each in solvers
    ]
    notes = [
        f"To get {each['name']}, {each['remedy']}." for each in solvers if not each["available"]
    ]
    notes.append("Any other solver that Pyomo knows can be named with --solver.")
    return Group(table(["solver", "version", "from", "proves"], rows), Text(), *map(literal, notes))


def of_models(models: Sequence[Facts]) -> RenderableType:
    rows = [[str(value) for value in model.values()] for model in models]
    listing = table(["model", "states", "modes", "switches", "steps", ""], rows, right=range(1, 5))
    return Group(listing, Text("\nTo start from one: pyomo-switch models two-mode > mine.toml"))


def table(
    titles: Sequence[str], rows: Iterable[Sequence[str | Text]], right: Collection[int] = ()
) -> Table:
    made = Table(box=None, pad_edge=False, header_style="bold")
    for index, title in enumerate(titles):
        made.add_column(title, justify="right" if index in right else "left", overflow="fold")
    for row in rows:
        made.add_row(*(literal(cell) if isinstance(cell, str) else cell for cell in row))
    return made


def _pairs(rows: Facts) -> Table:
    made = table(["", ""], ([literal(label, "bold"), value] for label, value in rows.items()))
    made.show_header = False
    return made


def _word(word: str) -> Text:
    return literal(word, "green" if word in _GOOD else "red" if word in _BAD else "yellow")


def _refinement(refined: Facts, problem: "Problem") -> dict[str, str]:
    claim = "a local optimum" if refined["local_optimum"] else "stopped early"
    rows = {"refined cost": f"{number(refined['cost'])} (off the grid; {claim})"}
    rows |= schedules.of_refined(refined, problem)
    if refined["broken"]:
        rows["refined, broken"] = "\n".join(map(_broken, refined["broken"]))
    return rows


def _in_one_cell(result: Facts, problem: "Problem") -> str:
    if not result["schedule"]:
        return "-"
    lines = schedules.of_steps(result, problem, lines=6).items()
    return "\n".join(
        text if label == "schedule" else ("\n" if "\n" in text else " ").join([f"{label}:", text])
        for label, text in lines
    )


def _broken(soft: Facts) -> str:
    first, last, count = soft["steps"][0], soft["steps"][-1], len(soft["steps"])
    where = f"at x[{first}]" if count == 1 else f"{count} times in x[{first}] ... x[{last}]"
    return (
        f"{soft['constraint']} ({soft['require']}): {where}, by up to {number(soft['worst'], 3)}, "
        f"at a cost of {number(soft['cost'], 6)}"
    )


def _method(result: Facts) -> str:
    return result["method"] + (f" with {result['solver']}" if result["solver"] else "")


def _fractional(relaxed: Facts) -> str:
    if not relaxed["rounded"]:
        return "one-hot"
    return f"fractional by {number(relaxed['fractionality'], 2)}, rounded"


def _bracket(ends: Facts, digits: int) -> str:
    """Rounded outwards, so that what is printed is still true."""
    low, high = (
        None if end is None else number(float(Context(digits, way).create_decimal(repr(end))))
        for end, way in ((ends["lower"], ROUND_FLOOR), (ends["upper"], ROUND_CEILING))
    )
    if low and high:
        return low if low == high else f"{low} to {high}"
    return f"at least {low}" if low else f"at most {high}" if high else "unknown"
