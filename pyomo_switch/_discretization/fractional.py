"""Simulation with fractional u: the relaxed problem on numbers, independent of any solver."""

from dataclasses import dataclass

import numpy as np

from pyomo_switch._discretization.algebra import NUMBERS
from pyomo_switch._discretization.steps import Start, Steps
from pyomo_switch._problem.arrays import Array


@dataclass(frozen=True, eq=False)
class Blend:
    """A point of the relaxed problem, simulated."""

    u: Array  # (K, N), each row on the simplex
    inputs: Array  # (K, m)
    states: Array  # (K + 1, n)
    cost: float  # J, without the penalty; may be NaN
    penalty: float  # h sum_k sum_i psi_i(u_i[k]), without the weight

    @property
    def fractionality(self) -> float:
        return float(np.minimum(self.u, 1 - self.u).max())

    def objective(self, weight: float) -> float:
        return self.cost + weight * self.penalty


def blend(steps: Steps, start: Start, u: Array, inputs: Array | None = None) -> Blend:
    """Simulate u and the inputs, after taking a solver's slack off their limits."""
    u = np.clip(u, 0.0, 1.0)
    u = u / u.sum(axis=1, keepdims=True)
    inputs = np.zeros((steps.count, steps.inputs)) if inputs is None else inputs
    inputs = np.clip(inputs, *steps.compiled.input_limits)
    states = np.zeros((steps.count + 1, steps.states))
    states[0] = start.x
    cost = steps.switch_cost * float(entries(start, u).sum())
    with np.errstate(all="ignore"):
        for k, row in enumerate(u.tolist()):
            for mode, share in enumerate(row):
                if share:
                    x, step_cost = steps.step(mode, states[k], inputs[k], steps.time(start, k))
                    states[k + 1] += share * x
                    cost += share * step_cost
        cost += steps.terminal_cost(NUMBERS, states[-1], steps.time(start, steps.count))
    penalty = steps.dt * float(steps.compiled.penalty.per_step(u).sum())
    return Blend(u, inputs, states, float(cost), penalty)


def entries(start: Start, u: Array) -> Array:
    """(..., K, N): how much of each mode is switched on at each step. The sum counts switches."""
    before = u[..., :1, :]
    if start.mode is not None:
        before = np.broadcast_to(np.eye(u.shape[-1])[start.mode], before.shape)
    return np.maximum(np.diff(u, axis=-2, prepend=before), 0.0)


def keeps_constraints(steps: Steps, start: Start, point: Blend, slack: float = 1e-12) -> bool:
    """Whether a point meets the state bounds and the linear form of the rules."""
    rules, u = steps.rules, point.u
    if not (np.isfinite(point.cost) and steps.admits(point.states[1:].T).all()):
        return False
    entered = entries(start, u)
    if rules.max_switches is not None and entered.sum() > rules.max_switches + slack:
        return False
    if start.mode is None:
        entered[0], sequence = u[0], u
    else:
        sequence = np.vstack([np.eye(steps.modes)[start.mode], u])
        if (u[: start.dwell_owed, start.mode] < 1 - slack).any():
            return False
    for mode, dwell in enumerate(np.minimum(rules.dwell, steps.count)):
        recent = np.convolve(entered[:, mode], np.ones(dwell))[: steps.count]
        if (recent > u[:, mode] + slack).any():
            return False
    banned, before, after = ~rules.allowed, sequence[:-1], sequence[1:]
    return bool(
        (before + after @ banned.T <= 1 + slack).all()
        and (after + before @ banned <= 1 + slack).all()
    )
