"""The method minlp with Bonmin, run as an expert would on a model that is not convex.

Bonmin prunes by local optima, so one tree may miss the best schedule by far, and how soon it finds
any varies widely with the start and the settings. The remedy for such heavy tails is to restart
(Gomes, Selman and Kautz, 1998): here with a new start, the next settings, a growing limit on the
nodes, and the best cost so far as the cutoff.

It is the baseline that the other methods are compared with. So every schedule, and every cutoff,
comes from Bonmin alone: no search, rounding or greedy schedule is handed to it.
"""

import contextlib
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, on_another_problem, progress
from pyomo_switch._core import Blend, Plan, Start, Steps, best
from pyomo_switch._errors import SwitchError
from pyomo_switch._methods.minlp import Minlp, Runs
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.planner import TOO_SLOW, Proposal
from pyomo_switch._methods.scaled_solve import with_defaults
from pyomo_switch._pyomo.solvers import Outcome, Stop
from pyomo_switch._reductions.chain import Chain
from pyomo_switch._reductions.coarse import Coarse

_Settings = dict[str, object]

# Bonmin solves thousands of like subproblems. These spare Ipopt the care that a lone one needs.
_QUICK: _Settings = {
    "mu_strategy": "monotone",
    "expect_infeasible_problem": "no",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "fast_step_computation": "yes",
    "min_refinement_steps": 0,
}
# Where modes chatter the relaxation is nearly flat, and its last digits take most of the time.
_DIVE = _QUICK | {"tol": 1e-3, "compl_inf_tol": 1e-3, "mu_init": 1e-3, "node_limit": 0}
_TREE = _QUICK | {"tol": 1e-6, "mu_init": 1e-4, "warm_start": "optimum"}


@dataclass(frozen=True)
class RestartTuning:
    # Taken in turn. The last is Bonmin's own, which is slower but copes with more. None has its
    # RINS heuristic, which loses the schedule if the time limit ends it.
    trees: tuple[_Settings, ...] = (_TREE, _TREE | {"variable_selection": "random"}, _TREE, {})
    first_nodes: int = 2_000  # doubled after each tree that they cut short
    most_nodes: int = 1_000_000
    patience: int = 12  # whole trees in a row with no gain
    coarsest: int = 40  # steps


TUNING = RestartTuning()


class BonminRestarts(Minlp):
    """A controller cannot wait for restarts, and gets them only if it asks for `starts`."""

    def __init__(self, steps: Steps, options: Options, repeated: bool = False) -> None:
        super().__init__(steps, options, repeated)
        self._starts = options.starts or (1 if repeated else None)
        self._coarse: Plan | None = None

    def propose(self, start: Start, budget: Budget, warm: Plan | None = None) -> Proposal:
        self._coarse = None if self._starts else self._from_coarser_grids(start, budget)
        proposal = Proposal(self._coarse or warm, notes=(TOO_SLOW,), solver=self.solver)
        with contextlib.suppress(OutOfTime):
            proposal = super().propose(start, budget, warm)
        if self._coarse and proposal.plan is self._coarse:
            note = "The schedule is one that bonmin found on fewer and longer steps."
            return replace(proposal, notes=(*proposal.notes, note), found_by=None)
        return proposal

    def _from_coarser_grids(self, start: Start, budget: Budget) -> Plan | None:
        """A dive fixes one choice for each solve, so its time grows with the square of the steps.

        Dives on a half, a quarter... of them together take a third as long as one on all.
        """
        plan = None
        for halvings in range((self.steps.count // TUNING.coarsest).bit_length() - 1, 0, -1):
            coarse = Coarse(self.steps.count >> halvings)
            if budget.expired or not coarse.accepts(self.steps, start):
                break
            progress.info("diving on %d steps with bonmin", coarse.count)
            options = with_defaults(replace(self.options, starts=1), "bonmin", _DIVE)
            # Long steps may overflow where the problem's own do not.
            with on_another_problem(), contextlib.suppress(SwitchError, OutOfTime):
                chain = Chain(self.steps, start, coarse)
                dive = BonminRestarts(chain.steps, options).propose(chain.start, budget)
                is_greedy = dive.found_by == self._finder_of_start
                plan = best(plan, None if is_greedy else chain.back(dive.plan))
        return plan

    def _without_solver(
        self, start: Start, first: Blend, warm: Plan | None
    ) -> tuple[Plan | None, str]:
        plan, origin = super()._without_solver(start, first, warm)
        return (self._coarse, "") if best(self._coarse, plan) is not plan else (plan, origin)

    def _fill(self, runs: Runs, start: Start, budget: Budget, first: Blend, warm: bool) -> None:
        """The first run only dives, so that there is a schedule early. The last has no limit."""
        runs.plan, rng = self._coarse, np.random.default_rng(self.options.seed)
        shares, count = self.steps.combinations, self.steps.count
        kinds = itertools.chain([_DIVE] * (self._starts != 1), itertools.cycle(TUNING.trees))
        wanted, nodes, fruitless = self._starts or math.inf, TUNING.first_nodes, 0
        for number, settings in enumerate(kinds, 1):
            progress.info("solving the one-hot model with bonmin, start %d", number)
            u = shares.even(count) if number == 1 else shares.random(count, 1.0, rng)
            guess = first if warm and number == 1 else self.model.guess_at(u, first)
            limit: _Settings = {} if number >= wanted else {"node_limit": nodes}
            before = runs.plan
            self._run(runs, guess, self._options_for(limit | settings, before), budget)
            if before and runs.outcome.stop in (Stop.INFEASIBLE, Stop.FAILED):
                runs.outcome = Outcome(Stop.CONVERGED)  # nothing is under the cutoff, or bad luck
            cut_short = runs.outcome.stop is Stop.LIMIT and nodes < TUNING.most_nodes
            nodes *= 2 if cut_short and settings is not _DIVE else 1
            gained = runs.plan and (not before or runs.plan.cost < self._cutoff(before))
            fruitless = 0 if gained else fruitless + (not cut_short)
            patience = TUNING.patience if runs.plan else 1 + len(TUNING.trees)
            done = number >= wanted if self._starts else fruitless >= patience
            done = done and not self._was_badly_scaled(runs)
            if done or budget.expired:
                break
            if runs.plan and self.model.wants_rescaling(runs.plan, None, eagerly=True):
                self.model.rescale(runs.plan, budget)
        if number < wanted < math.inf:
            runs.notes.append(f"Stopped after {number} of {wanted} starts.")

    def _options_for(self, settings: _Settings, plan: Plan | None) -> Options:
        if plan:  # the pump only looks for any schedule at all
            cutoff = self.model.in_scale(self._cutoff(plan))
            settings = settings | {"cutoff": cutoff, "heuristic_feasibility_pump": "no"}
        return with_defaults(self.options, "bonmin", settings)

    def _cutoff(self, plan: Plan) -> float:
        return plan.cost - self.options.gap * abs(plan.cost)
