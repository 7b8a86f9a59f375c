"""The receding-horizon controller."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._discretization import Plan, Schedule, Start, Steps, check
from pyomo_switch._discretization.breaches import breaches
from pyomo_switch._discretization.checker import keeps_rules
from pyomo_switch._errors import InputError, NoScheduleError, SwitchError, unknown_name
from pyomo_switch._methods.options import configure
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.prepare import prepare, propose
from pyomo_switch._methods.result import Status
from pyomo_switch._mpc.memory import Memory, from_plain, read_parameters, to_plain
from pyomo_switch._mpc.recovery import Recovery
from pyomo_switch._problem import Held, Problem, arrays
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.series import Series, read_series
from pyomo_switch._problem.tables import named_items
from pyomo_switch._search.heuristics.rounding import rounded
from pyomo_switch._search.toolkit import Toolkit

_JITTER = 0.25  # of a step; a sample this much early still completes one


class Controller:
    """A receding-horizon controller. It takes the method and options of `solve`, per sample.

    It carries the time, what each switch holds and its dwell from one sample to the next;
    `max_switches` limits each plan, not the whole run. After a step, `inputs` and `switches` hold
    what to apply, `status` says what was proved of the plan, and `warnings` lists every sample so
    far at which no plan kept the constraints. The first sample then raises, unless `recover`.
    """

    def __init__(
        self, problem: Problem, method: str = "auto", *, recover: bool = False, **options: Any
    ) -> None:
        self._problem, self._options = configure(problem, method=method, **options)
        self._recover = arrays.truth(recover, "recover")
        self._prepare(self._problem)
        self.reset()

    def _prepare(self, problem: Problem) -> None:
        steps = Steps(problem)
        self._steps, self._planner = steps, prepare(steps, self._options, repeated=True)
        self._kit = Toolkit(steps, 0.0, self._options.seed)
        self._recovery: Recovery | None = None

    def reset(self) -> None:
        """Return to time 0, the initial values and the problem's own parameters."""
        self.inputs: Array = self._steps.resting_inputs[0]
        self.switches: dict[str, float] = {}
        self.status = Status.UNKNOWN
        self.warnings: list[str] = []
        self._memory = Memory(self._steps.start.held)

    def memory(self) -> dict[str, Any]:
        """All that the next sample depends on, as plain values for `json.dump`."""
        return to_plain(self._memory, self._steps)

    def restore(self, memory: Mapping[str, Any] | str) -> None:
        """Go on from what `memory()` gave, or from its JSON text."""
        self._memory = from_plain(memory, self._problem, self._steps)

    def step(
        self,
        x: Any,
        *,
        t: Any = None,
        parameters: Mapping[str, float] | None = None,
        series: Mapping[str, Any] | None = None,
    ) -> str:
        """The name of the mode to apply now, from the measured state x.

        `t` is the time or date of this sample; by default one step after the last. `parameters`
        stay as last given. `series` are forecasts that begin now, and serve this sample alone.
        """
        memory, x = self._memory, arrays.vector(x, "x", self._steps.states)
        if t is not None:
            memory = self._at(memory, self._problem._compiled.clock.time_of(t, "t"))
        if parameters is not None:
            given = read_parameters(self._problem, parameters)
            memory = replace(memory, parameters={**memory.parameters, **given})
        now = memory.time(self._problem.dt)
        # `mpc` reads `_start` and `_applied` to move its plant.
        self._start = start = Start(x, now, memory.held, self._series(now, memory, series))
        steps = self._steps
        if start.series:  # raise now for a short table, which the fallback in `_plan` would hide
            steps.on_steps(start)
        schedule, inputs = self._applied = self._plan(start, memory)
        values = steps.combinations.values(int(schedule[0]))
        self._memory = Memory(
            tuple(map(Held.after, memory.held, values)),
            memory.sample + 1,
            memory.anchor,
            memory.parameters,
            (
                np.concatenate([schedule[1:], schedule[-1:]]),
                np.concatenate([inputs[1:], inputs[-1:]]),
            ),
        )
        mode, *named = (rules.labels[i] for rules, i in zip(steps.switches, values, strict=True))
        self.inputs = inputs[0]
        self.switches = dict(zip(steps.problem.switches, named, strict=True))
        return mode

    def _at(self, memory: Memory, time: float) -> Memory:
        """Samples that were missed count towards the dwell, and one that comes early does not."""
        more = math.floor((time - memory.time(self._problem.dt)) / self._problem.dt + _JITTER)
        if memory.sample and more:
            held = (Held(each.value, max(each.steps + max(more, -1), 1)) for each in memory.held)
            memory = replace(memory, held=tuple(held))
        return replace(memory, anchor=(memory.sample, time))

    def _series(self, now: float, memory: Memory, given: Any) -> Mapping[str, Series]:
        problem, clock = self._problem, self._problem._compiled.clock
        fresh = {}
        for name, key, value in () if given is None else named_items(given, "series"):
            if name not in problem.series:
                raise InputError(f"series: {unknown_name('series', name, problem.series)}")
            fresh[name] = read_series(value, key, clock, begins=now)
        if memory.parameters and self._steps.problem.parameters:
            # From now on each parameter is a constant series, which can change with no rebuilding.
            self._prepare(
                problem.replace(parameters={}, series={**problem.series, **problem.parameters})
            )
        for name, value in memory.parameters.items():
            fresh[name] = read_series(value, f"parameters.{name}", clock)
        own = self._steps.start.series
        return {**own, **fresh} if fresh else own

    def _plan(self, start: Start, memory: Memory) -> tuple[Schedule, Array]:
        steps, budget, warm = self._steps, Budget(self._options.time_limit), None
        rest = memory.rest and (self._within_rules(start, memory.rest[0]), memory.rest[1])
        with contextlib.suppress(OutOfTime), budget.enforced():
            warm = check(steps, start, *rest) if rest else None
        try:
            proposal = propose(self._planner, start, budget, warm)
        except SwitchError as error:
            if rest is None:
                raise
            proposal = Proposal(None, notes=(str(error),))
        self.status = proposal.status(self._options.gap)
        if proposal.plan:
            return proposal.plan.schedule, proposal.plan.inputs
        why = "no schedule is feasible" if self.status == Status.INFEASIBLE else "no schedule found"
        message = " ".join([f"Sample {memory.sample}: {why}.", *proposal.notes])
        may_recover = bool(steps.compiled.requirements) and not warm
        recovers = may_recover and (memory.sample or self._recover)
        if recovers and (least := self._least_violation(start, budget, rest)):
            found = breaches(steps, start, least, least.states)
            faults = [each.passed_by(by.max()) for each, _, by in found if each.soft is None]
            amount = ", in which " + " and ".join(faults) if faults else ", which is none"
            self.warnings.append(f"{message} Planned for the least violation{amount}.")
            return least.schedule, least.inputs
        if rest is None:
            remedy = "try a longer time limit, or the method auto"
            if self.status == Status.INFEASIBLE:
                remedy = "`solve` from this state names the rule or constraint at fault"
            if may_recover and not self._recover:
                remedy += ". With recover=True (--recover) it plans for the least violation"
            raise NoScheduleError(f"{message} There is no earlier plan to fall back on; {remedy}.")
        risk = "" if warm else ", which may break a constraint"
        if not keeps_rules(steps, start, rest[0]):
            risk = ", though no schedule can keep the switching rules"
        self.warnings.append(f"{message} Fell back on the last plan{risk}.")
        return rest

    def _within_rules(self, start: Start, schedule: Schedule) -> Schedule:
        """The nearest schedule that keeps the rules: a shifted plan may pass a max_dwell."""
        steps, kit = self._steps, self._kit
        if not steps.ruled or keeps_rules(steps, start, schedule) or kit.stuck(start):
            return schedule
        u = steps.combinations.one_hot(schedule) * np.linspace(2, 1, steps.count)[:, None]
        return rounded("nearest", steps, kit.automata, start, u, Budget())

    def _least_violation(
        self, start: Start, budget: Budget, rest: tuple[Schedule, Array] | None
    ) -> Plan | None:
        limit = Budget(max(budget.remaining, min(self._options.time_limit, 1.0)))
        with contextlib.suppress(SwitchError, OutOfTime), limit.enforced():
            self._recovery = self._recovery or Recovery(self._steps, self._options, start)
            return self._recovery.plan(start, limit, rest)
        return None
