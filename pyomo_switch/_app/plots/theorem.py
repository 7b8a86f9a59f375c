"""The picture of a verification: the relaxed optimum against the weight, and the witness."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyomo_switch._app.plots import panels
from pyomo_switch._app.plots.figures import NotebookFigure, picture_kind, render
from pyomo_switch._app.plots.run import time_axis
from pyomo_switch._app.timeline import Timeline
from pyomo_switch._output import Pathlike, write_whole

if TYPE_CHECKING:
    from pyomo_switch._verification.report import Verification

_PROVED, _REFUTED = "tab:blue", "tab:red"


def plot_theorem(found: "Verification", path: Pathlike | None = None) -> Figure:
    """It needs a schedule. If the weight is not refuted, the witness is that of a lighter one."""
    figure = NotebookFigure(figsize=(11, 4), layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=[5, 6])
    _draw_limits(figure.add_subplot(grid[0]), found)
    best, witness = found.optimum, found._shown
    problem, schedule = best._problem, best.schedule or []
    modes, *named = problem._compiled.switches
    has_modes = len(modes) > 1 or not named
    rows = has_modes * (1 + bool(witness)) + bool(named)
    stack = list(grid[1].subgridspec(rows, 1).subplots(sharex=True, squeeze=False)[:, 0])
    times = time_axis(stack[-1], Timeline(problem, len(schedule), None))
    if has_modes:
        panels.draw_modes(stack[0], times, schedule, modes.labels, "mode")
    if has_modes and witness:
        panels.draw_shares(stack[1], times, witness.u)
    if named:
        shares, choices = witness.switches if witness else {}, [each.labels for each in named]
        panels.draw_switches(stack[-1], times, best.switches or {}, choices, shares, "switches")
    lighter = "" if found.witness else " against a lighter weight"
    stack[0].set_title(
        "the best schedule" + f", and a witness{lighter}" * bool(witness),
        loc="center" if has_modes else "left",
    )
    figure.align_ylabels(stack)
    if path is not None:
        write_whole(path, render(figure, picture_kind(path)))
    return figure


def _draw_limits(axes: Axes, found: "Verification") -> None:
    (weights, lower, upper), cost = found._limits.T, found.optimum.cost
    assert cost is not None
    # A lower limit that is far off must not flatten the rest.
    depth = cost - upper.min() or 0.01 * (abs(cost) or 1.0)
    bottom = cost - 1.6 * depth
    lower = np.maximum(lower, bottom - depth)
    axes.fill_between(weights, lower, upper, color=_PROVED, alpha=0.12, linewidth=0)
    axes.plot(weights, upper, color=_REFUTED, label="V(w) is at most")
    axes.plot(weights, lower, color=_PROVED, label="V(w) is at least")
    name = "J*" if found.optimum.status == "optimal" else "best schedule found"
    axes.axhline(cost, color="0.15", linestyle=":", label=name)
    first, last = found.threshold.lower or 0.0, found.threshold.upper
    ends = np.clip([first, math.inf if last is None else last], weights[0], weights[-1])
    if ends[1] > weights[0] and ends[0] < weights[-1]:
        axes.axvspan(*ends, facecolor="0.5", edgecolor="0.2", alpha=0.3, label="threshold")
    judged = f"weight {found.weight:.4g}: {found.verdict}"
    axes.axvline(max(found.weight, weights[0]), color="0.15", linestyle="--", label=judged)
    axes.set(xscale="log", xlim=(weights[0], weights[-1]), ylim=(bottom, cost + 0.12 * depth))
    axes.set(xlabel="weight w", ylabel="cost and penalty", title="the relaxed optimum V(w)")
    axes.legend(loc="lower right", fontsize="small")
