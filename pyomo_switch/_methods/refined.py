"""`solve(refine=True)`: switching times off the grid, and what to say of them."""

from dataclasses import replace

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._discretization import Plan, Steps
from pyomo_switch._methods.result import Refined, broken_soft_constraints, named_values
from pyomo_switch._problem.arrays import frozen
from pyomo_switch._refinement.search import refine
from pyomo_switch._refinement.simulation import Simulation
from pyomo_switch._refinement.timetable import NO_LENGTH, edges_of_runs

_CURVE_POINTS = 600  # so that a plot is smooth on a coarse grid
_OF_THE_GRID = "The status and the lower bound are those of the grid."


def refined_times(
    steps: Steps, plan: Plan, gap: float, budget: Budget, notes: list[str]
) -> Refined | None:
    outcome = refine(steps, plan, gap, budget)
    cause = "time ran out" if outcome.out_of_time else "the optimiser did not converge"
    if outcome.best is None:
        if outcome.last and outcome.last.broken:
            side, amount = outcome.last.broken
            cause = (
                f"between the grid points too, the limits must hold, and in the nearest timing "
                f"found {side.requirement.passed_by(amount)}"
            ) + f" ({cause})" * outcome.out_of_time
        elif not outcome.out_of_time:
            cause = "on the continuous plant the state overflows or is undefined"
        remedy = "Allow more time." if outcome.out_of_time else "Try more steps or a finer scheme."
        notes.append(f"The switching times could not be refined: {cause}. {remedy}")
        return None
    if outcome.local_optimum:
        notes.append(
            f"The refined times are a local optimum; better ones may exist. {_OF_THE_GRID}"
        )
    else:
        notes.append(
            f"The refined times keep every rule and limit, but are not known to be even a local "
            f"optimum, since {cause}. {_OF_THE_GRID}"
        )
    if outcome.first and outcome.first.broken and outcome.best.cost > outcome.first.cost:
        side, amount = outcome.first.broken
        notes.append(
            "The refined times cost more than the grid's, since they keep the limits at every "
            f"moment; with the grid's, {side.requirement.passed_by(amount)}."
        )
    return _record(steps, plan, outcome.best, outcome.local_optimum)


def _record(steps: Steps, plan: Plan, found: Simulation, local_optimum: bool) -> Refined:
    trajectory, table = found.trajectory, found.trajectory.timetable
    edges, grid = edges_of_runs(table.combinations), np.arange(steps.count + 1.0)
    times = table.times[edges]
    nearest = np.rint(times).astype(int)
    points = np.union1d(np.delete(grid, nearest[np.abs(times - nearest) < NO_LENGTH]), times)
    fine = np.union1d(points, np.linspace(0, steps.count, _CURVE_POINTS))
    modes, switches = named_values(steps, table.combinations[edges[:-1]])
    broken = []
    if any(each.soft is not None for each in steps.compiled.general):
        broken = broken_soft_constraints(steps, replace(plan, states=trajectory.states_at(grid)))
    end = steps.problem.horizon.duration or steps.count * steps.dt

    def in_time(counted: np.ndarray) -> np.ndarray:
        return frozen(np.where(counted == steps.count, end, counted * steps.dt))

    return Refined(
        modes=modes,
        times=in_time(times).tolist(),
        cost=found.cost,
        local_optimum=local_optimum,
        switches=switches,
        broken=broken,
        points=in_time(points),
        states=frozen(trajectory.states_at(points)),
        inputs=frozen(table.inputs[table.segment_at((points[:-1] + points[1:]) / 2)]),
        _curve=(in_time(fine), frozen(trajectory.states_at(fine))),
    )
