"""The evidence about a problem: its points are simulated again before they count."""

import math
from dataclasses import replace

import numpy as np

from pyomo_switch._core import (
    NUMBERS,
    Blend,
    Plan,
    Steps,
    best,
    blend,
    check,
    keeps_constraints,
)
from pyomo_switch._engines.exact.cost_floors import cost_floors
from pyomo_switch._problem.arrays import Array
from pyomo_switch._verification.evidence import Evidence, Proof


@np.errstate(all="ignore")
def _noise(steps: Steps, plan: Plan) -> float:
    """How far rounding in the states can move the cost. That matters when they are far from 0."""
    x, at = plan.states.T[:, :, None], steps.on_steps(steps.start)[:, :, None]
    ulps = 4 * math.sqrt(steps.count) * np.spacing(np.abs(x))
    moved = x + ulps * np.eye(steps.states, steps.states + 1)[:, None]  # the last is unmoved
    costs = steps.step(plan.schedule, moved[:, :-1], plan.inputs.T[:, :, None], at)[1]
    last = steps.terminal_cost(NUMBERS, moved[:, -1], steps.at_points(steps.start)[:, -1])
    table = np.vstack([np.broadcast_to(costs, moved[0, 1:].shape), last + 0 * moved[0, -1]])
    return float(np.nan_to_num(np.abs(table - table[:, -1:]), posinf=0.0).sum())


class ProblemEvidence(Evidence[Blend]):
    def __init__(self, steps: Steps, gap: float, plan: Plan | None, bound: float | None) -> None:
        """`plan` is the best schedule, and `bound` is proved to be below the cost of any."""
        super().__init__(gap, float(cost_floors(steps, steps.start)[0]), bound)
        self.steps, self.plan = steps, plan
        self._noise = _noise(steps, plan) if plan else 0.0
        if plan and steps.combinations.count == 1:
            self._proofs.append(Proof(0.0, "there being one mode, so that no u is fractional"))
        self._review()

    @property
    def cost(self) -> float:
        return self.plan.cost if self.plan else math.inf

    def _margin(self, bound: float) -> float:
        return super()._margin(bound) + self._noise

    def add_plan(self, plan: Plan | None) -> None:
        self.plan = best(self.plan, plan)
        self._review()

    def add_point(self, u: Array, inputs: Array) -> None:
        """Keep a point if it is feasible, or else the same point without a solver's slack."""
        steps = self.steps
        self.add_plan(check(steps, steps.start, steps.combinations.nearest(u), inputs))
        tries = [(np.round(u, digits), inputs) for digits in (16, 7, 5, 3)]
        if self.plan:  # a point on the very edge of a bound may be inside a little nearer to it
            known = Blend.of(steps, self.plan)
            tries += [
                (u + s * (known.u - u), inputs + s * (known.inputs - inputs)) for s in (1e-6, 1e-3)
            ]
        for shares, tried in tries:
            point = blend(steps, steps.start, shares, tried)
            if all(psi.floor == 0 for psi in steps.core.penalty.per_mode):
                point = replace(point, penalty=0.0)  # soav: anything else is rounding
            if keeps_constraints(steps, steps.start, point):
                if point.fractionality > 0:
                    self.points.append(point)
                    self._review()
                return
