"""The continuous plant, integrated accurately, whatever scheme the problem uses."""

import math
import warnings

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._discretization.algebra import NUMBERS
from pyomo_switch._discretization.checker import Plan, count_switches, simulate
from pyomo_switch._discretization.steps import Start, Steps
from pyomo_switch._problem.arrays import Array

_MAX_SOLVER_STEPS = 20_000  # in one control step; a trajectory that escapes would take for ever


def finer_steps(steps: Steps) -> str:
    """The remedy for a scheme that is far from the continuous plant."""
    if steps.maps is not None:
        return 'Use the scheme "exact" (--scheme exact).'
    if steps.scheme == "radau":
        return "Raise horizon.substeps."
    better = "rk4" if steps.scheme == "euler" else "radau"
    return f'Raise horizon.substeps, or use the scheme "{better}".'


def passed_bounds(steps: Steps, states: Array, tolerance: float) -> list[str]:
    """A clause for each state that passes a bound by more than this share of its size."""
    excess = np.maximum(steps.lower - states[1:], states[1:] - steps.upper).max(axis=0, initial=0)
    return [
        f"{steps.problem.states[state]} passes its bound by up to {excess[state]:.3g}"
        for state in np.flatnonzero(excess > tolerance * np.abs(states).max(axis=0)).tolist()
    ]


class ContinuousPlant:
    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._exact: Steps | None = None
        if steps.scheme == "exact":
            self._exact = steps
        elif steps.maps is not None:
            self._exact = Steps(steps.problem, scheme="exact")

    def step(self, mode: int, x: Array, v: Array, t: float) -> tuple[Array, float]:
        """As `Steps.step`; NaN where the trajectory escapes or leaves a function's domain."""
        with np.errstate(all="ignore"):
            if self._exact:
                return self._exact.step(mode, x, v, t)
            following, running = self._integrate(mode, x, v, t)
            return following, running + self._steps.stage_cost(NUMBERS, x, v, t)

    def run(self, start: Start, plan: Plan, budget: Budget) -> tuple[Array, float] | None:
        """States and cost J of a plan on this plant, or None if time ran out."""
        steps, modes = self._steps, plan.modes.tolist()
        if self._exact:
            return simulate(self._exact, start, modes, plan.inputs)
        states = np.full_like(plan.states, np.nan)
        states[0] = start.x
        cost = steps.switch_cost * count_switches(start.mode, modes)
        for k, mode in enumerate(modes):
            if budget.overdue:
                return None
            states[k + 1], step_cost = self.step(
                mode, states[k], plan.inputs[k], steps.time(start, k)
            )
            cost += step_cost
        with np.errstate(all="ignore"):
            cost += steps.terminal_cost(NUMBERS, states[-1], steps.time(start, steps.count))
        return states, float(cost)

    def _integrate(self, mode: int, x: Array, v: Array, t: float) -> tuple[Array, float]:
        from scipy.integrate import LSODA

        rhs, running = self._steps.compiled.dynamics[mode], self._steps.compiled.running
        failed = np.full_like(x, np.nan), math.nan

        def slope(time: float, y: Array) -> Array:
            state = y[:-1]
            return np.append(rhs(NUMBERS, state, v, time), running(NUMBERS, state, v, time))

        y, dt = np.append(x, 0.0), self._steps.dt
        first = np.abs(slope(t, y)) * dt
        if not np.isfinite([*x, *first]).all():
            return failed
        # Absolute tolerances follow the state, which MPC takes down to 1e-12 and below.
        size = np.abs(x).max() or first[:-1].max() or 1.0
        tolerance = 1e-13 * np.append(np.full(len(x), size), first[-1] or min(size, 1.0) ** 2)
        solver = LSODA(slope, t, y, t + dt, rtol=1e-11, atol=np.maximum(tolerance, 1e-300))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for _ in range(_MAX_SOLVER_STEPS):
                if solver.status != "running" or not np.isfinite(solver.y).all():
                    break
                solver.step()
        return (solver.y[:-1], solver.y[-1]) if solver.status == "finished" else failed
