"""The picture of a run: which panels it has, and where they stand."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyomo_switch._app.plots import panels
from pyomo_switch._app.plots.figures import NotebookFigure, palette, picture_kind, render
from pyomo_switch._app.plots.panels import Signal
from pyomo_switch._app.timeline import Limit, Timeline
from pyomo_switch._errors import InputError
from pyomo_switch._output import Pathlike, write_whole
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import Array

_MOST_PANELS = 4  # more signals of one kind than this share one panel
_Panel = tuple[float, Callable[[Axes, Array], None]]  # its height, and how to draw it over times


def plot_run(
    problem: Problem,
    schedule: Sequence[str] | None,
    states: Array | None,
    inputs: Array | None,
    path: Pathlike | None = None,
    *,
    switches: Mapping[str, Sequence[float]] | None = None,
    u: Array | None = None,
    switch_u: Mapping[str, Array] | None = None,
    closed_loop: bool = False,
    times: Array | None = None,
    on_the_grid: Sequence[str] | None = None,
) -> Figure:
    """Modes, switches, any fractional u, states, inputs, series and the phase plane.

    A refined run has `times` of its own, and is compared with the schedule `on_the_grid`.
    """
    if not schedule or states is None:
        raise InputError("there is no schedule to plot; see the status and the warnings.")
    kind = None if path is None else picture_kind(path)
    timeline = Timeline(problem, len(on_the_grid or schedule), times)
    modes = problem._compiled.mode_names
    index = {name: number for number, name in enumerate(modes)}
    running = np.array([index[mode] for mode in schedule])

    def signals(names: Sequence[str], columns: Array) -> list[Signal]:
        return [
            Signal(name, column, _applied(timeline.limits[name], running, closed_loop))
            for name, column in zip(names, columns.T, strict=True)
        ]

    column: list[_Panel] = []
    if len(modes) > 1:
        height = min(0.5 + 0.17 * len(modes), 2.6)
        draw_modes = partial(panels.draw_modes, names=modes)
        if on_the_grid:
            column.append((height, partial(_draw_on_the_grid, draw_modes, on_the_grid)))
        label = "refined" if on_the_grid else "mode"
        column.append((height, partial(draw_modes, schedule=schedule, label=label)))
        if u is not None:
            column.append((1.0, partial(panels.draw_shares, u=u)))
    if switches:
        choices = [rules.labels for rules in problem._compiled.switches[1:]]
        lane = 0.25 if all(set(values) == {0, 1} for values in choices) else 0.45
        draw = partial(
            panels.draw_switches, switches=switches, choices=choices, shares=switch_u or {}
        )
        label = "refined" if on_the_grid else "switches"
        column.append((0.4 + lane * len(switches), partial(draw, label=label)))
    of_states = signals(problem.states, states)
    column += _signal_panels(of_states, "states", 2.8)
    if inputs is not None:
        column += _signal_panels(signals(list(problem.inputs), inputs), "inputs")
    series = [Signal(name, values) for name, values in timeline.series.items()]
    column += _signal_panels(series, "series", colour="tab:green")
    figure, plane = _laid_out(column, timeline, has_plane=len(of_states) > 1)
    if plane:
        panels.draw_plane(plane, of_states[0], of_states[1], palette(len(modes))[running])
    if path is not None and kind is not None:
        write_whole(path, render(figure, kind))
    return figure


def _draw_on_the_grid(
    draw: Callable[..., None], schedule: Sequence[str], axes: Axes, times: Array
) -> None:
    draw(axes, np.linspace(times[0], times[-1], len(schedule) + 1), schedule, label="grid")


def _applied(limits: Sequence[Limit], running: np.ndarray, closed_loop: bool) -> list[Limit]:
    """A mode's limit holds only while it runs, and the end of a loop is not that of a plan."""
    applied = []
    for limit in limits:
        if modes := limit.requirement.modes:
            runs = np.append(np.isin(running, modes), False)
            applied.append(replace(limit, levels=np.where(runs, limit.levels, np.nan)))
        elif not (closed_loop and limit.at_end):
            applied.append(limit)
    return applied


def _signal_panels(
    signals: list[Signal], title: str, total_height: float = 0.0, colour: str = "0.15"
) -> list[_Panel]:
    groups = [signals] if len(signals) > _MOST_PANELS else [[signal] for signal in signals]
    draw = partial(panels.draw_signals, title=title, colour_alone=colour)
    return [
        (
            max(1.15 if len(group) == 1 else 1.8, total_height / len(groups)),
            partial(draw, signals=group),
        )
        for group in groups
    ]


def _laid_out(
    column: Sequence[_Panel], timeline: Timeline, has_plane: bool
) -> tuple[Figure, Axes | None]:
    """The figure with its panels drawn, and the empty axes of the phase plane beside them."""
    heights = [height for height, _ in column]
    width = (7.5 if timeline.steps[-1] < 300 else 11) + 3.5 * has_plane
    figure = NotebookFigure(figsize=(width, sum(heights) + 0.7), layout="constrained")
    grid = figure.add_gridspec(1, 1 + has_plane, width_ratios=[width - 4.2, 4.2][: 1 + has_plane])
    left = grid[0].subgridspec(len(heights), 1, height_ratios=heights)
    stack = list(left.subplots(sharex=True, squeeze=False)[:, 0])
    times = time_axis(stack[-1], timeline)
    for axes, (_, draw) in zip(stack, column, strict=True):
        draw(axes, times)
    figure.align_ylabels(stack)
    if not has_plane:
        return figure, None
    # About square. A fixed aspect would do that too, but the layout then clips its labels.
    spare = max(sum(heights) - 4.5, 0) / 2
    place = grid[1].subgridspec(3, 1, height_ratios=[spare, 4.5, spare])[1] if spare else grid[1]
    return figure, figure.add_subplot(place)


def time_axis(axes: Axes, timeline: Timeline) -> Array:
    """Label the axis, and give the place of each time point on it."""
    times, clock = timeline.times, timeline.clock
    label = f"time ({clock.unit})" if clock.unit else "time"
    if timeline.has_dates:
        ends = [clock.date_at(time) for time in (0.0, times[-1])]
        first, last = dates.date2num(ends)
        times = first + (last - first) * times / times[-1]
        zone = ends[0].tzinfo or datetime.UTC  # Matplotlib takes dates with no zone for UTC
        locator = dates.AutoDateLocator(zone)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        label = f"time ({zone})" if ends[0].tzinfo else "time"
    axes.set(xlabel=label, xlim=(times[0], times[-1]))
    return times
