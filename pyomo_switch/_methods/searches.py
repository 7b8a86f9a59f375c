"""The methods enumerate, search and auto."""

import math
from dataclasses import replace
from functools import cached_property

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._discretization import Plan, Start, Steps, best
from pyomo_switch._discretization.enclosure import enclose
from pyomo_switch._errors import InputError, SwitchError
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.planner import Planner, Proposal
from pyomo_switch._methods.result import Status
from pyomo_switch._search.exhaustive import exhaust
from pyomo_switch._search.found import Found
from pyomo_switch._search.frontier import Tree
from pyomo_switch._search.improve import Improver, Toolkit
from pyomo_switch._search.matrix import MatrixSearch

_FEW_FOR_A_GLOBAL_SOLVER = 5_000


def _proposal(found: Found) -> Proposal:
    return Proposal(found.plan, found.bound, (found.note,) if found.note else ())


class Enumeration:
    def __init__(self, steps: Steps) -> None:
        if steps.inputs:
            raise InputError(
                "inputs: the method enumerate cannot go through continuous inputs; use auto, "
                "search or minlp."
            )
        self._tree = Tree(steps)

    def propose(self, start: Start, budget: Budget, warm: Plan | None = None) -> Proposal:
        return _proposal(exhaust(self._tree, start, budget, warm))


class Search:
    """Exact where matrices, rules or costs allow; else dynamic programming over cells."""

    _proof_seconds = math.inf
    _relaxations = 0

    def __init__(self, steps: Steps, options: Options, repeated: bool) -> None:
        self._steps, self._options = steps, options
        memory = options.memory_limit * 1e9
        self._kit = Toolkit(steps, memory, options.seed)
        self._matrix = None
        if steps.matrices is not None and not steps.inputs:
            self._matrix = MatrixSearch(steps, memory, repeated)

    def propose(self, start: Start, budget: Budget, warm: Plan | None = None) -> Proposal:
        found = Found(warm)
        if self._matrix:
            found = self._matrix.run(start, self._for_matrix(budget), warm, self._options.gap)
        elif self._kit.few_schedules(start):
            found = exhaust(self._kit.tree, start, budget.part(0.7), warm, self._kit.floors)
        first = _proposal(found)
        if first.status(self._options.gap) in (Status.OPTIMAL, Status.INFEASIBLE) or budget.expired:
            return first
        if self._matrix and found.plan and not self._kit.expandable:
            return first  # without guides, what follows is the weaker search

        improver = Improver(self._kit, start, budget, found.plan)
        found = replace(found, plan=improver.run(self._relaxations))
        if found.plan is None and self._out_of_reach(start, budget):
            return Proposal(None, math.inf)
        if not (self._matrix or self._steps.inputs):
            # With no schedule at all, showing that there is none is worth all the time.
            limit = budget.part(at_most=self._proof_seconds if found.plan else math.inf)
            found = exhaust(self._kit.tree, start, limit, found.plan, self._kit.floors, 0.5)
        if found.plan and found.plan.cost <= self._kit.floors[0]:
            found = Found(found.plan, found.plan.cost)
        return _proposal(found)

    def _for_matrix(self, budget: Budget) -> Budget:
        return budget

    def _out_of_reach(self, start: Start, budget: Budget) -> bool:
        try:
            return self._steps.bounded and enclose(self._steps, start, budget).empty
        except OutOfTime:
            return False


class Auto(Search):
    """Search, guided by relaxations, and a global solver where only that can give a proof."""

    _proof_seconds = 4.0

    def __init__(self, steps: Steps, options: Options, repeated: bool) -> None:
        super().__init__(steps, options, repeated)
        self._relaxations = options.starts or 2
        self._repeated = repeated
        self._global: Planner | None = None

    def _for_matrix(self, budget: Budget) -> Budget:
        """On a long horizon with a running cost, pruning gives a proof soon or not at all."""
        return budget.part(at_most=max(budget.remaining / 5, 6.0)) if self._long else budget

    @cached_property
    def _long(self) -> bool:
        steps = self._steps
        accrues = steps.matrices is not None and steps.matrices.factors.size > 0
        return accrues and self._kit.expandable and steps.count * math.log2(steps.modes) > 48

    def propose(self, start: Start, budget: Budget, warm: Plan | None = None) -> Proposal:
        found = super().propose(start, budget, warm)
        if not self._steps.inputs or found.bound is not None:
            return found
        if found.plan and (self._repeated or self._kit.schedules(start) > _FEW_FOR_A_GLOBAL_SOLVER):
            return found
        if budget.remaining < 1:
            return found
        from pyomo_switch._methods.minlp import Minlp

        limit = budget.part(at_most=self._proof_seconds if found.plan else math.inf)
        try:
            options = replace(self._options, method="minlp", solver="scip", starts=None)
            self._global = self._global or Minlp(self._steps, options)
            proved = self._global.propose(start, limit, found.plan)
        except SwitchError as error:
            return replace(found, notes=(f"No proof: {error}",))
        return Proposal(best(found.plan, proved.plan), proved.bound, solver="scip")
