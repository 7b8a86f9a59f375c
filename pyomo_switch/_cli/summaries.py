"""What each command prints for a reader. It is made from the same facts as the JSON."""

import math
import statistics
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from decimal import Context
from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from pyomo_switch._cli.console import literal
from pyomo_switch._reports.text import number, percent, short_schedule

Facts = dict[str, Any]

_GOOD, _BAD = ("optimal", "confirmed"), ("infeasible", "refuted", "failed", "missing", "refused")


def of_solve(result: Facts) -> RenderableType:
    cost, bound, relaxed = result["cost"], result["lower_bound"], result["relaxation"]
    rows: Facts = {"status": _word(result["status"])}
    if result["schedule"]:
        gap = f" (gap {percent((cost - bound) / abs(cost))})" if cost and bound is not None else ""
        rows["cost"] = number(cost)
        rows["lower bound"] = "none proved" if bound is None else number(bound) + gap
        rows["continuous cost"] = number(result["continuous_cost"], 6)
        rows["schedule"] = short_schedule(result["schedule"])
    elif bound is not None:
        rows["lower bound"] = number(bound)
    if relaxed:
        rows["relaxation"] = (
            f"objective {number(relaxed['objective'])} at weight {number(relaxed['weight'], 6)}, "
            f"{relaxed['penalty']} penalty; {_fractional(relaxed)}"
        )
    rows["method"] = f"{_method(result)}, {result['seconds']:.2f} s"
    diagnosis = [Text(), literal(result["diagnosis"])] if "diagnosis" in result else []
    return Group(_pairs(rows), *diagnosis)


def of_verify(facts: Facts) -> RenderableType:
    optimum, witness, local = facts["optimum"], facts["witness"], facts["local"]
    schedule = short_schedule(optimum["schedule"] or ["-"], 60)
    proved = optimum["status"] == "optimal"
    rows = [
        ["one-hot optimum" if proved else "best one-hot found", number(optimum["cost"]), schedule]
    ]
    if facts["verdict"] == "confirmed":
        rows.append(["relaxed, global", number(optimum["cost"]), "the same, to the gap"])
    elif witness:
        rows.append(["relaxed, global", f"<= {number(witness['objective'])}", "fractional"])
    else:
        rows.append(["relaxed, global", "-", "not established"])
    if local and (relaxed := local["relaxation"]):
        found = short_schedule(local["schedule"] or ["-"], 60)
        if relaxed["rounded"]:
            found = f"{_fractional(relaxed)} to cost {number(local['cost'], 6)}"
        rows.append(["relaxed, local (Ipopt)", number(relaxed["objective"]), found])
    else:
        rows.append(["relaxed, local (Ipopt)", "-", "no answer"])
    verdict = {"verdict": _word(facts["verdict"]), "reason": facts["reason"]}
    if facts.get("weight") is not None:
        verdict["weight"] = f"{number(facts['weight'], 6)}, {facts['penalty']} penalty"
    verdict["threshold"] = _bracket(facts["threshold"]["lower"], facts["threshold"]["upper"])
    return Group(table(["", "objective", "solution"], rows), Text(), _pairs(verdict))


def of_mpc(loop: Facts) -> RenderableType:
    states, seconds = loop["states"], [1e3 * each for each in loop["step_seconds"]]
    last = [number(value, 4) for value in states[-1][:6]] + ["..."] * (len(states[-1]) > 6)
    rows = {
        "samples": f"{len(seconds)}, method {loop['method']}, {loop['plant']} plant",
        "norm of x": f"{math.hypot(*states[0]):.6g} -> {math.hypot(*states[-1]):.6g}",
        "last state": ", ".join(last),
    }
    if seconds:
        rows["schedule"] = short_schedule(loop["schedule"])
        rows["plans"] = ", ".join(
            f"{n} {status}" for status, n in Counter(loop["statuses"]).items()
        )
        rows["each step"] = (
            f"median {statistics.median(seconds):.2f} ms, longest {max(seconds):.2f} ms"
        )
    return _pairs(rows)


def of_export(facts: Facts, objective: str) -> RenderableType:
    rows = {
        "wrote": ", ".join(facts["files"]),
        "objective": objective,
        "schedule": "u[step, mode] is 1 where the mode runs; steps count from 0",
    }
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
    listing = table(["model", "states", "modes", "steps", ""], rows, right=(1, 2, 3))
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
    made = table(["", ""], ([Text(label, "bold"), value] for label, value in rows.items()))
    made.show_header = False
    return made


def _word(word: str) -> Text:
    return literal(word, "green" if word in _GOOD else "red" if word in _BAD else "yellow")


def _method(result: Facts) -> str:
    return result["method"] + (f" with {result['solver']}" if result["solver"] else "")


def _fractional(relaxed: Facts) -> str:
    if not relaxed["rounded"]:
        return "one-hot"
    return f"fractional by {number(relaxed['fractionality'], 2)}, rounded"


def _bracket(lower: float | None, upper: float | None) -> str:
    """Rounded outwards, so that what is printed is still true."""
    low = _outwards(lower or 0.0, "ROUND_FLOOR")
    if upper is None:
        return f"at least {low}; no upper bound proved" if lower else "unknown"
    return f"between {low} and {_outwards(upper, 'ROUND_CEILING')}" if upper else "0"


def _outwards(value: float, rounding: str) -> str:
    return number(float(Context(prec=5, rounding=rounding).create_decimal(repr(value))), 5)
