"""The continuous plant, integrated accurately, whatever scheme the problem uses."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._discretization import matrices
from pyomo_switch._discretization.algebra import WRITTEN
from pyomo_switch._discretization.checker import Plan, along, cost_of_changes, simulate
from pyomo_switch._discretization.limits import limits_of
from pyomo_switch._discretization.start import Start
from pyomo_switch._discretization.steps import Steps
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.dependence import dependence
from pyomo_switch._problem.terms import Affine, Given, Squares

_FINE_GRID, _SETTLED = 1_000, 1e-9
_MAX_SOLVER_STEPS = 20_000  # in one control step; a trajectory that escapes would take for ever
_RESTARTS = 12  # over the horizon, so that the tolerances follow a state that shrinks

Path = Callable[[Array], Array]  # from rising times, counted in steps, to a state in each row


def finer_steps(steps: Steps) -> str:
    """The remedy for a scheme that is far from the continuous plant."""
    if _exact_version(steps):
        return 'Use the scheme "exact" (--scheme exact).'
    if steps.scheme == "radau":
        return "Raise horizon.substeps."
    better = "rk4" if steps.scheme == "euler" else "radau"
    return f'Raise horizon.substeps, or use the scheme "{better}".'


def _exact_version(steps: Steps) -> Steps | None:
    """Steps that make no error, if there are any that take the same data."""
    if steps.scheme in ("exact", "discrete"):
        return steps
    exact = Steps(steps.problem, "rk4")
    if all(hasattr(exact.branch(code), "map") for code in exact.branch_codes):
        return Steps(steps.problem, "exact")
    return None


def _has_plain_running_costs(steps: Steps) -> bool:
    """The quadrature of exact steps misses a kink, or a fast wave, in a running cost."""
    compiled, slots = steps.compiled, steps.compiled.slots
    terms = [compiled.running, *(mode.running for mode in compiled.modes)]
    formulas = (term.formula for term in terms if not isinstance(term, Squares))
    inside = [*slots.states, *slots.time]
    degrees = (dependence(formula, slots, inside).degree for formula in formulas)
    return steps.scheme == "discrete" or all(degree < math.inf for degree in degrees)


class ContinuousPlant:
    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._exact = _exact_version(steps) if _has_plain_running_costs(steps) else None
        self._maps = lru_cache(256)(self._map)
        self._factors = lru_cache(256)(self._factor)

    @np.errstate(all="ignore")
    def step(self, combination: int, x: Array, v: Array, at: Array) -> tuple[Array, float]:
        """As `Steps.step`; NaN where the trajectory escapes or leaves a function's domain."""
        steps = self._steps
        if self._exact:
            return self._exact.step(combination, x, v, at)
        mode = steps.compiled.modes[steps.mode_of(combination)]
        given = steps.given(at, steps.combinations.positions(combination))
        terms = [mode.dynamics, steps.compiled.running, mode.running]
        following, running = _integrate(terms, x, v, given, steps.dt)
        stages = (term(WRITTEN, x, v, given) for term in (steps.compiled.stage, mode.stage))
        return following, running + sum(stages)

    @np.errstate(all="ignore")
    def flow(
        self, combination: int, x: Array, v: Array, at: Sequence[float], length: float
    ) -> tuple[Array, float, Path]:
        """Over any `length`, counted in steps: the state then, the running cost, and the way."""
        from scipy.integrate import OdeSolution

        stop_if_overdue()
        steps, number = self._steps, self._steps.mode_of(combination)
        mode = steps.compiled.modes[number]
        running = [steps.compiled.running, mode.running]
        if isinstance(mode.dynamics, Affine) and all(isinstance(t, Squares) for t in running):
            return self._exact_flow(number, np.concatenate([x, v, [1.0]]), length)
        given = steps.given(at, steps.combinations.positions(combination))
        count = max(1, min(math.ceil(length), math.ceil(_RESTARTS * length / steps.count)))
        share, cost, edges, polynomials = length / count, 0.0, [0.0], []
        for part in range(count):
            own: list[Any] = []
            since = (given[0] + part * share * steps.dt, *given[1:])
            x, more = _integrate([mode.dynamics, *running], x, v, since, share * steps.dt, own)
            cost += more
            edges += [(part + each.t) * share for each in own]
            polynomials += [lambda t, each=each, part=part: each(t / share - part) for each in own]
        return x, cost, lambda times: OdeSolution(edges, polynomials)(times)[:-1].T

    def _exact_flow(self, mode: int, z: Array, length: float) -> tuple[Array, float, Path]:
        n = self._steps.states

        def path(times: Array) -> Array:
            states = [z]
            for gap in np.diff(times, prepend=0.0).round(13).tolist():  # mostly the same few
                states.append(self._maps(mode, gap) @ states[-1])
            return np.array(states)[1:, :n]

        residual = self._factors(mode, length) @ z
        return self._maps(mode, length)[:n] @ z, float(residual @ residual), path

    def _map(self, mode: int, length: float) -> Array:
        dynamics: Any = self._steps.compiled.modes[mode].dynamics
        return matrices.flow(dynamics.matrix, length * self._steps.dt)

    def _factor(self, mode: int, length: float) -> Array:
        compiled: Any = self._steps.compiled
        own = compiled.modes[mode]
        factor = np.vstack([compiled.running.factor, own.running.factor])
        return matrices.running_factor(
            own.dynamics.matrix, factor, "exact", length * self._steps.dt, 1
        )

    @np.errstate(all="ignore")
    def run(self, start: Start, plan: Plan) -> tuple[Array, float]:
        """States and cost J of a plan on this plant. May raise OutOfTime."""
        steps = self._steps
        if self._exact:
            states, cost = simulate(self._exact, start, plan.schedule, plan.inputs)
        elif (settled := self._by_halving(start, plan)) is not None:
            states, cost = settled
        else:
            states, cost = plan.states.copy(), cost_of_changes(steps, start, plan.schedule)
            for k, at in enumerate(steps.on_steps(start).T):
                states[k + 1], own = self.step(int(plan.schedule[k]), states[k], plan.inputs[k], at)
                cost += own
            cost += steps.terminal_cost(WRITTEN, states[-1], steps.at_points(start)[:, -1])
        soft = limits_of(steps, start).judge(*along(steps, plan.schedule, plan.inputs, states))[1]
        return states, float(cost + np.sum(soft))

    def _by_halving(self, start: Start, plan: Plan) -> tuple[Array, float] | None:
        """On a fine grid RK4 is far quicker, and halving its step shows if it is accurate."""
        steps = self._steps
        if steps.count < _FINE_GRID:
            return None
        (rough, rough_cost), (states, cost) = (
            simulate(
                Steps(steps.problem.replace(scheme="rk4", substeps=parts)),
                start,
                plan.schedule,
                plan.inputs,
            )
            for parts in (1, 2)
        )
        same = (np.abs(states - rough) <= _SETTLED * np.abs(states).max(axis=0)).all()
        return (states, cost) if same and abs(cost - rough_cost) <= _SETTLED * abs(cost) else None


