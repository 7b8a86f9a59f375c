"""A timetable on the continuous plant: its accurate cost, and how far it passes each limit."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_switch._core.algebra import NUMBERS, WRITTEN, Numbers
from pyomo_switch._core.checker import along, cost_of_changes
from pyomo_switch._core.continuous import Path
from pyomo_switch._core.landmarks import NEAR_THE_ENDS, Watching, around_landmarks
from pyomo_switch._core.limits import limits_of
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Where
from pyomo_switch._refinement.mesh import Mesh
from pyomo_switch._refinement.rules import keeps_rules
from pyomo_switch._refinement.scope import Scope, Side
from pyomo_switch._refinement.timetable import Indices, Timetable

_SAMPLES = np.union1d(np.linspace(0, 1, 9), NEAR_THE_ENDS)  # in each piece, for the requirements


@dataclass(frozen=True, eq=False)
class Trajectory:
    timetable: Timetable
    paths: list[Path]  # for each segment

    def states_at(self, times: Array) -> Array:
        """`times` must rise."""
        table = self.timetable
        groups = np.split(times, times.searchsorted(table.times[1:-1]))
        parts = zip(self.paths, groups, table.times, strict=False)
        return np.vstack([path.states(group - begin) for path, group, begin in parts if len(group)])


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
        if path is None or not np.isfinite([*x, cost]).all():
            return None
        costs.append(cost)
        paths.append(path)
    trajectory = Trajectory(table, paths)
    cost = math.fsum(costs) + _cost_at_points(scope, trajectory, x)
    if not math.isfinite(cost):
        return None
    pieces, times, excesses = _sampled(scope, mesh, trajectory)
    at_end, firsts = scope.excesses_at_end(x), pieces.searchsorted(np.arange(mesh.counts.sum()))
    peaks = np.column_stack([np.maximum.reduceat(excesses, firsts, axis=1), at_end])
    # A sample on a grid point belongs to the step in which its piece lies.
    middles = mesh.times(np.array([0.5]))[pieces, 0]
    k = np.append(np.floor(times + 1e-9 * np.sign(middles - times)).clip(0, steps.count - 1), -1)
    broken = [
        (side, float(excess[beyond].max() * side.unit))
        for side, excess in zip(scope.sides, np.column_stack([excesses, at_end]), strict=True)
        if (beyond := excess > side.tolerance[k.astype(int)]).any()
    ]
    most_broken = max(broken, key=lambda each: each[1] / each[0].unit, default=None)
    return Simulation(trajectory, cost, peaks, most_broken, keeps_rules(steps, table))


def _cost_at_points(scope: Scope, trajectory: Trajectory, last: Array) -> float:
    """The terminal and stage costs and the soft constraints at the end, as on the grid."""
    steps, table = scope.steps, trajectory.timetable
    cost = steps.terminal_cost(WRITTEN, last, scope.at_points[:, -1])
    if scope.samples_costs or any(each.soft for each in steps.core.general):
        points = np.arange(steps.count + 1.0)
        states, own = trajectory.states_at(points), table.segment_at(points[:-1])
        inputs, given = table.inputs[own], steps.given(scope.on_steps)
        stage = steps.core.stage(WRITTEN, states[:-1].T, inputs.T, given)
        run = along(steps, table.combinations[own], inputs, states)
        cost += np.broadcast_to(stage, steps.count).sum()
        cost += np.sum(limits_of(steps, steps.start).judge(*run)[1])
    return float(cost)


def _sampled(scope: Scope, mesh: Mesh, trajectory: Trajectory) -> tuple[Indices, Array, Array]:
    """Samples that take in every peak: the piece and the time of each, and [side, sample]."""
    table, times, count = mesh.timetable, mesh.times(_SAMPLES), len(scope.sides)
    pieces = np.arange(len(times))
    if all(side.requirement.where is Where.END for side in scope.sides):
        return pieces, times[:, 0], np.full((count, len(pieces)), -np.inf)
    knots = np.concatenate(
        [begin + path.knots for begin, path in zip(table.times, trajectory.paths, strict=False)]
    )
    pieces = np.append(pieces.repeat(len(_SAMPLES)), times[1:, 0].searchsorted(knots, "right"))
    order = np.lexsort((times := np.append(times, knots), pieces))
    segments = mesh.segments

    def excesses(pieces: Indices, times: Array, algebra: Numbers = NUMBERS) -> Array:
        own, x = segments[pieces], trajectory.states_at(np.maximum.accumulate(times)).T
        choices = (table.anchors[own], table.combinations[own])
        return scope.excesses(times, *choices, x, table.inputs[own].T, algebra)

    def watch(pieces: Indices, times: Array) -> Array:
        # Kept near 2, so that only peaks count, and not the noise of a state that rides a limit.
        levels = 2 + np.arctan(excesses(pieces, times, algebra := Watching()))
        return algebra.watched(len(times), list(levels))

    pieces, times = around_landmarks(watch, pieces[order], times[order])
    return pieces, times, excesses(pieces, times)
