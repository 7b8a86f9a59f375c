"""`solve(refine=True)`: switching times off the grid, and what to say of them."""

from dataclasses import replace

import numpy as np

from pyomo_switch._budget import Budget, interrupted
from pyomo_switch._core import Plan, Steps
from pyomo_switch._methods.result import Refined, broken_soft_constraints, named_values
from pyomo_switch._problem.arrays import frozen
from pyomo_switch._refinement.search import Outcome, refine
from pyomo_switch._refinement.simulation import Simulation
from pyomo_switch._refinement.timetable import NO_LENGTH, edges_of_runs

_CURVE_POINTS = 600  # so that a plot is smooth on a coarse grid
_MANY_MORE_RUNS = 4  # beyond twice the grid's
_OF_THE_GRID = "The status and the lower bound are those of the grid."


def refined_times(
    steps: Steps, plan: Plan, gap: float, budget: Budget, notes: list[str]
) -> Refined | None:
    outcome = refine(steps, plan, gap, budget)
    if outcome.best is None:
        notes.append(_why_not(outcome))
        return None
    if outcome.local_optimum:
        claim = "are a local optimum; better ones may exist"
    else:
        cause = _why_stopped(outcome)
        claim = f"keep every rule and limit, but may not be even a local optimum: {cause}"
    notes.append(f"The refined times {claim}. {_OF_THE_GRID}")
    if outcome.first and outcome.first.broken and outcome.best.cost > outcome.first.cost:
        notes.append(
            "The refined times cost more than the grid's, since they keep the limits at every "
            f"moment; with the grid's, {_breach(outcome.first)}."
        )
    if not steps.core.stage.is_zero:
        notes.append(
            "The stage cost is charged only at the grid points, so the refined times ignore it "
            "between them; a running cost is charged at every moment."
        )
    found = _record(steps, plan, outcome.best, outcome.local_optimum)
    if len(found.modes) > 2 * len(edges_of_runs(plan.schedule)) + _MANY_MORE_RUNS:
        notes.append(
            f"Refining made {len(found.modes)} runs. For fewer, give the problem a min_dwell, a "
            "max_switches or a cost of switching."
        )
    return found


def _why_stopped(outcome: Outcome) -> str:
    if not outcome.out_of_time:
        return "the optimiser did not converge"
    return "the search was interrupted" if interrupted() else "time ran out"


def _why_not(outcome: Outcome) -> str:
    cause = "on the continuous plant the state overflows or is undefined"
    if outcome.out_of_time:
        cause = _why_stopped(outcome)
    elif outcome.stayed_finite:
        cause = "none were found that keep the limits at every moment"
    first = outcome.first
    fault = f" With the grid's times, {_breach(first)}." if first and first.broken else ""
    remedy = "Allow more time." if outcome.out_of_time else "Try more steps or a finer scheme."
    return f"The switching times could not be refined: {cause}.{fault} {remedy}"


def _breach(simulation: Simulation) -> str:
    assert simulation.broken is not None
    side, amount = simulation.broken
    return side.requirement.passed_by(amount)


def _record(steps: Steps, plan: Plan, found: Simulation, local_optimum: bool) -> Refined:
    trajectory, table = found.trajectory, found.trajectory.timetable
    edges, grid = edges_of_runs(table.combinations), np.arange(steps.count + 1.0)
    times = table.times[edges]
    nearest = np.rint(times).astype(int)
    points = np.union1d(np.delete(grid, nearest[np.abs(times - nearest) < NO_LENGTH]), times)
    fine = np.union1d(points, np.linspace(0, steps.count, _CURVE_POINTS))
    modes, switches = named_values(steps, table.combinations[edges[:-1]])
    broken = []
    if any(each.soft is not None for each in steps.core.general):
        broken = broken_soft_constraints(steps, replace(plan, states=trajectory.states_at(grid)))
    end = steps.grid.duration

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
