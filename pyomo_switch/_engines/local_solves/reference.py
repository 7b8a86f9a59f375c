"""A trajectory to expand a problem around, or to start a local solver from."""

from dataclasses import dataclass

from pyomo_switch._core import Plan, Schedule, Start, Steps, blend
from pyomo_switch._problem.arrays import Array


@dataclass(frozen=True, eq=False)
class Reference:
    u: Array  # [step, value]: the share of each value of each switch
    inputs: Array
    states: Array
    costates: Array | None = None  # [point, state]: from a solver, if it converged
    cost: float | None = None  # as the solver computed it

    @classmethod
    def of(cls, steps: Steps, plan: Plan) -> "Reference":
        """Along a plan."""
        return cls(steps.combinations.one_hot(plan.schedule), plan.inputs, plan.states)

    @classmethod
    def simulated(
        cls, steps: Steps, start: Start, schedule: Schedule, inputs: Array
    ) -> "Reference":
        """Along a schedule that need not be feasible."""
        point = blend(steps, start, steps.combinations.one_hot(schedule), inputs)
        return cls(point.u, point.inputs, point.states)
