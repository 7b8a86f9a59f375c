"""The engines that hand the one-hot model to a global solver: HiGHS if it is linear, else SCIP."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Blend, Plan, Start
from pyomo_switch._core.degree import cost_degree
from pyomo_switch._engines.bounds import on_false_bounds
from pyomo_switch._engines.engine import Engine, Job
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.heuristic.windows import Windows
from pyomo_switch._errors import InputError, SwitchError
from pyomo_switch._methods.options import Options
from pyomo_switch._pyomo.solvers import warm_up

if TYPE_CHECKING:
    from pyomo_switch._methods.minlp import Minlp


class _WithSolver(Engine):
    LARGEST_MODEL = 200_000  # steps times the variables of a step, and their copies
    LARGEST_NONLINEAR = 20_000  # likewise; with no input, the searches use the core better
    LEAST_SECONDS = 0.5  # in less, nothing comes back
    _planner: "Minlp | None" = None
    _refused = False

    @cached_property
    def _degree(self) -> float:
        return cost_degree(self.steps)

    def _fits(self, job: Job) -> bool:
        steps = self.steps
        variables = steps.states + steps.inputs + steps.combinations.width
        most = self.LARGEST_MODEL if steps.inputs or self._degree == 1 else self.LARGEST_NONLINEAR
        small = steps.count * len(steps.switches[0]) * variables <= most
        return small and not self._refused and job.budget.remaining > self.LEAST_SECONDS

    def _prepared(self, start: Start, budget: Budget) -> "Minlp":
        solver = "highs" if self._degree == 1 and self.solver is None else "scip"
        warm_up(solver)
        from pyomo_switch._methods.minlp import Minlp  # Pyomo is slow to import
        from pyomo_switch._pyomo.formulation.hull import obstacle

        self.solver, settings = solver, self.settings
        options = Options(
            "minlp",
            solver,
            gap=settings.gap,
            seed=self.kit.seed,
            memory_limit=self.kit.memory_limit / 1e9,
            verbose=settings.verbose,
            formulation="minlp" if obstacle(self.steps, start, budget) else "linear",
        )
        return Minlp(self.steps, options, settings.repeated)


class Solver(_WithSolver):
    """Spatial branch and bound, or branch and cut. Its bound is audited as under `minlp`."""

    name = "solver"
    # It proves no nonlinear model with more on/off choices. Without inputs the searches find far
    # better plans there, so it gets only the time for a first bound.
    MOST_BITS, SHARE_BEYOND = 256, 0.25

    def accepts(self, job: Job) -> bool:
        return self._fits(job)

    def run(self, job: Job) -> Found:
        budget, steps = job.budget, self.steps
        if job.plan and not steps.inputs and self._degree > 1 and steps.bits > self.MOST_BITS:
            budget = budget.part(self.SHARE_BEYOND)
        try:
            self._planner = self._planner or self._prepared(job.start, budget)
            proposal = self._planner.propose(job.start, budget, job.plan)
        except SwitchError as error:
            if isinstance(error, InputError) and self.solver == "highs":
                self._planner = None  # a kink is left in the model, so SCIP is next
                return self.run(job)
            return Found(None, note=f"No proof: {error}")
        self.name = str(self.solver)
        why_not = next((note for note in proposal.notes if note.startswith("No proof")), None)
        return Found(proposal.plan, proposal.bound, why_not, on_false_bounds(proposal.notes))


class LinearSolver(Solver):
    """For a controller: a MILP that the cell search cannot sweep whole."""

    def accepts(self, job: Job) -> bool:
        searched_quickly = self.kit.sweeps_whole and not self.steps.inputs
        return not searched_quickly and self._degree == 1 and self._fits(job)


class LastResort(Solver):
    """Where the searches found no plan, and cannot show that there is none."""

    def accepts(self, job: Job) -> bool:
        beyond_search = self.steps.inputs or self.kit.tree is None
        return job.plan is None and bool(beyond_search) and self._fits(job)


class SolvedWindows(Windows, _WithSolver):
    """Each part goes to the solver, with all the inputs free. Sweeps serve the other problems."""

    name = "solver windows"

    def accepts(self, job: Job) -> bool:
        suits = self.steps.inputs or self._degree == 1
        return bool(suits) and super().accepts(job) and self._fits(job)

    def run(self, job: Job) -> Found:
        try:
            return super().run(job)
        except SwitchError:  # `Solver` tells the user why
            self._planner, self._refused = None, self.solver != "highs"
            return Found(None)

    def get_ready(self, job: Job) -> None:
        assert job.plan is not None
        self._planner = self._planner or self._prepared(job.start, job.budget)
        self._planner.model.fit_to(job.start, Blend.of(self.steps, job.plan), job.budget)

    def solve(
        self, start: Start, plan: Plan, free: np.ndarray, budget: Budget
    ) -> tuple[Plan | None, bool]:
        assert self._planner is not None
        return self._planner.vary(plan, free, budget)
