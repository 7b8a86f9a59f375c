"""The method relaxed: u on the simplex, a penalty that promotes one-hot answers, and no search."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._discretization import Blend, Plan, Start, Steps, best, blend
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.penalty_method import (
    OPENING_AUTO,
    WARM_IPOPT,
    Stage,
    bearable,
    nudged,
    opening_weight,
    raise_weight,
    random_opening_weight,
)
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.problem_model import Modelled
from pyomo_switch._methods.result import RelaxedSolution, named_shares
from pyomo_switch._search.heuristics.descent import Descended, descend
from pyomo_switch._search.heuristics.rounding import rounded
from pyomo_switch._solvers import Stop

_MEMORY = 0.9  # the share of MPC's last plan in its next start
_CONCENTRATION = 0.15  # of random starts: low, so that they lie near different vertices
# Near a good schedule the cost can rise a billionfold within that distance.
_FINISHING_IPOPT = dict.fromkeys(["mu_init", "bound_push", "bound_frac", "slack_bound_push"], 1e-12)
_FINISHING_WEIGHTS = (4.0, 1e2, 1e4)  # times the weight at which the descent ended


@dataclass(frozen=True)
class Attempt(Stage[Blend]):
    plan: Plan | None = None

    @property
    def merit(self) -> tuple[float, float]:
        objective = self.point.objective(self.weight) if self.point else math.nan
        return (self.plan.cost if self.plan else math.inf), np.nan_to_num(objective, nan=math.inf)


class Relaxed(Modelled):
    relaxed = True

    def __init__(self, steps: Steps, options: Options, repeated: bool = False) -> None:
        super().__init__(steps, options, repeated)
        self._goal = steps.compiled.weight
        if self._goal is None and options.rounding in ("sur", "cia"):
            self._goal = 0.0  # these roundings are meant for the relaxation without a penalty
        penalised = self._goal != 0 and all(
            psi.floor != 0 for psi in steps.compiled.penalty.per_mode
        )
        self._descends = penalised and not self.is_global and options.starts != 1
        self._descended = Descended(None, 0.0, 0)

    def opening(self, start: Start, budget: Budget, warm: Plan | None) -> Blend:
        first = super().opening(start, budget, warm)
        if not self._descends:
            return first
        starts = self.options.starts and self.options.starts - 1  # the middle is one of them
        found = descend(self.kit, start, budget.part(0.7), first, starts, self.repeated)
        self._descended = replace(found, plan=best(found.plan, warm))
        return Blend.of(self.steps, plan) if (plan := self._descended.plan) else first

    def without_solver(
        self, start: Start, first: Blend, warm: Plan | None
    ) -> tuple[Plan | None, str]:
        plan = self._descended.plan
        return (plan, self._unfinished) if plan else (warm, "")

    @property
    def _unfinished(self) -> str:
        return f"The schedule is the best that the starts reached, not an answer of {self.solver}."

    def solve(self, start: Start, budget: Budget, first: Blend, warm: bool) -> Proposal:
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
            staged = warm if self._goal is None else self._goal > opening * self._unit_weight
            if staged and not (attempts or self.is_global or budget.expired):
                direct = self._from(start, budget, guess, math.inf)
                attempt = min(attempt, direct, key=lambda each: each.merit)
            attempts.append(attempt)
        chosen = min(attempts, key=lambda attempt: attempt.merit)
        self.require_answer(chosen.outcome, chosen.point)
        bound, notes = self.conclude(start, chosen.plan, chosen.bound, chosen.outcome)
        if made < wanted and not self.is_global:
            notes.append(f"Stopped after {made} of {wanted} starts.")
        point, plan = chosen.point, chosen.plan
        cut_short = chosen.outcome.stop != Stop.CONVERGED and best(plan, descended.plan) is not plan
        if descended.plan and (point is None or cut_short):
            return Proposal(descended.plan, bound, (*notes, self._unfinished), solver=self.solver)
        if point is None:
            return Proposal(None, bound, tuple(notes), solver=self.solver)
        if not chosen.is_whole:
            notes.append(
                f"The relaxed answer is fractional by {point.fractionality:.3g} at weight "
                f"{chosen.weight:.6g}, so it was rounded ({self.options.rounding or 'nearest'})."
                + (" A larger weight pushes it towards one-hot." if chosen.weight else "")
            )
        if plan is None:
            plan, fault = descended.plan, "Its schedule breaks a constraint or is not finite"
            notes.append(
                f"{fault}. {self._unfinished}" if plan else f"{fault}; try the method auto."
            )
        modes, switches = named_shares(self.steps, point.u)
        solution = RelaxedSolution(
            point.objective(chosen.weight),
            chosen.weight,
            self.steps.compiled.penalty.name,
            modes,
            point.fractionality,
            not chosen.is_whole,
            switches,
        )
        return Proposal(plan, bound, tuple(notes), solution, self.solver)

    def at_weight(
        self, start: Start, budget: Budget, guess: Blend, weight: float, warm: bool = False
    ) -> Attempt:
        """One solve of the relaxed problem. `aim` must have been called."""
        tuning = WARM_IPOPT if warm else None
        held = bearable(weight, self._unit_weight)
        return replace(self._minimise(start, budget, guess, held, tuning), weight=weight)

    def _minimise(
        self,
        start: Start,
        budget: Budget,
        guess: Blend,
        weight: float,
        tuning: dict[str, float] | None,
    ) -> Attempt:
        self.formulation.model.weight = weight
        progress.info("solving the relaxation at weight %.4g with %s", weight, self.solver)
        tuning = tuning if self.backend == "ipopt" else None
        return Attempt(*self.run(start, budget, guess, tuning), weight)

    def _finish(self, start: Start, budget: Budget, descended: Descended) -> Attempt:
        """Solve from the best schedule, at a weight that holds it if the problem's allows."""
        assert descended.plan is not None
        goal = math.inf if self._goal is None else self._goal
        guess, cost = Blend.of(self.steps, descended.plan), descended.plan.cost
        for factor in _FINISHING_WEIGHTS:
            weight = min(factor * max(descended.weight, OPENING_AUTO * self._unit_weight), goal)
            attempt = self._minimise(start, budget, guess, weight, _FINISHING_IPOPT)
            attempt = self._rounded(start, budget, attempt)
            plan = attempt.plan
            held = attempt.is_whole and plan and plan.cost <= cost + 1e-6 * abs(cost)
            if held or weight == goal or budget.expired:
                break
        # A one-hot local optimum stays one at any larger weight.
        return attempt if self._goal is None else replace(attempt, weight=goal)

    @property
    def _unit_weight(self) -> float:
        return self.size / (self.steps.count * self.steps.dt)

    def _guesses(self, start: Start, first: Blend, warm: bool) -> Iterator[tuple[Blend, float]]:
        """Points to start from, each with the weight to start at, in units.

        The middle of the simplex, and random points if the descent does not make the starts. MPC
        starts near its last plan.
        """
        plain = opening_weight(self.steps.compiled.weight, self.is_global)
        if self.is_global:
            yield first, plain
            return
        steps = self.steps
        rng = np.random.default_rng([self.options.seed, abs(round(start.time / steps.dt))])
        for index in range(1 if self._descends else self.options.starts or 1):
            u, opening = steps.combinations.even(steps.count), plain
            if index:
                u = steps.combinations.random(steps.count, _CONCENTRATION, rng)
                opening = random_opening_weight(rng)
            elif warm:
                u = (1 - _MEMORY) * u + _MEMORY * first.u
            guess = blend(steps, start, u, first.inputs)
            with np.errstate(all="ignore"):
                tame = np.abs(guess.states).max() <= 1e4 * np.nanmax(np.abs(first.states))
            usable = (tame and math.isfinite(guess.cost)) or not math.isfinite(first.cost)
            yield (guess if usable else replace(guess, states=first.states)), opening

    def _from(self, start: Start, budget: Budget, guess: Blend, opening: float) -> Attempt:
        attempt = self._raise_weight(start, budget, guess, opening, self._goal)
        attempt = self._rounded(start, budget, attempt)
        plan = attempt.plan
        if not (self.is_global and plan and attempt.outcome.stop == Stop.CONVERGED):
            return attempt
        if not self.wants_rescaling(plan, attempt.bound):
            return attempt
        try:
            self.aim(start, Blend.of(self.steps, plan), budget)
        except OutOfTime:
            return replace(attempt, bound=None)
        again = self._from(start, budget, Blend.of(self.steps, plan), opening)
        return again if again.point else replace(attempt, bound=None)

    def _raise_weight(
        self, start: Start, budget: Budget, guess: Blend, opening: float, goal: float | None
    ) -> Attempt:
        rng = np.random.default_rng(self.options.seed)

        def solve(weight: float, last: Attempt | None) -> Attempt:
            if last is None or last.point is None:
                return self.at_weight(start, budget, guess, weight)
            u = self.steps.combinations.normalized(nudged(last.point.u, rng))
            return self.at_weight(start, budget, replace(last.point, u=u), weight, warm=True)

        return raise_weight(solve, self._unit_weight, opening, goal, self.is_global, budget)

    def _rounded(self, start: Start, budget: Budget, attempt: Attempt) -> Attempt:
        if attempt.point is None:
            return attempt
        kind = "nearest" if attempt.is_whole else self.options.rounding or "nearest"
        limit = Budget(budget.remaining + 0.3)
        schedule = rounded(kind, self.steps, self.kit.automata, start, attempt.point.u, limit)
        plan = self.plan_for(start, schedule, attempt.point, refit=not attempt.is_whole)
        if plan and attempt.is_whole and plan.cost < attempt.point.objective(attempt.weight):
            # A heavy weight would magnify the solver's slack into the reported objective.
            return replace(attempt, point=Blend.of(self.steps, plan), plan=plan)
        return replace(attempt, plan=plan)
