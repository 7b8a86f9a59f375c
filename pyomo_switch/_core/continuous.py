"""The continuous plant, integrated accurately, whatever scheme the problem uses."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core import matrices
from pyomo_switch._core.accurate_flow import AccurateFlow
from pyomo_switch._core.algebra import WRITTEN
from pyomo_switch._core.checker import Plan, along, cost_of_changes, simulate
from pyomo_switch._core.landmarks import NEAR_THE_ENDS, Watching, has_landmark
from pyomo_switch._core.limits import limits_of
from pyomo_switch._core.start import Start
from pyomo_switch._core.steps import Steps
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.dependence import dependence
from pyomo_switch._problem.terms import Affine, Squares

_FINE_GRID, _SETTLED = 1_000, 1e-9
_MOST_KNOTS = 10_000
_RESTARTS = 12  # over the horizon, so that the tolerances follow a state that shrinks


@dataclass(frozen=True, eq=False)
class Path:
    """Times are counted in steps, from its beginning."""

    states: Callable[[Array], Array]  # from rising times to a state in each row
    knots: Array  # times that lie close together where a state changes quickly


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
    exact = Steps(steps.core.with_scheme("rk4"))
    if all(hasattr(exact.branch(code), "map") for code in exact.branch_codes):
        return Steps(steps.core.with_scheme("exact"))
    return None


def _has_plain_running_costs(steps: Steps) -> bool:
    """The quadrature of exact steps misses a kink, or a fast wave, in a running cost."""
    core, slots = steps.core, steps.core.slots
    terms = [core.running, *(mode.running for mode in core.modes)]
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
        self._rates = lru_cache(256)(self._eigenvalues)

    @np.errstate(all="ignore")
    def step(self, combination: int, x: Array, v: Array, at: Array) -> tuple[Array, float]:
        """As `Steps.step`; NaN where the trajectory escapes or leaves a function's domain."""
        steps = self._steps
        if self._exact:
            return self._exact.step(combination, x, v, at)
        mode = steps.core.modes[steps.mode_of(combination)]
        given = steps.given(at, steps.combinations.positions(combination))
        terms = [mode.dynamics, steps.core.running, mode.running]
        way = AccurateFlow(terms, v, given, steps.dt).way_from(x, self._samples(1.0))
        if way is None:
            return np.full_like(x, np.nan), math.nan
        stages = (term(WRITTEN, x, v, given) for term in (steps.core.stage, mode.stage))
        return way.end[:-1], way.end[-1] + sum(stages)

    def _samples(self, length: float) -> int:
        """Never further apart than the stages of the problem's own scheme."""
        return 33 + min(math.ceil(2 * self._steps.grid.substeps * length), _MOST_KNOTS)

    @np.errstate(all="ignore")
    def flow(
        self, combination: int, x: Array, v: Array, at: Sequence[float], length: float
    ) -> tuple[Array, float, Path | None]:
        """Over any `length`, counted in steps: the state then, the running cost, and any path."""
        stop_if_overdue()
        steps, number = self._steps, self._steps.mode_of(combination)
        mode = steps.core.modes[number]
        running = [steps.core.running, mode.running]
        if isinstance(mode.dynamics, Affine) and all(isinstance(t, Squares) for t in running):
            return self._exact_flow(number, np.concatenate([x, v, [1.0]]), length)
        given = steps.given(at, steps.combinations.positions(combination))
        count = max(1, min(math.ceil(length), math.ceil(_RESTARTS * length / steps.count)))
        share, ways = length / count, []
        for part in range(count):
            since = (given[0] + part * share * steps.dt, *given[1:])
            flow = AccurateFlow([mode.dynamics, *running], v, since, share * steps.dt)
            if (way := flow.way_from(x, self._samples(share))) is None:
                return np.full_like(x, np.nan), math.nan, None
            x = way.end[:-1]
            ways.append(way)

        def states(times: Array) -> Array:
            shares = times / share
            groups = enumerate(np.split(shares, shares.searchsorted(np.arange(1, count))))
            return np.hstack([ways[part](own - part) for part, own in groups if len(own)])[:-1].T

        knots = np.concatenate([(part + way.edges) * share for part, way in enumerate(ways)])
        return x, sum(way.end[-1] for way in ways), Path(states, knots)

    def _exact_flow(self, mode: int, z: Array, length: float) -> tuple[Array, float, Path]:
        n = self._steps.states

        def path(times: Array) -> Array:
            states = [z]
            for gap in np.diff(times, prepend=0.0).round(13).tolist():  # mostly the same few
                states.append(self._maps(mode, gap) @ states[-1])
            return np.array(states)[1:, :n]

        residual, knots = self._factors(mode, length) @ z, self._knots(mode, length)
        return self._maps(mode, length)[:n] @ z, float(residual @ residual), Path(path, knots)

    def _knots(self, mode: int, length: float) -> Array:
        """Several in each turn of the fastest oscillation, and graded ones in a fast decay."""
        rates = np.nan_to_num(self._rates(mode) * self._steps.dt * length)
        even = np.linspace(0, 1, int(min(2 * np.abs(rates.imag).max(), _MOST_KNOTS)))
        graded = 0.5 ** np.arange(1, np.log2(max(np.abs(rates).max(), 1.0)) + 1)
        return length * np.append(even, graded)

    def _eigenvalues(self, mode: int) -> np.ndarray:
        dynamics: Any = self._steps.core.modes[mode].dynamics
        return np.linalg.eigvals(dynamics.matrix[:, : self._steps.states])

    def _map(self, mode: int, length: float) -> Array:
        dynamics: Any = self._steps.core.modes[mode].dynamics
        return matrices.flow(dynamics.matrix, length * self._steps.dt)

    def _factor(self, mode: int, length: float) -> Array:
        core: Any = self._steps.core
        own = core.modes[mode]
        factor = np.vstack([core.running.factor, own.running.factor])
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
        rough, fine = (Steps(steps.core.with_scheme("rk4", n)) for n in (1, 2))
        (rough_states, rough_cost), (states, cost) = (
            simulate(each, start, plan.schedule, plan.inputs) for each in (rough, fine)
        )
        room = _SETTLED * np.append(np.abs(states).max(axis=0), abs(cost))

        def agree(x: Array, cost: float, other_x: Array, other_cost: float) -> bool:
            same = (np.abs(x - other_x) <= room[:-1]).all()
            return bool(same and abs(cost - other_cost) <= room[-1])

        if not agree(states, cost, rough_states, rough_cost):
            return None
        # Both may have stepped over a short event.
        for k in self._eventful_steps(start, plan, states).tolist():
            step = (int(plan.schedule[k]), states[k], plan.inputs[k], fine.on_steps(start)[:, k])
            if not agree(*fine.step(*step), *self.step(*step)):
                return None
        return states, cost

    def _eventful_steps(self, start: Start, plan: Plan, states: Array) -> np.ndarray:
        """Those that have a landmark on the straight line from their start to their end."""
        steps, shares, found = self._steps, np.union1d(NEAR_THE_ENDS, 0.5), []
        for number, mode in enumerate(steps.core.modes):
            k = np.flatnonzero(steps.mode_of(plan.schedule) == number).repeat(len(shares))
            if len(k):
                share, algebra = np.resize(shares, len(k)), Watching()
                x = states[k].T + share * (states[k + 1] - states[k]).T
                positions = steps.combinations.positions(plan.schedule[k])
                t, *rest = steps.given(steps.on_steps(start)[:, k], positions)
                for term in (mode.dynamics, mode.running, steps.core.running):
                    term(algebra, x, plan.inputs[k].T, (t + share * steps.dt, *rest))
                found.append(k[1:][has_landmark(k, algebra.watched(len(k))).any(axis=0)])
        return np.unique(np.concatenate(found))
