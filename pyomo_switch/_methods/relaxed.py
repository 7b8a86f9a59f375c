"""The method relaxed on a problem: where the penalty method starts, and how its answer is rounded.

By default the schedule comes from the iterated local search of `_engines`, which needs no Pyomo.
The solver then only confirms that it is a local optimum of the Pyomo model.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Blend, Plan, Start, Steps, best
from pyomo_switch._engines.heuristic.descent import Descended, descend
from pyomo_switch._engines.heuristic.rounding import rounded
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.penalty_method import OPENING_AUTO, PenaltyMethod, Stage, random_opening
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.problem_model import RelaxedProblem
from pyomo_switch._methods.result import RelaxedSolution, named_shares
from pyomo_switch._methods.scaled_solve import with_defaults
from pyomo_switch._methods.solver_planner import SolverPlanner
from pyomo_switch._pyomo.solvers import Stop

_MEMORY = 0.9  # the share of MPC's last plan in its next start
_CONCENTRATION = 0.15  # of random starts: low, so that they lie near different vertices
# Ipopt must begin on the schedule itself: even 1e-4 away, the cost can be a billion times higher.
_FINISHING_IPOPT = dict.fromkeys(["mu_init", "bound_push", "bound_frac", "slack_bound_push"], 1e-12)
_FINISHING_WEIGHTS = (4.0, 1e2, 1e4)  # times the weight at which the descent ended


@dataclass(frozen=True)
class Attempt(Stage[Blend]):
    """The last stage of one start, and the plan that it was rounded to."""

    plan: Plan | None = None

    @property
    def merit(self) -> tuple[float, float]:
        objective = self.point.objective(self.weight) if self.point else math.nan
        return (self.plan.cost if self.plan else math.inf), np.nan_to_num(objective, nan=math.inf)


class Relaxed(SolverPlanner[RelaxedProblem]):
    _kind, _finder_of_start = RelaxedProblem, "iterated local search"

    def __init__(self, steps: Steps, options: Options, repeated: bool = False) -> None:
        super().__init__(steps, options, repeated)
        self.method = PenaltyMethod(self.model, self.model.options)
        self._goal, self._repeated = steps.core.weight, repeated
        if self._goal is None and options.rounding in ("sur", "cia"):
            self._goal = 0.0  # these roundings are meant for the relaxation without a penalty
        penalised = self._goal != 0 and all(psi.floor != 0 for psi in steps.core.penalty.per_mode)
        self._descends = penalised and not self.model.is_global and options.starts != 1
        self._descended = Descended(None, 0.0, 0)

    def _first_point(self, start: Start, budget: Budget, warm: Plan | None) -> Blend:
        first = super()._first_point(start, budget, warm)
        if not self._descends:
            return first
        starts = self.options.starts and self.options.starts - 1  # the middle is one of them
        found = descend(self.model.kit, start, budget.part(0.7), first, starts, self._repeated)
        self._descended = replace(found, plan=best(found.plan, warm))
        return Blend.of(self.steps, plan) if (plan := self._descended.plan) else first

    def _without_solver(
        self, start: Start, first: Blend, warm: Plan | None
    ) -> tuple[Plan | None, str]:
        plan = self._descended.plan
        return (plan, self._unfinished) if plan else (warm, "")

    @property
    def _unfinished(self) -> str:
        return f"The schedule is from the local search, and not an answer of {self.solver}."

    def _solve(self, start: Start, budget: Budget, first: Blend, warm: bool) -> Proposal:
        descended, wanted = self._descended, self.options.starts or 1
        attempts = [self._finish(start, budget, descended)] if descended.plan else []
        finished = any(each.is_whole and each.plan for each in attempts)
        settled = finished and not (self.options.starts or descended.doubtful)
        made = descended.starts
        for guess, opening in () if settled else self._guesses(start, first, warm):
            if attempts and budget.expired:
                break
            attempt, made = self._from(start, budget, guess, opening), made + 1
            # Stages usually do better than the whole weight at once, but not always. Under MPC
            # the whole weight also holds on to the last plan.
            staged = warm if self._goal is None else self._goal > opening * self.model.unit_weight
            if staged and not (attempts or self.model.is_global or budget.expired):
                direct = self._from(start, budget, guess, math.inf)
                attempt = min(attempt, direct, key=lambda each: each.merit)
            attempts.append(attempt)
        chosen = min(attempts, key=lambda attempt: attempt.merit)
        self._require_answer(chosen.outcome, chosen.point is not None)
        bound, notes = self._conclude(start, chosen.plan, chosen.bound, chosen.outcome)
        if made < wanted and not self.model.is_global:
            notes.append(f"Stopped after {made} of {wanted} starts.")
        proposal, handed = self._proposal(chosen, bound, notes), descended.plan
        if proposal.plan and handed and np.array_equal(proposal.plan.schedule, handed.schedule):
            return replace(proposal, found_by=self._finder_of_start)
        return proposal

    def _proposal(self, chosen: Attempt, bound: float | None, notes: list[str]) -> Proposal:
        """The solver's answer, or the descent's plan where the solver left none as good."""
        point, plan, fallback = chosen.point, chosen.plan, self._descended.plan
        cut_short = chosen.outcome.stop != Stop.CONVERGED and best(plan, fallback) is not plan
        if fallback and (point is None or cut_short):
            return Proposal(fallback, bound, (*notes, self._unfinished), solver=self.solver)
        if point is None:
            return Proposal(None, bound, tuple(notes), solver=self.solver)
        advice = " A larger weight pushes it towards one-hot." if chosen.weight else ""
        how = f" ({self.options.rounding or 'nearest'})"
        notes += [note + advice for note in chosen.rounding_notes(how)]
        if plan is None:
            plan, fault = fallback, "Its schedule breaks a constraint or is not finite"
            notes.append(
                f"{fault}. {self._unfinished}" if plan else f"{fault}; try the method auto."
            )
        modes, switches = named_shares(self.steps, point.u)
        penalty = self.steps.core.penalty.name
        solution = RelaxedSolution(penalty=penalty, u=modes, switches=switches, **chosen.figures())
        return Proposal(plan, bound, tuple(notes), solution, self.solver)

    def _finish(self, start: Start, budget: Budget, descended: Descended) -> Attempt:
        """Solve from the descent's schedule, at a weight heavy enough to stay there if allowed."""
        assert descended.plan is not None
        model, goal = self.model, math.inf if self._goal is None else self._goal
        guess, cost = Blend.of(self.steps, descended.plan), descended.plan.cost
        options = with_defaults(model.options, "ipopt", _FINISHING_IPOPT)
        for factor in _FINISHING_WEIGHTS:
            weight = min(factor * max(descended.weight, OPENING_AUTO * model.unit_weight), goal)
            progress.info("solving the relaxation at weight %.4g with %s", weight, options.solver)
            attempt = self._rounded(start, budget, model.minimise(guess, weight, options, budget))
            plan = attempt.plan
            held = attempt.is_whole and plan and plan.cost <= cost + 1e-6 * abs(cost)
            if held or weight == goal or budget.expired:
                break
        # A one-hot local optimum stays one at any larger weight.
        return attempt if self._goal is None else replace(attempt, weight=goal)

    def _guesses(self, start: Start, first: Blend, warm: bool) -> Iterator[tuple[Blend, float]]:
        """Points to start from, each with its opening weight in units.

        The middle of the simplex, and random points if the descent does not make the starts. MPC
        starts near its last plan.
        """
        steps = self.steps
        plain = self.method.plain_opening(steps.core.weight)
        if self.model.is_global:
            yield first, plain
            return
        rng = np.random.default_rng([self.options.seed, abs(round(start.time / steps.dt))])
        for index in range(1 if self._descends else self.options.starts or 1):
            u, opening = steps.combinations.even(steps.count), plain
            if index:
                u = steps.combinations.random(steps.count, _CONCENTRATION, rng)
                opening = random_opening(rng)
            elif warm:
                u = (1 - _MEMORY) * u + _MEMORY * first.u
            yield self.model.guess_at(u, first), opening

    def _from(self, start: Start, budget: Budget, guess: Blend, opening: float) -> Attempt:
        """One start. A global solver runs again if the cost turns out far below its scale."""
        stage = self.method.raise_weight(guess, opening, self._goal, budget)
        attempt = self._rounded(start, budget, stage)
        model, plan = self.model, attempt.plan
        if not (model.is_global and plan and attempt.outcome.stop == Stop.CONVERGED):
            return attempt
        if not model.wants_rescaling(plan, attempt.bound):
            return attempt
        try:
            model.rescale(plan, budget)
        except OutOfTime:
            return replace(attempt, bound=None)
        again = self._from(start, budget, Blend.of(self.steps, plan), opening)
        return again if again.point else replace(attempt, bound=None)

    def _rounded(self, start: Start, budget: Budget, stage: Stage[Blend]) -> Attempt:
        point, plan = stage.point, None
        if point is not None:
            kind = "nearest" if stage.is_whole else self.options.rounding or "nearest"
            limit = Budget(budget.remaining + 0.3)
            schedule = rounded(kind, self.steps, self.model.kit.automata, start, point.u, limit)
            plan = self.model.plan_for(schedule, point, refit=not stage.is_whole)
            if plan and stage.is_whole and plan.cost < point.objective(stage.weight):
                # A heavy weight would magnify the solver's slack into the reported objective.
                point = Blend.of(self.steps, plan)
        return Attempt(stage.outcome, point, stage.bound, stage.weight, plan)
