"""When no plan keeps the constraints: the plan that breaks them least, and of those a cheap one."""

import numpy as np

from pyomo_switch._budget import Budget, on_another_problem
from pyomo_switch._core import Plan, Schedule, Start, Steps, check
from pyomo_switch._core.checker import simulate
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.planner import Planner
from pyomo_switch._methods.prepare import prepare, propose
from pyomo_switch._problem.arrays import Array
from pyomo_switch._reductions import Chain
from pyomo_switch._reductions.elastic import Elastic

_PRICE = 1e3  # times the whole cost, for a violation as large as a step's usual change


class Recovery:
    def __init__(self, steps: Steps, options: Options, start: Start) -> None:
        self._steps, self._options = steps, options
        self._violation = Chain(steps, start, Elastic()).steps
        self._least = prepare(self._violation, options, repeated=True)
        self._priced: tuple[Steps, Planner] | None = None

    @on_another_problem()
    def plan(
        self, start: Start, budget: Budget, rest: tuple[Schedule, Array] | None
    ) -> Plan | None:
        warm = check(self._violation, start, *rest) if rest else None
        least = propose(self._least, start, budget.part(0.6), warm).plan
        if least is None:
            return None
        if self._priced is None:
            size = abs(simulate(self._steps, start, least.schedule, least.inputs)[1])
            price = _PRICE * (size if 0 < size < np.inf else 1.0)
            steps = Chain(self._steps, start, Elastic(price)).steps
            self._priced = steps, prepare(steps, self._options, repeated=True)
        steps, planner = self._priced
        cheap = propose(
            planner, start, budget, check(steps, start, least.schedule, least.inputs)
        ).plan
        cheap = cheap and check(self._violation, start, cheap.schedule, cheap.inputs)
        return cheap if cheap and cheap.cost <= least.cost * (1 + 1e-6) + 1e-9 else least
