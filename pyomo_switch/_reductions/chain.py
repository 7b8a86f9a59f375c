"""What a reduction is, and several applied in turn. The pattern is that of CVXPY's reductions."""

from pyomo_switch._core import Core, Plan, Schedule, Start, Steps, check
from pyomo_switch._problem.arrays import Array


class Reduction:
    """One rewrite. Its fields are its settings; it keeps no state."""

    def accepts(self, steps: Steps, start: Start) -> bool:
        return True

    def apply(self, steps: Steps, start: Start) -> Core:
        """The new core, whose own start stands for this one."""
        raise NotImplementedError

    def invert(self, steps: Steps, schedule: Schedule, inputs: Array) -> tuple[Schedule, Array]:
        """From choices for the new core to choices for the `steps` that it was made from."""
        return schedule, inputs


class Chain:
    """Applies each reduction that accepts. `steps` and `start` are those to solve."""

    def __init__(self, steps: Steps, start: Start, *reductions: Reduction) -> None:
        self._given, self._applied = (steps, start), list[tuple[Reduction, Steps]]()
        for reduction in reductions:
            if reduction.accepts(steps, start):
                self._applied.append((reduction, steps))
                steps = Steps(reduction.apply(steps, start))
                start = steps.start
        self.steps, self.start = steps, start

    def back(self, plan: Plan | None) -> Plan | None:
        """The plan on the problem as given, checked there. So a wrong reduction gives None."""
        if plan is None:
            return None
        choices = plan.schedule, plan.inputs
        for reduction, steps in reversed(self._applied):
            choices = reduction.invert(steps, *choices)
        return check(*self._given, *choices)