def _integrate(
    terms: Sequence, x: Array, v: Array, given: Given, dt: float, way: list | None = None
) -> tuple[Array, float]:
    """`terms` are the right-hand side and the running costs. Time is counted in shares of `dt`.

    The solver's polynomial for each of its steps is appended to `way`.
    """
    from scipy.integrate import LSODA

    rhs, *running = terms
    failed = np.full_like(x, np.nan), math.nan

    def slope(share: float, y: Array) -> Array:
        arguments = (WRITTEN, y[:-1], v, (given[0] + share * dt, *given[1:]))
        return dt * np.append(rhs(*arguments), sum(term(*arguments) for term in running))

    y = np.append(x, 0.0)
    first = slope(0.0, y)
    if not np.isfinite([*x, *first]).all():
        return failed
    # Absolute tolerances follow each state, which MPC takes down to 1e-12 and below.
    size = np.max(np.abs([y, first, np.nan_to_num(slope(0.5, y + 1e-3 * first), posinf=0)]), axis=0)
    size = np.where(size > 0, size, min(size[size > 0].min(initial=1.0), 1.0) ** 2)
    solver = LSODA(slope, 0.0, y, 1.0, rtol=1e-11, atol=np.maximum(1e-13 * size, 1e-300))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(_MAX_SOLVER_STEPS):
            stop_if_overdue()
            if solver.status != "running" or not np.isfinite(solver.y).all():
                break
            solver.step()
            if way is not None and solver.status != "failed" and solver.t > solver.t_old:
                way.append(solver.dense_output())
    return (solver.y[:-1], solver.y[-1]) if solver.status == "finished" else failed
