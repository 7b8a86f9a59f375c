"""The ways of adding to the evidence, each within a budget."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Blend, blend
from pyomo_switch._errors import SwitchError
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.prepare import propose
from pyomo_switch._pyomo.solvers import Stop
from pyomo_switch._verification import branch_and_bound, over_cells
from pyomo_switch._verification.problem_evidence import ProblemEvidence
from pyomo_switch._verification.residuals import Residuals
from pyomo_switch._verification.sufficient import sufficient_weight
from pyomo_switch._verification.witness import climb

if TYPE_CHECKING:
    from pyomo_switch._methods.relaxed import Relaxed

Prover = Callable[[float, Budget], None]
_HEAVY = 1e3  # times the unit weight


class Routes:
    """From cheap to dear: `bound`, `search`, `branch`, `descend`, `cover`, `solve_globally`."""

    def __init__(self, known: ProblemEvidence, options: Options) -> None:
        assert options.solver is not None
        self.known, self.steps = known, known.steps
        self.notes: list[str] = []
        self._options, self._global = options, options.solver
        self._rng = np.random.default_rng(options.seed)
        self._residuals = (
            Residuals(self.steps) if known.plan and Residuals.takes(self.steps) else None
        )
        self._seeds = [known.plan.schedule] if known.plan else []
        self._planners: dict[str, Relaxed] = {}
        self._failed: set[str] = set()
        self._proof_took = 0.0  # seconds, over cells. A lighter weight will take no less

    @property
    def unit_weight(self) -> float:
        """The weight at which the penalty is about as large as the cost."""
        size = abs(self.known.cost) if self.known.plan else 1.0
        return (size or 1.0) / (self.steps.count * self.steps.dt)

    @property
    def refutable(self) -> bool:
        """Whether enough is proved of the one-hot optimum for any point to beat it."""
        known = self.known
        return known.to_beat > known.floor and known.lower < known.upper

    def bound(self, budget: Budget) -> None:
        """Prove a sufficient weight by formula."""
        known = self.known
        if self._residuals and known.upper > 0:
            progress.info("working out a sufficient weight")
            proof, seeds = sufficient_weight(self._residuals, known.cost, known.gap, budget)
            self._seeds += seeds
            if proof:
                known.add_proof(proof)

    def search(self, budget: Budget) -> None:
        """Look for a witness near the likeliest schedules, with no solver."""
        known = self.known
        if known.plan and self.refutable:
            progress.info("looking for a fractional witness")
            seeds = [self.steps.combinations.one_hot(schedule) for schedule in self._seeds]
            climb(known, seeds, known.plan.inputs, self._rng, budget)

    def local(self, budget: Budget) -> Proposal:
        """What the method relaxed gives with Ipopt."""
        if budget.expired:
            return Proposal(None, notes=("No time was left for Ipopt.",), solver="ipopt")
        try:
            proposal = propose(self._planner("ipopt"), self.steps.start, budget)
        except SwitchError as error:
            self._give_up("ipopt", error)
            return Proposal(None, notes=(str(error),), solver="ipopt")
        self.known.add_plan(proposal.plan)
        if proposal.relaxation and not self.steps.inputs:
            u = np.hstack([proposal.relaxation.u, *proposal.relaxation.switches.values()])
            self.known.add_point(u, self.steps.resting_inputs)
        return proposal

    def descend(self, weight: float | None, budget: Budget) -> None:
        """Ipopt at the weight asked, at none, and then at the largest weight refuted so far."""
        known = self.known
        if weight is not None and not known.settles(weight):
            self._solve("ipopt", weight, budget, known.best_point(weight))
        if self.refutable and known.upper > 1.01 * known.lower:
            self._solve("ipopt", 0.0, budget, None)
            self._raise_lower_limit(budget)

    def _raise_lower_limit(self, budget: Budget) -> None:
        """Dinkelbach's iteration."""
        known, before = self.known, 0.0
        while self.refutable and known.lower > 1.001 * before and not budget.expired:
            before = known.lower
            self._solve("ipopt", before, budget, known.best_witness)

    @property
    def can_branch(self) -> bool:
        return (
            self._residuals is not None
            and self.known.cost > 0
            and branch_and_bound.takes(self._residuals)
        )

    def branch(self, weight: float, budget: Budget) -> None:
        known = self.known
        assert self._residuals is not None
        progress.info("branching over the simplices at weight %.4g", weight)
        gap = min(max(known.gap, 1e-9) / 2, 1e-6)
        u, bound = branch_and_bound.minimise(self._residuals, weight, known.cost, gap, budget)
        if u is not None:
            known.add_point(u, self.steps.resting_inputs)
        known.add_bound(weight, bound, "branch and bound over the simplices", ours=True)

    @cached_property
    def can_cover(self) -> bool:
        return over_cells.takes(self.known, self._options)

    def cover(self, weight: float, budget: Budget, settle: bool = False) -> None:
        """Bound V(weight) over cells. Ipopt makes the most of any witness that this meets."""
        known, before, budget = self.known, self.known.lower, budget.part()
        progress.info("bounding the relaxation over cells at weight %.4g", weight)
        bound = over_cells.bound(known, self._options, weight, budget, settle)
        if bound > -math.inf:
            known.add_bound(weight, bound, "the cost to go over cells", ours=True)
        if known.upper == weight:
            self._proof_took = budget.elapsed
        if known.lower > before:
            self._raise_lower_limit(budget.part(0.3))

    def solve_globally(self, weight: float, budget: Budget) -> None:
        self._solve(self._global, weight, budget, self.known.best_point(weight))

    def narrow(self, prove: Prover, step: float, budget: Budget) -> None:
        """Try for a proof a factor `step` above the largest weight refuted.

        A failure usually brings a witness that refutes more. If not, the weight is doubled.
        """
        known, failed = self.known, None
        while known.plan and not budget.expired:
            weight = step * known.lower
            if failed is not None:
                weight = max(weight, 2 * failed or 1e-3 * self.unit_weight)
            if not max(step, 1.01) * weight < min(known.upper, 1e6 * self.unit_weight):
                return
            prove(weight, budget.part(0.6))
            if known.lower <= weight:
                if known.upper <= weight:
                    return
                failed = weight

    def cover_heavily(self, budget: Budget) -> None:
        """At so heavy a weight, a proof is little more work than that of the one-hot optimum."""
        if self.known.upper == math.inf:
            self.cover(_HEAVY * max(self.unit_weight, self.known.lower), budget)

    def close_in(self, factor: float, budget: Budget) -> None:
        """Bring the limits on the threshold within a `factor`, over cells.

        A short try at that weight is followed by bisection, which gains even if time runs out.
        """
        known, failed = self.known, 1e-3 * self.unit_weight * (not self.known.lower)

        def is_worthwhile(share: float) -> bool:
            return (
                known.upper > factor * known.lower and share * budget.remaining > self._proof_took
            )

        if is_worthwhile(0.2):
            self.cover(0.99 * factor * known.lower, budget.part(0.2))
        while is_worthwhile(0.8):
            heavy = min(known.upper, _HEAVY * self.unit_weight)
            weight = max(0.99 * factor * known.lower, math.sqrt(max(failed, known.lower) * heavy))
            if not 1.2 * failed < weight < known.upper:
                return
            self.cover(weight, budget.part(0.8))
            failed = weight if known.upper > weight else failed

    def _planner(self, solver: str) -> "Relaxed":
        from pyomo_switch._methods.relaxed import Relaxed  # Pyomo is slow to import

        if solver not in self._planners:
            options = replace(self._options, solver=solver)
            if solver != self._global:  # the user's solver options are for the global one
                options = replace(options, solver_options=None)
            self._planners[solver] = Relaxed(self.steps, options)
        return self._planners[solver]

    def _solve(self, solver: str, weight: float, budget: Budget, guess: Blend | None) -> None:
        if budget.expired or solver in self._failed:
            return
        from pyomo_switch._methods.problem_model import first_point

        known, start = self.known, self.steps.start
        try:
            planner = self._planner(solver)
            model = planner.model
            typical = first_point(model.kit, start, budget, known.plan)
            model.fit_to(start, typical, budget)
            if guess is None or guess.objective(weight) > known.cost:
                guess = typical
                if not model.is_global:
                    guess = blend(self.steps, start, typical.u + 0.1, typical.inputs)
            stage = planner.method.at_weight(guess, weight, budget, warm=True)
        except OutOfTime:
            return
        except SwitchError as error:
            if solver == self._global and self._options.solver_options:
                raise
            self._give_up(solver, error)
            return
        if point := stage.point:
            known.add_point(point.u, point.inputs)
            if self.steps.inputs and stage.is_whole:
                schedule = self.steps.combinations.nearest(point.u)
                known.add_plan(model.plan_for(schedule, point, refit=False))
        if not model.is_global:
            return
        if stage.outcome.stop == Stop.FAILED:
            self._give_up(solver, stage.outcome.message)
        elif doubt := model.formulation.doubt:
            self._give_up(solver, doubt)
        elif doubt := stage.outcome.doubt:
            self.notes += [] if doubt in self.notes else [doubt]
        elif stage.bound is not None:
            known.add_bound(weight, stage.bound, f"a global solve with {solver}")

    def _give_up(self, solver: str, why: object) -> None:
        self._failed.add(solver)
        self.notes.append(f"Nothing more was taken from {solver}: {why}")

    @property
    def can_solve_globally(self) -> bool:
        return not (self._global in self._failed or self.known.discarded)
