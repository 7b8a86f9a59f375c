"""Simulation with fractional u: the relaxed problem on numbers, independent of any solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._core.algebra import WRITTEN
from pyomo_switch._core.checker import Plan
from pyomo_switch._core.limits import limits_of
from pyomo_switch._core.start import Start
from pyomo_switch._core.steps import Steps
from pyomo_switch._problem import Held, Rules
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.rules import NO_LIMIT

_SLACK = 1e-12  # of the rules, whose terms are near 1


@dataclass(frozen=True, eq=False)
class Blend:
    """A point of the relaxed problem, simulated."""

    u: Array  # (K, values of all switches), on a simplex for each switch and step
    inputs: Array  # (K, m)
    states: Array  # (K + 1, n)
    cost: float  # J, without the penalty; may be NaN
    penalty: float  # h sum_k sum_i psi_i(u_i[k]), without the weight

    @classmethod
    def of(cls, steps: Steps, plan: Plan) -> "Blend":
        u = steps.combinations.one_hot(plan.schedule)
        return cls(u, plan.inputs, plan.states, plan.cost, 0.0)

    @property
    def fractionality(self) -> float:
        return float(np.minimum(self.u, 1 - self.u).max())

    def objective(self, weight: float) -> float:
        return self.cost + weight * self.penalty


def blend(steps: Steps, start: Start, u: Array, inputs: Array | None = None) -> Blend:
    """Simulate u and the inputs, after taking a solver's slack off their limits."""
    u = steps.combinations.normalized(np.clip(u, 0.0, 1.0))
    inputs = np.zeros((steps.count, steps.inputs)) if inputs is None else inputs
    inputs = np.clip(inputs, *steps.core.input_limits)
    states, cost = simulate_shares(steps, start, u, inputs)
    penalty = steps.dt * float(steps.core.penalty.per_step(u).sum())
    return Blend(u, inputs, states, float(cost), penalty)


@np.errstate(all="ignore")
def simulate_shares(
    steps: Steps, start: Start, u: Array, inputs: Array, nudge: Any = 0.0
) -> tuple[Array, Any]:
    """States and J for one u. For a batch (B, K, values), states are (K + 1, n, B).

    `nudge` is added to the first state.
    """
    batch, limits = u.shape[:-2], limits_of(steps, start)
    states = np.zeros((steps.count + 1, steps.states, *batch))
    states[0] = (start.x + nudge).reshape(-1, *(1,) * len(batch))
    parts = zip(steps.switches, start.held, steps.combinations.split(u), strict=True)
    cost: Any = sum((_cost_of_changes(*part) for part in parts if part[0].priced), 0.0)
    for k, at in enumerate(steps.on_steps(start).T):
        positions = steps.combinations.means(list(u[:, k].T) if batch else u[k].tolist())
        for code in steps.branch_codes:
            share = steps.share(code, positions)
            if batch or share:
                x, own = steps.branch_step(code, states[k], inputs[k], at, positions, WRITTEN)
                if batch:  # a branch that is off may be undefined
                    x, own = np.where(share > 0, x, 0.0), np.where(share > 0, own, 0.0)
                states[k + 1] += share * x
                cost = cost + share * own
        if limits.general:
            cost = cost + limits.judge(k, positions, states[k], inputs[k], states[k + 1])[1]
    return states, cost + steps.terminal_cost(WRITTEN, states[-1], steps.at_points(start)[:, -1])


def _before(held: Held, u: Array) -> Array:
    """u[k - 1], which at step 0 is the value held, or all zeros."""
    first = np.broadcast_to(np.arange(u.shape[-1]) == held.value, u[..., :1, :].shape)
    return np.concatenate([first, u[..., :-1, :]], axis=-2)


def _entered(held: Held, u: Array) -> Array:
    """(..., K, N): how much of each value is switched on at each step."""
    return np.maximum(u - _before(held, u), 0.0)


