"""What a controller prepares once, and the few things that make it prepare again."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._core import Core, Start, Steps
from pyomo_switch._core.choice_of_scheme import UNTESTED, stabilised, stable_steps, with_scheme_of
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.prepare import prepare
from pyomo_switch._mpc.recovery import Recovery
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import Array

_MOST_KEPT = 4  # a forecast that ends at midnight gives another length at every sample


@dataclass(eq=False)
class Setup:
    """For plans of one length."""

    steps: Steps
    options: Options
    recovery: Recovery | None = None

    def __post_init__(self) -> None:
        self.planner = prepare(self.steps, self.options, repeated=True)

    @cached_property
    def kit(self) -> Toolkit:
        return Toolkit(self.steps, 0.0, self.options.seed)


class Setups:
    """`whole` is for the whole horizon. `on_the_scheme` is what the user must know about that."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._options, self._named = options, problem.horizon.scheme is not None
        self._early = False
        self._tested: Array | None = None  # rows: the least and the most of each state and datum
        steps, self.on_the_scheme = stable_steps(problem, options.time_limit)
        self._use(with_scheme_of(steps, problem))
        self._is_new(self.whole.steps, self.whole.steps.start)

    def _use(self, problem: Problem) -> None:
        self._problem = problem
        self.whole, self._shorter = self._made(problem), dict[int, Setup]()

    def _made(self, problem: Problem) -> Setup:
        core = Core.of(problem)
        if self._early:
            switches = tuple(replace(rules, may_be_unserved=True) for rules in core.switches)
            core = replace(core, switches=switches)
        return Setup(Steps(core), self._options)

    def free_the_parameters(self) -> None:
        """From now on each parameter is a constant series, which can change with no rebuilding."""
        if (problem := self._problem).parameters:
            self._tested = None
            self._use(
                problem.replace(parameters={}, series={**problem.series, **problem.parameters})
            )

    def for_sample(self, start: Start, count: int, budget: Budget) -> tuple[Setup, list[str]]:
        """The setup for `count` steps from this start, and any news of its scheme."""
        pairs = zip(start.held, self.whole.steps.start.held, strict=True)
        if not self._early and any(now != first and not now.steps for now, first in pairs):
            self._early = True
            self._use(self._problem)
        setup = self._of_length(count)
        if (self._named and self.on_the_scheme) or not self._is_new(setup.steps, start):
            return setup, []
        try:
            with budget.part(0.5).enforced(grace=0.0):
                steps, notes = stabilised(setup.steps, start, self._named)
        except OutOfTime:
            return setup, [UNTESTED]
        if steps is not setup.steps:
            self._use(with_scheme_of(steps, self._problem))
        self.on_the_scheme = notes or self.on_the_scheme
        return self._of_length(count), notes

    def _of_length(self, count: int) -> Setup:
        if count == (steps := self.whole.steps).count:
            return self.whole
        if count not in self._shorter:
            if len(self._shorter) == _MOST_KEPT:
                del self._shorter[next(iter(self._shorter))]
            self._shorter[count] = self._made(self._problem.replace(steps=count, dt=steps.dt))
        return self._shorter[count]

    def _is_new(self, steps: Steps, start: Start) -> bool:
        """Whether stability is to be tested again: the state or the data are far from all so far.

        Far is beyond the range of those that were tested, by its own width. So tests get rare.
        """
        if steps.scheme not in ("euler", "rk4") or steps.has_constant_slopes:
            return False
        data = steps.on_steps(start)[: 1 + len(start.series)]
        now: Array = np.array([[*start.x, *data.min(axis=1)], [*start.x, *data.max(axis=1)]])
        if (tested := self._tested) is not None:
            width = tested[1] - tested[0]
            if (tested[0] - width <= now[0]).all() and (now[1] <= tested[1] + width).all():
                return False
            now = np.array([np.minimum(now[0], tested[0]), np.maximum(now[1], tested[1])])
        self._tested = now
        return True
