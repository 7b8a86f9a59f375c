"""Repeats the backward pass with less and less loss, until the gap is met or no more is gained."""

import math
import time
from contextlib import suppress

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Plan, Start, best, check
from pyomo_switch._core.automaton import MAX_TABLE_ENTRIES
from pyomo_switch._engines.exact.quadratic_forms.backward_pass import (
    BackwardPass,
    PruningRule,
    TooMany,
    reachable,
)
from pyomo_switch._engines.exact.quadratic_forms.ellipsoids import Contenders
from pyomo_switch._engines.exact.quadratic_forms.loss_control import LossControl
from pyomo_switch._engines.exact.quadratic_forms.quadratic_model import model_of
from pyomo_switch._engines.exact.quadratic_forms.riccati import Unbounded
from pyomo_switch._engines.exact.quadratic_forms.trajectories import Simulator
from pyomo_switch._engines.exact.quadratic_forms.tuning import TUNING
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.runtime.threads import single_threaded_blas
from pyomo_switch._engines.toolkit import Toolkit

_LEAST_COST = 1e-120  # far above underflow, which the bounds on rounding leave out
_LEAST_GAP = 1e-9  # a result counts as optimal within this, whatever gap is asked for

_TOO_MANY = "No proof: a closer lower bound would take too much time or memory."
_STALLED = "No proof: the lower bound stopped rising."
_LEFT_OUT = "No proof: the lower bound ignores limits and constraints, so it can come no closer."


def takes(kit: Toolkit, start: Start) -> bool:
    """Whether the modes are affine, the costs quadratic, and the problem small enough."""
    steps = kit.steps
    if max(steps.states, steps.inputs) > TUNING.most_states or steps.count > TUNING.most_steps:
        return False
    if (
        steps.combinations.count > TUNING.most_choices
        or _memory_of_contenders(kit) > kit.memory_limit / 2
    ):
        return False
    moves = steps.count * math.prod(each.successor.size for each in kit.automata)
    if moves > min(MAX_TABLE_ENTRIES, kit.memory_limit / 40):
        return False
    return kit.tree is not None and model_of(steps, start) is not None


def _memory_of_contenders(kit: Toolkit) -> float:
    steps = kit.steps
    width = steps.states + steps.inputs + 1
    return 8.0 * TUNING.most_contenders * (steps.count + 1) * (width + 2) * (6 + steps.inputs)


def prove(kit: Toolkit, start: Start, budget: Budget, plan: Plan | None, gap: float) -> Found:
    """A lower bound on every schedule, and a better plan if one turns up. Needs `takes`."""
    if kit.stuck(start):
        return Found(None, math.inf)
    proof, note = _FormProof(kit, start, budget, plan), None
    # Overflow in what steers the pruning can make the linear algebra fail. Earlier bounds stand.
    stops = suppress(OutOfTime, np.linalg.LinAlgError)
    with stops, np.errstate(all="ignore"), single_threaded_blas():
        note = proof.tighten(max(gap, _LEAST_GAP))
    return Found(proof.plan, proof.bound if proof.bound > -math.inf else None, note)


class _FormProof:
    def __init__(self, kit: Toolkit, start: Start, budget: Budget, plan: Plan | None) -> None:
        model = model_of(kit.steps, start)
        assert model is not None
        assert kit.tree is not None
        self._kit, self._start, self._budget = kit, start, budget
        self._simulator = Simulator(
            model, kit.tree.automaton, kit.tree.automaton.state_at(start.held)
        )
        self.plan, self.bound = plan, -math.inf

    def tighten(self, gap: float) -> str | None:
        """Returns why the gap was not met, if that is known."""
        simulator, budget, rng = (
            self._simulator,
            self._budget,
            np.random.default_rng(self._kit.seed),
        )
        first = self.plan.schedule if self.plan else simulator.random_schedule(rng)
        contenders, states = Contenders(simulator, first, rng, budget), reachable(simulator, budget)
        memory = (
            self._kit.memory_limit - _memory_of_contenders(self._kit) - sum(map(len, states)) * 8
        )
        control = LossControl()
        while not control.stalled:
            if not _LEAST_COST < contenders.cost_unit < math.inf:
                return None
            began = time.thread_time()
            backward = BackwardPass(
                simulator, states, self._pruning_rule(contenders, control), contenders.best, memory
            )
            try:
                bound = backward.bound(budget, control.seconds(budget.remaining))
            except TooMany:
                if control.abandoned(budget.remaining):
                    continue
                return _TOO_MANY
            except Unbounded:
                if not backward.pruned:
                    return None
                bound = -math.inf
            if bound > self.bound:
                self.bound = bound
                progress.info(
                    "bound %.6g from up to %d forms at a step", bound, backward.most_forms
                )
            contenders.add(backward.schedules(), budget)
            self._offer(contenders)
            lost = (contenders.cost - bound) / contenders.cost_unit
            cost = self.plan.cost if self.plan else contenders.cost
            if cost - self.bound <= gap * abs(cost) or (cost == 0 and lost <= control.share):
                return None  # the second test is for a cost of zero, which meets no relative gap
            # The best contender ignores the constraints, and the bound cannot rise above its cost.
            if contenders.cost - self.bound <= 0.05 * (cost - self.bound) < math.inf:
                return _LEFT_OUT
            if not control.finished(lost, gap, time.thread_time() - began, budget.remaining):
                return _TOO_MANY
        return _STALLED

    def _pruning_rule(self, contenders: Contenders, control: LossControl) -> PruningRule:
        model, allowance = self._simulator.model, control.share * contenders.cost_unit
        sieve = "box_sieve" if model.size <= TUNING.largest_for_boxes else "mix_sieve"
        loss = allowance / control.caution / len(model.maps)
        return PruningRule(sieve, loss, *contenders.shapes(allowance, control.ease, self._budget))

    def _offer(self, contenders: Contenders) -> None:
        """Check the few cheapest contenders, since limits and constraints may rule out some."""
        steps, seen, size = self._kit.steps, contenders.seen, self._simulator.model.size
        costs = seen.lawful_costs
        for index in costs.argsort()[:3].tolist():
            if costs[index] < (self.plan.cost if self.plan else math.inf):
                inputs = np.clip(seen.z[index, :-1, size:], *steps.core.input_limits)
                self.plan = best(
                    self.plan, check(steps, self._start, seen.schedules[index], inputs)
                )
