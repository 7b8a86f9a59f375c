"""A schedule as text: each step of a short one, and the runs of a long one with their times."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pyomo_switch._text import number, stretches

if TYPE_CHECKING:
    from pyomo_switch._problem import Problem

_SHORT = 60  # characters
_FEWEST_LINES = 4  # for each switch, however many there are


def of_steps(run: Mapping[str, Any], problem: "Problem", lines: int = 30) -> dict[str, str]:
    """Text for the modes and for each switch, by label. Together they take about `lines` lines."""
    lists = _by_label(run["schedule"], run["switches"], problem, "schedule", "switch")
    times = [problem.dt * point for point in range(len(run["schedule"]) + 1)]
    return {
        label: _each_step(values) or _runs(values, times, problem, lines // len(lists))
        for label, values in lists.items()
    }


def of_refined(refined: Mapping[str, Any], problem: "Problem", lines: int = 30) -> dict[str, str]:
    lists = _by_label(refined["modes"], refined["switches"], problem, "refined schedule", "refined")
    return {
        label: _runs(values, refined["times"], problem, lines // len(lists))
        for label, values in lists.items()
    }


def _by_label(
    modes: Sequence[str], switches: Mapping[str, Any], problem: "Problem", of_modes: str, each: str
) -> dict[str, Sequence[str]]:
    """The modes are left out where the switches make all the choices."""
    named = {f"{each} {name}": list(map(str, values)) for name, values in switches.items()}
    return {**({of_modes: modes} if len(problem.modes) > 1 or not named else {}), **named}


def _each_step(values: Sequence[str]) -> str | None:
    text = (", " if any(" " in value for value in values) else " ").join(values)
    return text if len(text) <= _SHORT else None


def _runs(values: Sequence[str], times: Sequence[float], problem: "Problem", lines: int) -> str:
    runs = stretches(values)
    lines = max(lines, _FEWEST_LINES)
    shown = runs if len(runs) <= lines else runs[: lines - 1]
    edges = _written([times[0], *(times[first + count] for _, first, count in shown)], problem)
    names, widest = max(len(value) for value, *_ in shown), max(map(len, edges[:-1]))
    text = [
        f"{value:{names}}  from {begin:{widest}} to {end}"
        for (value, *_), begin, end in zip(shown, edges, edges[1:], strict=False)
    ]
    if len(shown) < len(runs):
        text.append(f"and {len(runs) - len(shown):,} more runs (see --json)")
    return "\n".join(text)


def _written(times: Sequence[float], problem: "Problem") -> list[str]:
    """As dates if the horizon has them, else with digits enough to tell the times apart."""
    clock = problem._compiled.clock
    if clock.start is not None and clock.unit is not None:
        dates = [clock.date_at(time) for time in times]
        if len({date.utcoffset() for date in dates}) == 1:  # else the clocks change on the way
            dates = [date.replace(tzinfo=None) for date in dates]
        finest = "seconds" if any(date.second for date in dates) else "minutes"
        texts = [date.isoformat(" ", finest) for date in dates]
        if len(set(texts)) == len(texts):
            return texts
    for digits in (6, 9, 17):
        texts = [number(time, digits) for time in times]
        if len(set(texts)) == len(texts):
            break
    return texts
