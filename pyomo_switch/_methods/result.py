"""What `solve` returns."""

import dataclasses
import math
import os
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from pyomo_switch._core import Plan, Schedule, Steps
from pyomo_switch._core.breaches import breaches
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import Array, frozen

ONE_HOT_TOLERANCE = 1e-5


class Status(StrEnum):
    OPTIMAL = "optimal"  # the cost is within the gap of a proved lower bound
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"  # proved
    UNKNOWN = "unknown"

    def __repr__(self) -> str:
        return repr(self.value)


class Record:
    """A frozen dataclass whose public fields are the keys of a JSON object."""

    def to_dict(self) -> dict[str, Any]:
        """Plain Python values, as `--json` prints them. A number that is not finite is None."""
        names = [each.name for each in dataclasses.fields(self)]  # type: ignore[arg-type]
        return {name: _plain(getattr(self, name)) for name in names if not name.startswith("_")}


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, StrEnum) else value


@dataclass(frozen=True, eq=False)
class RelaxedSolution(Record):
    objective: float  # J(u) + weight * penalty, simulated again from u
    weight: float
    penalty: str
    u: Array = field(repr=False)
    fractionality: float  # the largest distance of an entry of u from 0 or 1
    rounded: bool  # u was not one-hot, so the schedule is a rounding of it
    switches: dict[str, Array] = field(default_factory=dict, repr=False)  # the u of each


@dataclass(frozen=True)
class Broken(Record):
    """A soft constraint that the schedule breaks."""

    constraint: str  # its key
    require: str
    steps: list[int]  # k of each x[k] at which it is broken
    worst: float
    cost: float


def broken_soft_constraints(steps: Steps, plan: Plan) -> list[Broken]:
    found = []
    for needed, points, amounts in breaches(steps, steps.start, plan, plan.states):
        if needed.soft is not None:
            cost, worst = needed.soft * float(amounts.sum()), float(amounts.max())
            found.append(Broken(needed.key, needed.text, points.tolist(), worst, cost))
    return found


@dataclass(frozen=True, eq=False)
class Refined(Record):
    """Switching times off the grid: at best a local optimum. See docs/refining.md."""

    modes: list[str]  # one for each run
    times: list[float]  # at which each run begins, and the end
    cost: float  # simulated again on the continuous plant
    local_optimum: bool  # False if the search stopped before it reached one
    switches: dict[str, list[float]]  # the value of each on each run
    broken: list[Broken]
    points: Array = field(repr=False)  # the grid points and the switching times
    states: Array = field(repr=False)  # at each of those
    inputs: Array = field(repr=False)  # from each to the next
    _curve: tuple[Array, Array] = field(repr=False)  # more points and their states, for a plot

    def _from_each(self, points: Array) -> tuple[list[str], dict[str, list[float]], Array]:
        """The mode, the switches and the inputs from each of these points to the next."""
        runs = np.searchsorted(self.times[1:-1], points[:-1], "right").tolist()
        switches = {name: [each[run] for run in runs] for name, each in self.switches.items()}
        rows = self.points[1:-1].searchsorted(points[:-1], "right")
        return [self.modes[run] for run in runs], switches, self.inputs[rows]


def named_shares(steps: Steps, u: Array) -> tuple[Array, dict[str, Array]]:
    """The shares of the modes, and those of each named switch."""
    modes, *others = map(frozen, steps.combinations.split(u))
    return modes, dict(zip(steps.core.names.switches, others, strict=True))


def named_values(steps: Steps, schedule: Schedule) -> tuple[list[str], dict[str, list[float]]]:
    """The names of the modes, and the values of each named switch."""
    indices = zip(steps.switches, steps.combinations.values(schedule), strict=True)
    modes, *others = ([rules.labels[i] for i in each.tolist()] for rules, each in indices)
    return modes, dict(zip(steps.core.names.switches, others, strict=True))


@dataclass(frozen=True, eq=False)
class Result(Record):
    """A checked schedule and what is proved about it. See docs/api.md for each field."""

    status: Status
    schedule: list[str] | None
    cost: float | None
    lower_bound: float | None
    continuous_cost: float | None
    states: Array | None = field(repr=False)
    inputs: Array | None = field(repr=False)
    method: str
    solver: str | None
    seconds: float
    warnings: list[str]
    relaxation: RelaxedSolution | None
    _problem: Problem = field(repr=False)
    switches: dict[str, list[float]] | None = None
    broken: list[Broken] = field(default_factory=list)
    found_by: str | None = None
    proved_by: str | None = None
    refined: Refined | None = None

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the run, with its series and limits, saved if a path is given."""
        from pyomo_switch._app.plots import plot_run

        if self.refined:
            times, states = self.refined._curve
            modes, switches, inputs = self.refined._from_each(times)
            return plot_run(
                self._problem,
                modes,
                states,
                inputs,
                path,
                switches=switches,
                times=times,
                on_the_grid=self.schedule,
            )
        run, relaxed = (self._problem, self.schedule, self.states, self.inputs), self.relaxation
        u, switch_u = (relaxed.u, relaxed.switches) if relaxed and relaxed.rounded else (None, None)
        return plot_run(*run, path, switches=self.switches, u=u, switch_u=switch_u)
