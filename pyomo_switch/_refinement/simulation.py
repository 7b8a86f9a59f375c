"""A timetable on the continuous plant: its accurate cost, and how far it passes each limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_switch._discretization.algebra import WRITTEN
from pyomo_switch._discretization.checker import along, cost_of_changes
from pyomo_switch._discretization.limits import limits_of
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Where
from pyomo_switch._refinement.mesh import Mesh
from pyomo_switch._refinement.rules import keeps_rules
from pyomo_switch._refinement.scope import Scope, Side
from pyomo_switch._refinement.timetable import Timetable

_SAMPLES = np.linspace(0, 1, 9)  # in each piece, for the hard requirements


@dataclass(frozen=True, eq=False)
class Trajectory:
    timetable: Timetable
    paths: list[Callable[[Array], Array]]  # for each segment: from times within it to states

    def states_at(self, times: Array) -> Array:
        """`times` must rise."""
        table = self.timetable
        groups = np.split(times, times.searchsorted(table.times[1:-1]))
        parts = zip(self.paths, groups, table.times, strict=False)
        return np.vstack([path(group - begin) for path, group, begin in parts if len(group)])


@dataclass(frozen=True, eq=False)
class Simulation:
    trajectory: Trajectory
    cost: float
    peaks: Array  # [side, piece]: the most by which it is passed. The last column is the end
    broken: tuple[Side, float] | None  # the worst, and by how much in its own units
    keeps_rules: bool

    @property
    def admissible(self) -> bool:
        return self.keeps_rules and not self.broken


@np.errstate(all="ignore")
def simulate(scope: Scope, mesh: Mesh) -> Simulation | None:
    """None if the state escapes or leaves a function's domain. May raise OutOfTime."""
    steps, table = scope.steps, mesh.timetable
    x, costs, paths = steps.start.x, [cost_of_changes(steps, steps.start, table.combinations)], []
    for begin, length, combination, v, anchor in zip(
        table.times,
        table.lengths,
        table.combinations.tolist(),
        table.inputs,
        table.anchors,
        strict=False,
    ):
        at = [begin * steps.dt, *scope.on_steps[1:, anchor]]
        x, cost, path = scope.plant.flow(combination, x, v, at, length)
        if not np.isfinite([*x, cost]).all():
            return None
        costs.append(cost)
        paths.append(path)
    trajectory = Trajectory(table, paths)
    cost = math.fsum(costs) + _cost_at_points(scope, trajectory, x)
    if not math.isfinite(cost):
        return None
    peaks = np.column_stack([_peaks(scope, mesh, trajectory), scope.excesses_at_end(x)])
    worst = zip(scope.sides, peaks.max(axis=1), strict=True)
    broken = [(side, float(peak * side.unit)) for side, peak in worst if peak > side.tolerance]
    most_broken = max(broken, key=lambda each: each[1] / each[0].unit, default=None)
    return Simulation(trajectory, cost, peaks, most_broken, keeps_rules(steps, table))


def _cost_at_points(scope: Scope, trajectory: Trajectory, last: Array) -> float:
    """The terminal and stage costs and the soft constraints at the end, as on the grid."""
    steps, table = scope.steps, trajectory.timetable
    cost = steps.terminal_cost(WRITTEN, last, scope.at_points[:, -1])
    if scope.samples_costs or any(each.soft for each in steps.compiled.general):
        points = np.arange(steps.count + 1.0)
        states, own = trajectory.states_at(points), table.segment_at(points[:-1])
        inputs, given = table.inputs[own], steps.given(scope.on_steps)
        stage = steps.compiled.stage(WRITTEN, states[:-1].T, inputs.T, given)
        run = along(steps, table.combinations[own], inputs, states)
        cost += np.broadcast_to(stage, steps.count).sum()
        cost += np.sum(limits_of(steps, steps.start).judge(*run)[1])
    return float(cost)


def _peaks(scope: Scope, mesh: Mesh, trajectory: Trajectory) -> Array:
    if all(side.requirement.where is Where.END for side in scope.sides):
        return np.full((len(scope.sides), mesh.counts.sum()), -np.inf)
    times = mesh.times(_SAMPLES)
    states = trajectory.states_at(times.ravel())
    excess = mesh.excesses(scope, _SAMPLES, states.reshape(*times.shape, -1))
    # A peak between samples is taken from the parabola through the three around it.
    before, middle, after = excess[..., :-2], excess[..., 1:-1], excess[..., 2:]
    slope, bend = (after - before) / 2, before - 2 * middle + after
    tops = np.where(np.abs(slope) < -bend, middle - slope**2 / (2 * bend), -np.inf)
    return np.fmax(excess.max(axis=-1), np.fmax.reduce(tops, axis=-1))