def _cost_of_changes(rules: Rules, held: Held, u: Array) -> Any:
    before, counted = _before(held, u), slice(held.value is None, None)
    cost = (_entered(held, u)[..., counted, :] @ rules.entry_costs).sum(axis=-1)
    for old, new in zip(*rules.extra_costs.nonzero(), strict=True):
        both = np.maximum(before[..., old] + u[..., new] - 1, 0.0)
        cost = cost + rules.extra_costs[old, new] * both.sum(axis=-1)
    return cost


def keeps_constraints(steps: Steps, start: Start, point: Blend) -> bool:
    """Whether a point meets the constraints and the linear form of the rules.

    From its first fractional step on it gets no tolerance: a point that gained only by using
    the tolerance would be no evidence against the schedules, which cannot use it.
    """
    limits, x = limits_of(steps, start), point.states
    if not (np.isfinite(point.cost) and limits.admits(x[1:].T).all()):
        return False
    whole = np.logical_and.accumulate(((point.u == 0) | (point.u == 1)).all(axis=1))
    low, high = steps.core.state_limits
    if not ((low <= x[1:]) & (x[1:] <= high))[~whole].all():
        return False
    k, positions = np.arange(steps.count), steps.combinations.means(list(point.u.T))
    with np.errstate(all="ignore"):
        for number, excess in limits.excesses(k, positions, x[:-1].T, point.inputs.T, x[1:].T):
            hard = limits.general[number].soft is None
            if hard and not np.all(excess <= whole * limits.tolerances[number]):
                return False
    shares = steps.combinations.split(point.u)
    return all(map(_keeps_rules, steps.switches, start.held, shares))


def _keeps_rules(rules: Rules, held: Held, u: Array) -> bool:
    entered, k = _entered(held, u), np.arange(len(u))
    switches = entered[held.value is None :].sum()
    if rules.max_switches is not None and switches > rules.max_switches + _SLACK:
        return False
    owed, longest = dwell_limits(rules, held, len(u))
    families = linear_rules(rules, u, _before(held, u), entered, longest).values()
    rows = (sides(k, i) for applies, sides in families for i in np.flatnonzero(applies))
    return bool((u[owed] >= 1 - _SLACK).all()) and all((a <= b + _SLACK).all() for a, b in rows)


def linear_rules(rules: Rules, u: Any, before: Any, entered: Any, longest: Any) -> dict[str, Any]:
    """By name: the values that a rule applies to, and its (smaller, larger) side at (k, value).

    The tables are [step, value], of Pyomo variables or of numbers. With numbers, k is an array.
    """
    least, most, banned = rules.min_dwell, rules.max_dwell, ~rules.allowed
    limited = most < NO_LIMIT

    def exclusive(one: Any, other: Any, pairs: Any) -> Any:
        return lambda k, i: (one[k, i] + sum(other[k, j] for j in np.flatnonzero(pairs[i])), 1)

    return {
        # The turn-on inequalities of unit commitment: the convex hull for one value.
        "min_dwell": (least > 1, lambda k, i: (recent(entered[:, i], k, least[i]), u[k, i])),
        "max_dwell": (limited, lambda k, i: (recent(u[:, i], k, most[i] + 1), longest[k, i])),
        # One row covers all forbidden pairs from a value, and one all pairs into it.
        "forbidden_from": (banned.any(axis=1), exclusive(before, u, banned)),
        "forbidden_into": (banned.sum(axis=0) > 1, exclusive(u, before, banned.T)),
    }


def recent(column: np.ndarray, k: Any, count: Any) -> Any:
    """The sum over the `count` steps that end with step k."""
    if isinstance(k, int):
        return sum(column[max(0, k - count + 1) : k + 1])
    return np.convolve(column, np.ones(min(count, len(column))))[k]


def dwell_limits(rules: Rules, held: Held, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """[k, value]: whether it must still run, and its most of the max_dwell + 1 steps up to k."""
    k, is_held = np.arange(steps)[:, None], np.arange(len(rules)) == held.value
    age, most = k + held.steps * is_held, rules.max_dwell
    return is_held & (age < rules.min_dwell), np.minimum(most, k + (age < most))
