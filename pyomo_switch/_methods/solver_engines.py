"""The engines of auto that hand the one-hot model to a global solver."""

import math
from dataclasses import replace
from functools import cached_property

from pyomo_switch._core.degree import cost_degree
from pyomo_switch._core.kinks import has_kinks
from pyomo_switch._engines.found import Found
from pyomo_switch._errors import InputError, SwitchError
from pyomo_switch._methods.engines import PROOF_SECONDS, Engine, Job
from pyomo_switch._methods.false_bounds import on_false_bounds
from pyomo_switch._methods.planner import Planner
from pyomo_switch._pyomo.solvers import warm_up

_FEW_SCHEDULES = 5_000
_LINEAR_SHARE = 0.25  # of the time that is left
_LARGEST_MODEL = 200_000  # steps times the variables of a step, and their copies


class _Solver(Engine):
    _planner: Planner | None = None

    @cached_property
    def _degree(self) -> float:
        steps = self.steps
        variables = steps.states + steps.inputs + steps.combinations.width
        small = steps.count * len(steps.switches[0]) * variables <= _LARGEST_MODEL
        return cost_degree(steps) if small else math.inf

    def _solve(self, job: Job, seconds: float) -> Found:
        budget = job.budget.part(at_most=seconds)
        try:
            if self._planner is None:
                self._planner = self._prepared(job, "highs" if self._degree == 1 else "scip")
            try:
                proposal = self._planner.propose(job.start, budget, job.plan)
            except InputError:
                if self.solver != "highs":
                    raise
                # A kink of a state, or one with no limits, is left in the model.
                self._planner = self._prepared(job, "scip")
                proposal = self._planner.propose(job.start, budget, job.plan)
        except SwitchError as error:
            return Found(None, note=f"No proof: {error}")
        why_not = next((note for note in proposal.notes if note.startswith("No proof")), None)
        return Found(proposal.plan, proposal.bound, why_not, on_false_bounds(proposal.notes))

    def _prepared(self, job: Job, solver: str) -> Planner:
        warm_up(solver)
        from pyomo_switch._methods.minlp import Minlp
        from pyomo_switch._pyomo.formulation.hull import obstacle  # Pyomo is slow to import

        kind = (
            "minlp" if self._degree > 2 or obstacle(self.steps, job.start, job.budget) else "linear"
        )
        self.name = self.solver = solver
        options = replace(
            self.options, method="minlp", solver=solver, formulation=kind, starts=None
        )
        return Minlp(self.steps, options, self.repeated)


class Linear(_Solver):
    """A linear problem is a MILP, which a solver usually proves sooner than a search ends."""

    def accepts(self, job: Job) -> bool:
        searched_quickly = self.repeated and self.kit.sweeps_whole and not self.steps.inputs
        return self._degree == 1 and not searched_quickly and job.budget.remaining > 1.5

    def run(self, job: Job) -> Found:
        share = max(job.budget.remaining * _LINEAR_SHARE, min(job.budget.remaining * 0.6, 3.0))
        return self._solve(job, PROOF_SECONDS if self.repeated else min(share, 600))


class Global(_Solver):
    """For what the searches cannot prove or may not find: inputs, and constraints on them."""

    def accepts(self, job: Job) -> bool:
        steps = self.steps
        if job.budget.remaining < 1 or not (steps.inputs or self.kit.tree is None):
            return False
        if job.plan is None:
            return True
        if self.repeated or Linear in job.tried:
            return False
        # The cell search ranks by an estimate that ignores constraints and kinks.
        unguided = self._degree == 2 and (bool(steps.core.general) or has_kinks(steps))
        return unguided or self.kit.schedules(job.start) <= _FEW_SCHEDULES

    def run(self, job: Job) -> Found:
        return self._solve(
            job, min(PROOF_SECONDS, 0.7 * job.budget.remaining) if job.plan else math.inf
        )
