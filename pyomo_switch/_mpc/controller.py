"""The receding-horizon controller."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._core import Plan, Schedule, Start, Steps, check
from pyomo_switch._core.breaches import breaches
from pyomo_switch._core.checker import keeps_rules
from pyomo_switch._engines.bounds import on_false_bounds
from pyomo_switch._engines.heuristic.rounding import rounded
from pyomo_switch._errors import NoScheduleError, SwitchError, require_known
from pyomo_switch._methods.options import configure
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.prepare import propose
from pyomo_switch._methods.result import Status
from pyomo_switch._mpc.dwell import JITTER, Running
from pyomo_switch._mpc.forecasts import covering
from pyomo_switch._mpc.memory import Memory, first_memory, from_plain, read_parameters, to_plain
from pyomo_switch._mpc.recovery import Recovery
from pyomo_switch._mpc.setups import Setups
from pyomo_switch._problem import Held, Problem, arrays
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.series import Series, read_series
from pyomo_switch._problem.tables import named_items


class Controller:
    """A receding-horizon controller. It takes the method and options of `solve`, per sample.

    It carries the time, what each switch holds and its dwell from one sample to the next;
    `max_switches` limits each plan, not the whole run. After a step, `inputs` and `switches` hold
    what to apply, `status` says what was proved of the plan, and `warnings` lists what has gone
    wrong so far, such as a sample at which no plan kept the constraints. The first sample then
    raises, unless `recover`. With `shorten`, a plan ends where its series do.
    """

    def __init__(
        self,
        problem: Problem,
        method: str = "auto",
        *,
        recover: bool = False,
        shorten: bool = False,
        **options: Any,
    ) -> None:
        self._problem, self._options = configure(problem, method=method, **options)
        self._recover = arrays.truth(recover, "recover")
        self._shorten = arrays.truth(shorten, "shorten")
        self._setups = Setups(self._problem, self._options)
        self.reset()

    @property
    def _steps(self) -> Steps:
        return self._setups.whole.steps

    def reset(self) -> None:
        """Return to time 0, the initial values and the problem's own parameters."""
        self.inputs: Array = self._steps.resting_inputs[0]
        self.switches: dict[str, float] = {}
        self.status = Status.UNKNOWN
        self.warnings: list[str] = list(self._setups.on_the_scheme)
        self._memory = first_memory(self._steps)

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
        budget, problem = Budget(self._options.time_limit), self._problem
        memory, x = self._memory, arrays.vector(x, "x", self._steps.states)
        time = None if t is None else problem._compiled.clock.time_of(t, "t")
        memory, held, notes = self._at(memory, time)
        if parameters is not None:
            given = read_parameters(problem, parameters)
            memory = replace(memory, parameters={**memory.parameters, **given})
        now = memory.time(problem.dt)
        forecasts, count = self._series(now, memory, series), problem.steps
        if forecasts:
            forecasts, count = covering(forecasts, now, problem.dt, count, self._shorten)
        # `mpc` reads `_start`, `_setup` and `_applied` to move its plant.
        self._start = start = Start(x, now, held, forecasts)
        self._setup, on_the_scheme = self._setups.for_sample(start, count, budget)
        self._warn(memory, *notes, *on_the_scheme)
        schedule, inputs = self._applied = self._plan(start, memory, budget)
        steps = self._steps
        values = steps.combinations.values(int(schedule[0]))
        self._memory = Memory(
            tuple(map(Running.after, memory.running, values)),
            memory.sample + 1,
            memory.anchor,
            memory.parameters,
            _shifted(schedule, inputs, 1, steps.count),
            memory.pace,
            memory.left_at,
        )
        mode, *named = (rules.labels[i] for rules, i in zip(steps.switches, values, strict=True))
        self.inputs = inputs[0]
        self.switches = dict(zip(steps.core.names.switches, named, strict=True))
        return mode

    def _at(self, memory: Memory, time: float | None) -> tuple[Memory, tuple[Held, ...], list[str]]:
        """The memory at this time, what each switch holds for the plan, and any warnings."""
        dt, switches, notes, passed = self._problem.dt, self._steps.switches, [], 1.0
        if time is not None and memory.sample:
            last, left_at = memory.time(dt) - dt, memory.left_at
            # If the clock is back where it jumped from, it gave one wrong reading.
            passed = (time - (left_at if left_at is not None and time >= left_at else last)) / dt
            if is_back := passed < -JITTER:
                notes.append(
                    f"t = {time:.10g} lies before the last sample's {last:.10g}, so no time counts "
                    "as having passed. Check the clock, or use reset()."
                )
            passed = max(passed, 0.0)
            memory = replace(_after(memory, passed, self._steps), left_at=last if is_back else None)
        elif memory.pace > 1 or memory.left_at is not None:
            memory = replace(memory, pace=1.0, left_at=None)
        if time is not None:
            memory = replace(memory, anchor=(memory.sample, time))
        pairs = list(zip(memory.running, switches, strict=True))
        if memory.sample and self._steps.ruled:
            notes += filter(None, (each.overrun(rules) for each, rules in pairs))
        held = tuple(each.for_a_plan(rules, passed, memory.pace) for each, rules in pairs)
        return memory, held, notes

    def _series(self, now: float, memory: Memory, given: Any) -> Mapping[str, Series]:
        problem, clock = self._problem, self._problem._compiled.clock
        fresh = {}
        for name, key, value in () if given is None else named_items(given, "series"):
            require_known("series", [name], problem.series, "series")
            fresh[name] = read_series(value, key, clock, begins=now)
        if memory.parameters:
            self._setups.free_the_parameters()
        for name, value in memory.parameters.items():
            fresh[name] = read_series(value, f"parameters.{name}", clock)
        own = self._steps.start.series
        return {**own, **fresh} if fresh else own

    def _plan(self, start: Start, memory: Memory, budget: Budget) -> tuple[Schedule, Array]:
        steps, warm, rest = self._setup.steps, None, None
        if memory.rest:
            schedule, inputs = _shifted(*memory.rest, 0, steps.count)
            rest = self._within_rules(start, schedule), inputs
        with contextlib.suppress(OutOfTime), budget.enforced():
            warm = check(steps, start, *rest) if rest else None
        try:
            proposal = propose(self._setup.planner, start, budget, warm)
        except SwitchError as error:
            if rest is None:
                raise
            proposal = Proposal(None, notes=(str(error),))
        self.status = proposal.status(self._options.gap)
        if proposal.plan:
            self._warn(memory, *on_false_bounds(proposal.notes))
            return proposal.plan.schedule, proposal.plan.inputs
        why = "no schedule is feasible" if self.status == Status.INFEASIBLE else "no schedule found"
        message = " ".join([f"Sample {memory.sample}: {why}.", *proposal.notes])
        may_recover = bool(steps.core.requirements) and not warm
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

    def _warn(self, memory: Memory, *notes: str) -> None:
        self.warnings += [f"Sample {memory.sample}: {note}" for note in notes]

    def _within_rules(self, start: Start, schedule: Schedule) -> Schedule:
        """The nearest schedule that keeps the rules: a shifted plan may pass a max_dwell."""
        steps, kit = self._setup.steps, self._setup.kit
        if not steps.ruled or keeps_rules(steps, start, schedule) or kit.stuck(start):
            return schedule
        u = steps.combinations.one_hot(schedule) * np.linspace(2, 1, steps.count)[:, None]
        return rounded("nearest", steps, kit.automata, start, u, Budget())

    def _least_violation(
        self, start: Start, budget: Budget, rest: tuple[Schedule, Array] | None
    ) -> Plan | None:
        limit = Budget(max(budget.remaining, min(self._options.time_limit, 1.0)))
        with contextlib.suppress(SwitchError, OutOfTime), limit.enforced():
            setup = self._setup
            setup.recovery = setup.recovery or Recovery(setup.steps, self._options, start)
            return setup.recovery.plan(start, limit, rest)
        return None


def _after(memory: Memory, passed: float, steps: Steps) -> Memory:
    """`memory` expects the next sample one step after the last. It came after `passed` steps."""
    rest, more = memory.rest, round(passed) - 1
    if rest and more:
        rest = _shifted(*rest, more, steps.count)
        if more < 0:  # the step that was applied is still on
            rest[0][0] = steps.combinations.joined([each.value or 0 for each in memory.running])
    pace = passed if memory.sample == 1 else min(passed, memory.pace)
    running = tuple(each.later(passed - 1) for each in memory.running)
    return replace(memory, running=running, rest=rest, pace=pace if pace > 1 + JITTER else 1.0)


def _shifted(schedule: Schedule, inputs: Array, by: int, count: int) -> tuple[Schedule, Array]:
    """`count` steps from step `by` on. The first and the last are repeated as far as needed."""
    taken = np.arange(min(by, count), min(by, count) + count)
    return schedule.take(taken, mode="clip"), inputs.take(taken, axis=0, mode="clip")
