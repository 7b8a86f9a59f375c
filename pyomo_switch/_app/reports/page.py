"""The HTML report of a comparison: one file, with no script and nothing to fetch."""

import base64
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from pyomo_switch._app.comparison.rows import Row
from pyomo_switch._app.comparison.store import Saved
from pyomo_switch._app.plots import palette, render
from pyomo_switch._app.reports import charts, profiles
from pyomo_switch._text import number, percent, stretches


def render_page(rows: Sequence[Row], runs: Sequence[Saved]) -> str:
    colours = _colours([row["label"] for row in rows])
    by_problem, versions = defaultdict(list), defaultdict(set)
    for row, run in zip(rows, runs, strict=True):
        by_problem[row["problem"]].append((row, run))
        for name, version in run["versions"].items():
            versions[name].add(version)
    costs, times = profiles.ratios(rows)
    drawn = {label: colour for label, colour in colours.items() if label in costs}
    figures = [
        profiles.draw_profile(costs, len(by_problem), drawn, "cost over the best cost"),
        profiles.draw_profile(times, len(by_problem), drawn, "time over the fastest time"),
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(number=number, percent=percent)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    return template.render(
        runs=len(rows),
        colours=colours,
        totals=[_total(label, rows) for label in colours],
        profiles=[base64.b64encode(render(figure, "svg")).decode() for figure in figures],
        drawn=drawn,
        problems=[_section(name, pairs) for name, pairs in by_problem.items()],
        versions={name: " / ".join(sorted(each)) for name, each in versions.items()},
        shared=_shared_options(runs),
        width=charts.WIDTH,
        height=charts.HEIGHT,
    )


def _colours(names: Sequence[str]) -> dict[str, str]:
    distinct = list(dict.fromkeys(names))
    return dict(zip(distinct, map(to_hex, palette(len(distinct))), strict=True))


def _shared_options(runs: Sequence[Saved]) -> dict[str, Any]:
    first = runs[0]["options"].items()
    return {key: one for key, one in first if all(run["options"].get(key) == one for run in runs)}


def _total(label: str, rows: Sequence[Row]) -> dict[str, Any]:
    own = [row for row in rows if row["label"] == label]
    excesses = [row["excess"] for row in own if row["excess"] is not None]
    seconds = [row["seconds"] for row in own if row["seconds"] is not None]
    faults = Counter(row["status"] for row in own if row["seconds"] is None)
    return {
        "label": label,
        "faults": ", ".join(f"{count} {status}" for status, count in faults.items()),
        "runs": len(own),
        "found": sum(row["cost"] is not None for row in own),
        "best": sum(excess <= profiles.SAME_COST for excess in excesses),
        "proved": sum(row["status"] == "optimal" for row in own),
        "excess": float(np.median(excesses)) if excesses else None,
        "seconds": float(np.median(seconds)) if seconds else None,
    }


def _section(name: str, pairs: Sequence[tuple[Row, Saved]]) -> dict[str, Any]:
    problem = pairs[0][1]["problem"]
    if problem.get("kind") == "model":
        return problem | {"name": name, "rows": [row for row, _ in pairs]}
    problem = _defaults_for_old_stores(problem) | problem
    solved = {row["label"]: run["result"] for row, run in pairs if row["schedule"]}
    drawn = charts.of_problem(problem, solved) if solved else []
    signals = sum(len(problem[kind]) for kind in ("states", "inputs", "series"))
    mode_colours = _shades(problem["modes"])
    shades = {switch: _shades(sorted(values)) for switch, values in problem["switches"].items()}

    def strips(row: Row) -> list[dict[str, Any]]:
        lanes = [(each, values, shades[each]) for each, values in row["switch_values"].items()]
        if len(mode_colours) > 1 or not lanes:
            lanes.insert(0, ("mode" if lanes else "", row["schedule"] or (), mode_colours))
        return [
            {"name": title, "stretches": stretches(values), "colours": colours}
            for title, values, colours in lanes
        ]

    alike = defaultdict(list)  # switches with the same values share one key
    for switch, colours in shades.items():
        alike[tuple(colours.items())].append(switch)
    keys = [("Modes", tuple(mode_colours.items()))] if len(mode_colours) > 1 or not shades else []
    return problem | {
        "kind": "problem",
        "name": name,
        "rows": [row | {"strips": strips(row)} for row, _ in pairs],
        "colour_keys": keys + [(", ".join(names), key) for key, names in alike.items()],
        "charts": drawn,
        "left_out": signals - len(drawn) if solved else 0,
    }


def _defaults_for_old_stores(problem: dict[str, Any]) -> dict[str, Any]:
    """Runs that were saved before problem format 2 describe their problem with fewer keys."""
    limits = [
        {"name": name, "text": "bound", "levels": [float(end)], "soft": False, "stepped": False}
        for name, ends in problem["bounds"].items()
        for end in ends
    ]
    return {"switches": {}, "series": {}, "dates": None, "limits": limits}


def _shades(values: Sequence[Any]) -> dict[Any, str]:
    """From dark to light, and unlike the colours that stand for methods."""
    shades = colormaps["cividis"](np.linspace(0.05, 0.95, len(values)))
    return dict(zip(values, map(to_hex, shades), strict=True))
