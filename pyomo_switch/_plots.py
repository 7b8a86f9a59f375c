"""The picture of a run. It uses no pyplot, so it changes no global state and needs no screen."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pyomo_switch._errors import InputError
from pyomo_switch._output import Pathlike, check_suffix, write_whole
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import Array
from pyomo_switch._text import stretches

_AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
_MOST_PANELS = 4  # more signals than this share one panel
_MOST_NAMES = 20


class NotebookFigure(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def render(figure: Figure, kind: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=130)
    return stream.getvalue()


def picture_kind(path: Pathlike) -> str:
    return check_suffix(path, (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps"))[1:]


def palette(count: int) -> Array:
    """Distinct RGBA colours, one per row."""
    if count > 20:
        return colormaps["turbo"](np.linspace(0.05, 0.95, count))
    return colormaps["tab20"](np.r_[0:20:2, 1:20:2][:count])


def plot_run(
    problem: Problem,
    schedule: Sequence[str] | None,
    states: Array | None,
    inputs: Array | None,
    path: Pathlike | None = None,
    *,
    u: Array | None = None,
) -> Figure:
    """Modes, the fractional `u` if given, states, inputs and the phase plane; saved to `path`."""
    if not schedule or states is None:
        raise InputError("there is no schedule to plot; see the status and the warnings.")
    kind = None if path is None else picture_kind(path)
    names = problem._compiled.mode_names
    colours, times = palette(len(names)), np.arange(len(states), dtype=float) * problem.dt
    state_panels, input_panels = _panels(problem.states), _panels(list(problem.inputs))
    heights = [min(0.5 + 0.17 * len(names), 2.6)] + [1.0] * (u is not None)
    heights += [max(1.15, 2.8 / len(state_panels))] * len(state_panels) + [1.1] * len(input_panels)
    has_plane = len(problem.states) > 1
    size = (11 if has_plane else 7.5, sum(heights) + 0.7)
    figure = NotebookFigure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(1, 1 + has_plane, width_ratios=[1.6, 1][: 1 + has_plane])
    left = grid[0].subgridspec(len(heights), 1, height_ratios=heights)
    column = list(left.subplots(sharex=True, squeeze=False)[:, 0])
    column[-1].set(xlabel="time", xlim=(0, times[-1]))
    panels = iter(column)
    _draw_modes(next(panels), schedule, names, problem.dt, colours)
    if u is not None:
        axes = next(panels)
        axes.stackplot(times, np.vstack([u, u[-1:]]).T, step="post", colors=colours, linewidth=0)
        axes.set(ylabel="relaxed u", ylim=(0, 1))
    for chosen in state_panels:
        _draw_signals(next(panels), times, states, chosen, problem.bounds, "states", "default")
    for chosen in input_panels if inputs is not None else ():
        held = np.vstack([inputs, inputs[-1:]])  # type: ignore[index,list-item]
        _draw_signals(next(panels), times, held, chosen, problem.inputs, "inputs", "steps-post")
    if has_plane:
        index = {name: number for number, name in enumerate(names)}
        by_step = colours[[index[mode] for mode in schedule]]
        # About square. A fixed aspect would do that too, but the layout then clips its labels.
        spare = max(sum(heights) - 4.5, 0) / 2
        place = (
            grid[1].subgridspec(3, 1, height_ratios=[spare, 4.5, spare])[1] if spare else grid[1]
        )
        _draw_plane(figure.add_subplot(place), problem, states, by_step)
    figure.align_ylabels(column)
    if path is not None and kind is not None:
        write_whole(path, render(figure, kind))
    return figure


def add_legend(axes: Any, handles: Sequence[Any], names: Sequence[str], **style: Any) -> None:
    # Names are set afterwards, because Matplotlib hides one that starts with an underscore.
    legend = axes.legend(handles, ["name"] * len(names), frameon=False, **style)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **_AS_TYPED)


def _short(name: str) -> str:
    return name if len(name) <= 16 else name[:10] + "…" + name[-5:]


def _panels(names: Sequence[str]) -> list[dict[int, str]]:
    """For each panel, the columns that it shows and their names."""
    columns = dict(enumerate(names))
    return [columns] if len(names) > _MOST_PANELS else [{i: names[i]} for i in columns]


def _draw_modes(
    axes: Axes, schedule: Sequence[str], names: Sequence[str], dt: float, colours: Array
) -> None:
    spans: dict[str, list[tuple[float, float]]] = {name: [] for name in names}
    for mode, first, length in stretches(schedule):
        spans[mode].append((first * dt, length * dt))
    for row, name in enumerate(names):
        axes.broken_barh(spans[name], (row - 0.42, 0.84), facecolor=colours[row], linewidth=0)
    rows = range(0, len(names), -(-len(names) // 12))
    axes.set_yticks(rows, [_short(names[row]) for row in rows], **_AS_TYPED)
    axes.set(ylabel="mode", ylim=(len(names) - 0.4, -0.6))


def _draw_signals(
    axes: Axes,
    times: np.ndarray,
    values: Array,
    chosen: dict[int, str],
    limits: Mapping[str, tuple[float, float]],
    title: str,
    style: str,
) -> None:
    alone, lines = len(chosen) == 1, []
    colours: Any = ["0.15"] if alone else palette(len(chosen))
    for (column, name), colour in zip(chosen.items(), colours, strict=True):
        lines += axes.plot(times, values[:, column], color=colour, linewidth=1.2, drawstyle=style)
        for limit in near(limits.get(name, ()), values[:, column]):
            axes.axhline(limit, color="tab:red" if alone else colour, linestyle="--", linewidth=1)
    names = [_short(name) for name in chosen.values()]
    axes.set_ylabel(names[0] if alone else title, **_AS_TYPED)
    axes.grid(alpha=0.25)
    if 1 < len(names) <= _MOST_NAMES:
        beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "ncols": -(-len(names) // 10)}
        add_legend(axes, lines, names, fontsize="x-small", handlelength=1, **beside)


def near(limits: Sequence[float], values: Array) -> list[float]:
    """A far bound is left out: it would flatten the curve."""
    low, high = float(values.min()), float(values.max())
    reach = 2 * (high - low or abs(high) or 1)
    return [limit for limit in limits if low - reach <= limit <= high + reach]


def _draw_plane(axes: Axes, problem: Problem, states: Array, colours: Array) -> None:
    points = states[:, :2]
    segments = list(np.stack([points[:-1], points[1:]], axis=1))
    axes.add_collection(LineCollection(segments, colors=colours, linewidths=1.8, capstyle="round"))
    axes.plot(*points[0], "o", color="0.15", markerfacecolor="white", label="start")
    axes.plot(*points[-1], "s", color="0.15", markersize=5, label="end")
    sides = ((axes.xaxis, axes.axvline), (axes.yaxis, axes.axhline))
    for name, values, (axis, draw) in zip(problem.states, points.T, sides, strict=False):
        axis.set_label_text(_short(name), **_AS_TYPED)
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        for limit in near(problem.bounds.get(name, ()), values):
            draw(limit, color="tab:red", linestyle="--", linewidth=1)
    axes.set_title("phase plane", fontsize="medium", loc="left")
    axes.grid(alpha=0.25)
    above: dict[str, Any] = {
        "loc": "lower right",
        "bbox_to_anchor": (1, 1),
        "borderaxespad": 0,
        "ncols": 2,
    }
    axes.legend(frameon=False, fontsize="small", **above)
