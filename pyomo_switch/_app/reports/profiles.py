"""Performance profiles: the share of problems on which a method is within a factor of the best."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from pyomo_switch._app.comparison.rows import Row

SAME_COST = 1e-4


def ratios(rows: Sequence[Row]) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    """For each label, its ratio to the best on each problem: of cost, and of time to that cost."""
    fastest: dict[str, float] = defaultdict(lambda: math.inf)
    scored = [row for row in rows if row["excess"] is not None]
    winners = [row for row in scored if row["excess"] <= SAME_COST]
    for row in winners:
        fastest[row["problem"]] = min(fastest[row["problem"]], row["seconds"])
    costs, times = defaultdict(list), defaultdict(list)
    for row in scored:
        costs[row["label"]].append(1.0 if row["excess"] <= SAME_COST else 1 + row["excess"])
    for row in winners:
        times[row["label"]].append(max(row["seconds"], 1e-9) / max(fastest[row["problem"]], 1e-9))
    return costs, times


def draw_profile(
    by_label: Mapping[str, list[float]], problems: int, colours: Mapping[str, str], title: str
) -> Figure:
    figure = Figure(figsize=(5.4, 3.2), layout="constrained")
    axes = figure.add_subplot()
    end = min(max([1.5, *(max(each) for each in by_label.values() if each)]) ** 1.1, 1e12)
    for index, (label, colour) in enumerate(colours.items()):
        found = sorted(ratio for ratio in by_label.get(label, []) if ratio <= end)
        shares = np.r_[0 : len(found) + 1, len(found)] / problems
        # Earlier lines are wider, so that one which coincides with a later one still shows.
        style: dict[str, Any] = {"linewidth": 4.5 - 3.3 * (index + 1) / len(colours)}
        first = found.count(1.0)
        axes.step([1, *found, end][first:], shares[first:], where="post", color=colour, **style)
    axes.set(xscale="log", xlim=(1, end), ylim=(-0.03, 1.03), xlabel=title, ylabel="problems")
    plainly = FuncFormatter(lambda value, _: f"{value:g}")
    axes.xaxis.set_major_formatter(plainly)
    axes.xaxis.set_minor_formatter(plainly if end < 10 else NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.25)
    return figure
