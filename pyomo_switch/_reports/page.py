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

from pyomo_switch._comparison.rows import Row
from pyomo_switch._comparison.store import Saved
from pyomo_switch._plots import near, palette, render
from pyomo_switch._reports import profiles
from pyomo_switch._text import number, percent, stretches

_MOST_SIGNALS = 6
_MOST_POINTS = 1000
_WIDTH, _HEIGHT = 1000, 400  # of each trajectory's own coordinates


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
        width=_WIDTH,
        height=_HEIGHT,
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
    solved = [(row["label"], run["result"]) for row, run in pairs if row["schedule"]]
    charts = [
        _chart(title, index, kind, solved, problem["bounds"].get(title, ()))
        for kind in ("states", "inputs")
        for index, title in enumerate(problem[kind][:_MOST_SIGNALS] if solved else ())
    ]
    return problem | {
        "name": name,
        "rows": [row | {"stretches": stretches(row["schedule"] or ())} for row, _ in pairs],
        "mode_colours": _mode_colours(problem["modes"]),
        "charts": charts,
        "left_out": len(problem["states"]) + len(problem["inputs"]) - len(charts) if solved else 0,
    }


def _mode_colours(names: Sequence[str]) -> dict[str, str]:
    """From dark to light, and unlike the colours that stand for methods."""
    shades = colormaps["cividis"](np.linspace(0.05, 0.95, len(names)))
    return dict(zip(names, map(to_hex, shades), strict=True))


def _chart(
    title: str, index: int, kind: str, solved: Sequence[tuple[str, Any]], bounds: Sequence[Any]
) -> dict[str, Any]:
    values = np.array([[point[index] for point in result[kind]] for _, result in solved], float)
    if kind == "inputs":  # held over each step
        across = np.repeat(np.linspace(0, _WIDTH, values.shape[1] + 1), 2)[1:-1]
        values = np.repeat(values, 2, axis=1)
    else:
        across = np.linspace(0, _WIDTH, values.shape[1])
    limits = near([float(limit) for limit in bounds], values)
    low, high = min([values.min(), *limits]), max([values.max(), *limits])

    def down(value: Any) -> Any:
        return _HEIGHT * (high / 2 - value / 2) / (high / 2 - low / 2 or 1)

    kept = np.unique(np.linspace(0, len(across) - 1, _MOST_POINTS).round().astype(int))
    lines = [
        (label, " ".join(f"{x:.4g},{y:.4g}" for x, y in np.c_[across, down(line)][kept]))
        for (label, _), line in zip(solved, values, strict=True)
    ]
    levels = [f"{down(limit):.4g}" for limit in limits]
    return {"title": title, "low": low, "high": high, "lines": lines, "bounds": levels}
