"""What the studies of the theorem share."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import pyomo_switch as ps


def panels(rows: int, columns: int, size: tuple[float, float], **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, **shared)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    return figure, grid


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=90)


def bracket(found: Any) -> str:
    lower, upper = found.threshold.lower, found.threshold.upper
    if lower == float("inf"):
        return "no weight is enough"
    if upper is None:
        return f"{lower:.4g} or more"
    return f"{lower:.4g} to {upper:.4g}" if upper else "0"


def with_penalty(problem: ps.Problem, penalty: str) -> ps.Problem:
    return problem.replace(penalty=penalty, force=penalty == "soav")
