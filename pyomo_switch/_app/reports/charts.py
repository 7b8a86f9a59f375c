"""The report's charts of states, inputs and series, as coordinates for its SVG."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_switch._app.plots import near
from pyomo_switch._problem.arrays import Array

WIDTH, HEIGHT = 1000, 400  # of each chart's own coordinates
_MOST_SIGNALS = 6  # of each kind
_MOST_POINTS = 2000


def of_problem(problem: Mapping[str, Any], results: Mapping[str, Any]) -> list[dict[str, Any]]:
    """`problem` is as a store describes it, and `results` are by the label of their run."""
    made = []
    for kind in ("states", "inputs"):
        for index, name in enumerate(problem[kind][:_MOST_SIGNALS]):
            curves = {label: [at[index] for at in run[kind]] for label, run in results.items()}
            limits = [each for each in problem["limits"] if each["name"] == name]
            made.append(_chart(name, curves, limits, on_steps=kind == "inputs"))
    series = list(problem["series"].items())[:_MOST_SIGNALS]
    return made + [_chart(name, {"": means}, [], on_steps=True) for name, means in series]


def _chart(
    title: str, curves: Mapping[str, Any], limits: Sequence[Mapping[str, Any]], on_steps: bool
) -> dict[str, Any]:
    values = np.array(list(curves.values()), float)
    levels = [near(np.array(limit["levels"], float), values) for limit in limits]
    everything = np.concatenate([values.ravel(), *levels])
    low, high = np.nanmin(everything), np.nanmax(everything)

    def points(heights: Array, stepped: bool) -> str:
        """Of a polyline through a value at each time point. One value stands for all."""
        heights = np.repeat(heights, 2) if len(heights) == 1 else heights
        across = np.linspace(0, WIDTH, len(heights))
        if stepped:
            across, heights = np.repeat(across, 2)[1:], np.repeat(heights, 2)[:-1]
        down = HEIGHT * (high / 2 - heights / 2) / (high / 2 - low / 2 or 1)
        pairs = np.c_[across, down][np.isfinite(down)]
        if len(pairs) == 1:  # a limit at the end alone
            pairs = np.vstack([pairs[0] - [0.05 * WIDTH, 0], pairs[0]])
        kept = np.unique(np.linspace(0, len(pairs) - 1, _MOST_POINTS).round().astype(int))
        return " ".join(f"{x:.4g},{y:.4g}" for x, y in pairs[kept])

    lines = [
        (label, points(np.append(line, line[-1]) if on_steps else line, on_steps))
        for label, line in zip(curves, values, strict=True)
    ]
    edges = [
        {**limit, "points": points(each, limit["stepped"])}
        for limit, each in zip(limits, levels, strict=True)
        if np.isfinite(each).any()
    ]
    return {"title": title, "low": low, "high": high, "lines": lines, "limits": edges}
