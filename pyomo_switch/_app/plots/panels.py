"""The panels of a run's picture. `times` has an entry for each point, so one more than steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from pyomo_switch._app.plots.figures import AS_TYPED, add_legend, near, palette, short
from pyomo_switch._app.timeline import Limit
from pyomo_switch._problem.arrays import Array
from pyomo_switch._text import number, stretches

_MOST_NAMES = 20
_LANE = 0.76  # the share of a switch's lane between its least and its greatest value
_RELAXED = "tab:orange"


@dataclass(frozen=True, eq=False)
class Signal:
    """A state, with a value at each point, or an input or series, with one on each step."""

    name: str
    values: Array
    limits: Sequence[Limit] = ()


def draw_modes(
    axes: Axes, times: Array, schedule: Sequence[str], names: Sequence[str], label: str
) -> None:
    spans: dict[str, list[tuple[float, float]]] = {name: [] for name in names}
    for mode, first, length in stretches(schedule):
        spans[mode].append((times[first], times[first + length] - times[first]))
    for row, (name, colour) in enumerate(zip(names, palette(len(names)), strict=True)):
        axes.broken_barh(spans[name], (row - 0.42, 0.84), facecolor=colour, linewidth=0)
    rows = range(0, len(names), -(-len(names) // 12))
    axes.set_yticks(rows, [short(names[row]) for row in rows], **AS_TYPED)
    axes.set(ylabel=label, ylim=(len(names) - 0.4, -0.6))


def draw_shares(axes: Axes, times: Array, u: Array) -> None:
    axes.stackplot(times, _held(u).T, step="post", colors=palette(u.shape[1]), linewidth=0)
    axes.set(ylabel="relaxed u", ylim=(0, 1))


def draw_switches(
    axes: Axes,
    times: Array,
    switches: Mapping[str, Sequence[float]],
    choices: Sequence[Sequence[float]],
    shares: Mapping[str, Array],
    label: str,
) -> None:
    """A lane for each, from its least value to its greatest, with the mean under a relaxed u."""
    ticks: dict[float, str] = {}
    for lane, ((name, taken), values) in enumerate(zip(switches.items(), choices, strict=True)):
        ends, edges = (min(values), max(values)), (-lane - _LANE / 2, -lane + _LANE / 2)
        heights = np.interp(_held(np.array(taken, float)), ends, edges)
        axes.axhspan(*edges, color="0.95", linewidth=0, zorder=0)
        zero = np.interp(0.0, ends, edges)
        axes.fill_between(times, zero, heights, step="post", color="#8fb8da", linewidth=0)
        axes.plot(times, heights, drawstyle="steps-post", color="tab:blue", linewidth=0.8)
        if name in shares:
            means = np.interp(_held(shares[name] @ np.array(values, float)), ends, edges)
            relaxed = axes.plot(times, means, drawstyle="steps-post", color=_RELAXED, linewidth=1.1)
        if set(values) != {0, 1}:
            ticks |= {edge: number(end, 4) for edge, end in zip(edges, ends, strict=True)}
    axes.set_yticks(-np.arange(len(switches)), list(map(short, switches)), **AS_TYPED)
    axes.set(ylabel=label, ylim=(0.45 - len(switches), 0.55))
    if ticks:
        scale = axes.secondary_yaxis("right")
        scale.set_yticks(list(ticks), list(ticks.values()), fontsize="x-small")
    if shares:
        _legend_above(axes, relaxed, ["mean under the relaxed u"])


def draw_signals(
    axes: Axes, times: Array, signals: Sequence[Signal], title: str, colour_alone: str
) -> None:
    alone, lines = len(signals) == 1, []
    colours: Any = [colour_alone] if alone else palette(len(signals))
    kinds: dict[str, Any] = {}
    for signal, colour in zip(signals, colours, strict=True):
        on_steps = len(signal.values) < len(times)
        values = _held(signal.values) if on_steps else signal.values
        style = "steps-post" if on_steps else "default"
        lines += axes.plot(times, values, color=colour, linewidth=1.2, drawstyle=style)
        for limit in signal.limits:
            if np.isfinite(levels := near(limit.levels, values)).any():
                kind = ("soft " * limit.soft) + ("end limit" if limit.at_end else "limit")
                kinds[kind] = _draw_limit(axes, times, limit, levels, None if alone else colour)
    names = [short(signal.name) for signal in signals]
    axes.set_ylabel(names[0] if alone else title, **AS_TYPED)
    axes.grid(alpha=0.25)
    if 1 < len(names) <= _MOST_NAMES:
        beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "ncols": -(-len(names) // 10)}
        add_legend(axes, lines, names, fontsize="x-small", handlelength=1, **beside)
    elif alone and set(kinds) - {"limit"}:  # a dashed red line alone needs no words
        _legend_above(axes, list(kinds.values()), list(kinds))


def _draw_limit(axes: Axes, times: Array, limit: Limit, levels: Array, colour: Any) -> Any:
    style = _limit_style(limit) | ({} if colour is None else {"color": colour})
    if limit.at_end:  # it points to the side that is allowed
        marker = "D" if limit.requirement.equal else "v" if limit.is_upper else "^"
        style |= {"marker": marker, "linestyle": "", "clip_on": False, "zorder": 3}
        return axes.plot(times[-1:], levels[-1:], **style)[0]
    if _is_constant(levels):
        return axes.axhline(levels[0], **style)
    if limit.stepped or limit.requirement.modes:
        across, levels = np.repeat(times, 2)[1:], np.repeat(levels, 2)[:-1]
        return axes.plot(across, levels, **style)[0]
    return axes.plot(times, levels, **style)[0]


def _limit_style(limit: Limit) -> dict[str, Any]:
    if limit.soft:
        return {"color": "tab:purple", "linestyle": ":", "linewidth": 1.4}
    return {"color": "tab:red", "linestyle": "--", "linewidth": 1}


def draw_plane(axes: Axes, first: Signal, second: Signal, colours: Array) -> None:
    points = np.column_stack([first.values, second.values])
    segments = list(np.stack([points[:-1], points[1:]], axis=1))
    axes.add_collection(LineCollection(segments, colors=colours, linewidths=1.8, capstyle="round"))
    ends = axes.plot(*points[0], "o", color="0.15", markerfacecolor="white")
    ends += axes.plot(*points[-1], "s", color="0.15", markersize=5)
    sides = ((first, axes.xaxis, axes.axvline), (second, axes.yaxis, axes.axhline))
    for signal, axis, draw in sides:
        axis.set_label_text(short(signal.name), **AS_TYPED)
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        for limit in signal.limits:
            if _is_constant(near(limit.levels, signal.values)):
                draw(limit.levels[0], **_limit_style(limit))
    axes.set_title("phase plane", fontsize="medium", loc="left")
    axes.grid(alpha=0.25)
    _legend_above(axes, ends, ["start", "end"])


def _legend_above(axes: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "borderpad": 0.2}
    add_legend(axes, handles, names, fontsize="small", ncols=len(names), **place)


def _is_constant(levels: Array) -> bool:
    return bool((levels == levels[0]).all())


def _held(on_steps: Array) -> Array:
    """With the last step's value again, at the point where that step ends."""
    return np.concatenate([on_steps, on_steps[-1:]])
