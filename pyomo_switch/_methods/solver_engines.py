"""The engines of auto that hand the one-hot model to SCIP."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_switch._discretization import Steps
from pyomo_switch._discretization.enclosure import enclose
from pyomo_switch._discretization.kinks import has_kinks
from pyomo_switch._discretization.sizes import sizes
from pyomo_switch._errors import SwitchError
from pyomo_switch._methods.engines import PROOF_SECONDS, Engine, Job
from pyomo_switch._methods.planner import Planner
from pyomo_switch._problem.dependence import dependence
from pyomo_switch._problem.terms import Expressions
from pyomo_switch._search.found import Found

_FEW_SCHEDULES = 5_000
_LINEAR_SECONDS = 7.0
_LARGEST_MODEL = 200_000  # steps times the variables of a step, and their copies


def cost_degree(steps: Steps) -> float:
    """1 for a linear problem and 2 for one with quadratic costs, kinks allowed; else inf."""
    compiled = steps.compiled

    def degree(term: object) -> float:
        if not isinstance(term, Expressions):
            return 0
        return dependence(
            term.formula, compiled.slots, compiled.slots.chosen, piecewise=True
        ).degree

    rows = [*(mode.dynamics for mode in compiled.modes), *(each.sides for each in compiled.general)]
    if max(map(degree, rows)) > 1:
        return math.inf
    chosen = range(compiled.slots.inputs.stop)
    return max(
        1,
        *(
            degree(term) or 2 * term.reads(chosen)
            for term in [compiled.terminal, *compiled.step_costs]
        ),
    )


class _Scip(Engine):
    name = solver = "scip"
    _planner: Planner | None = None

    @cached_property
    def _degree(self) -> float:
        steps = self.steps
        size = (
            steps.count
            * len(steps.switches[0])
            * (steps.states + steps.inputs + steps.combinations.width)
        )
        return cost_degree(steps) if size <= _LARGEST_MODEL else math.inf

    def _solve(self, job: Job, seconds: float) -> Found:
        from pyomo_switch._formulation.hull import Hull  # Pyomo is slow to import
        from pyomo_switch._methods.minlp import Minlp

        budget = job.budget.part(at_most=seconds)
        try:
            if self._planner is None:
                options = replace(self.options, method="minlp", solver="scip", starts=None)
                self._planner = Minlp(self.steps, options, Hull if self._suits_hull(job) else None)
            proposal = self._planner.propose(job.start, budget, job.plan)
        except SwitchError as error:
            return Found(None, note=f"No proof: {error}")
        return Found(proposal.plan, proposal.bound)

    def _suits_hull(self, job: Job) -> bool:
        steps = self.steps
        if self._degree > 2 or len(steps.switches[0]) == 1:
            return False
        box = enclose(steps, job.start, job.budget)
        spans = box.upper - box.lower
        tame = (spans.max(axis=0) <= 1e4 * steps.count * sizes(steps, job.start).largest_move).all()
        limits = np.abs(steps.compiled.input_limits) <= 1e3 * sizes(steps, job.start).inputs
        return bool(tame and limits.all())


class Linear(_Scip):
    """A linear problem is a MILP, which a solver usually proves sooner than a search ends."""

    def accepts(self, job: Job) -> bool:
        searched_quickly = self.repeated and self.kit.sweeps_whole and not self.steps.inputs
        return self._degree == 1 and not searched_quickly and job.budget.remaining > 1

    def run(self, job: Job) -> Found:
        share = job.budget.remaining * _LINEAR_SECONDS / 30
        return self._solve(job, PROOF_SECONDS if self.repeated else min(max(share, 2.0), 600))


class Global(_Scip):
    """For what the searches cannot prove or may not find: inputs, and constraints on them."""

    def accepts(self, job: Job) -> bool:
        steps = self.steps
        if job.budget.remaining < 1 or not (steps.inputs or self.kit.tree is None):
            return False
        if job.plan is None:
            return True
        if self.repeated or Linear in job.tried:
            return False
        # The guides of the cell search see neither constraints nor kinks.
        unguided = self._degree == 2 and (bool(steps.compiled.general) or has_kinks(steps))
        return unguided or self.kit.schedules(job.start) <= _FEW_SCHEDULES

    def run(self, job: Job) -> Found:
        return self._solve(job, PROOF_SECONDS if job.plan else math.inf)
