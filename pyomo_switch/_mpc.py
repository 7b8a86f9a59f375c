"""Model predictive control: plan over the horizon, apply the first step, and plan again."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget, interrupted, progress, stop_on_ctrl_c
from pyomo_switch._discretization import Modes, Start, Steps, check
from pyomo_switch._discretization.continuous import ContinuousPlant, finer_steps, passed_bounds
from pyomo_switch._errors import NoScheduleError, SwitchError
from pyomo_switch._methods.options import configure
from pyomo_switch._methods.planner import Proposal, prepare
from pyomo_switch._methods.result import Record, Status
from pyomo_switch._problem import Problem, arrays
from pyomo_switch._problem.arrays import Array

_TOLERATED_ERROR = 0.25  # of one step; feedback usually makes up for less

Plant = Callable[[Array, str, Array, float], Any]


class Controller:
    """A receding-horizon controller. It takes the method and options of `solve`, per sample.

    It carries the time, the running mode and its dwell from one sample to the next;
    `max_switches` limits each plan, not the whole run. After a step, `inputs` holds the
    continuous inputs to apply, `status` says what was proved of the plan, and `warnings` lists
    every sample so far that fell back on an earlier plan.
    """

    def __init__(self, problem: Problem, method: str = "auto", **options: Any) -> None:
        problem, self._options = configure(problem, method=method, **options)
        self._steps = Steps(problem)
        self._planner = prepare(self._steps, self._options, repeated=True)
        self.reset()

    def reset(self) -> None:
        """Return to time 0 and the problem's initial mode, keeping what was prepared."""
        self.inputs: Array = self._steps.resting_inputs[0]
        self.status = Status.UNKNOWN
        self.warnings: list[str] = []
        self._sample, self._dwell_owed = 0, 0
        self._mode = self._steps.rules.initial_mode
        self._rest: tuple[Modes, Array] | None = None  # the last plan, shifted to this sample

    def step(self, x: Any) -> str:
        """The name of the mode to apply now, from the measured state x."""
        steps = self._steps
        x = arrays.vector(x, "x", steps.states)
        start = Start(x, self._sample * steps.dt, self._mode, self._dwell_owed)
        modes, inputs = self._plan(start)
        mode, self.inputs = int(modes[0]), inputs[0]
        if mode != self._mode:
            self._mode, self._dwell_owed = mode, int(steps.rules.dwell[mode])
        self._dwell_owed = max(self._dwell_owed - 1, 0)
        self._sample += 1
        # Holding the last mode keeps every rule.
        self._rest = (
            np.concatenate([modes[1:], modes[-1:]]),
            np.concatenate([inputs[1:], inputs[-1:]]),
        )
        return steps.compiled.mode_names[mode]

    def _plan(self, start: Start) -> tuple[Modes, Array]:
        warm = check(self._steps, start, *self._rest) if self._rest else None
        try:
            proposal = self._planner.propose(start, Budget(self._options.time_limit), warm)
        except SwitchError as error:
            if self._rest is None:
                raise
            proposal = Proposal(None, notes=(str(error),))
        self.status = proposal.status(self._options.gap)
        if proposal.plan:
            return proposal.plan.modes, proposal.plan.inputs
        why = "no schedule is feasible" if self.status == Status.INFEASIBLE else "no schedule found"
        message = " ".join([f"Sample {self._sample}: {why}.", *proposal.notes])
        if self._rest is None:
            remedy = "try a longer time limit, or the method auto"
            if self.status == Status.INFEASIBLE:
                remedy = "`solve` from this state names the rule or bound at fault"
            raise NoScheduleError(f"{message} There is no earlier plan to fall back on; {remedy}.")
        risk = "" if warm else ", which may break a state bound"
        self.warnings.append(f"{message} Fell back on the last plan{risk}.")
        return self._rest


@dataclass(frozen=True, eq=False)
class ClosedLoop(Record):
    """A simulated run under MPC. Each list has one entry per sample; `states` has one more."""

    schedule: list[str]
    states: Array = field(repr=False)
    inputs: Array = field(repr=False)
    statuses: list[Status] = field(repr=False)
    step_seconds: list[float] = field(repr=False)
    method: str
    plant: str
    warnings: list[str]
    _problem: Problem = field(repr=False)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the modes, states and phase plane, saved if a path is given."""
        from pyomo_switch._plots import plot_run

        return plot_run(self._problem, self.schedule, self.states, self.inputs, path)


def mpc(
    problem: Problem,
    samples: int,
    *,
    plant: str | Plant = "continuous",
    method: str = "auto",
    **options: Any,
) -> ClosedLoop:
    """Simulate a Controller for `samples` steps from x0. Ctrl-C returns the run so far.

    `plant` is "continuous", "model" (the problem's own scheme), or a function
    (x, mode name, inputs, t) that gives the state one step later.
    """
    samples = arrays.whole(samples, "samples", 1, 10_000_000)
    label = "custom" if callable(plant) else arrays.choice(plant, "plant", ("continuous", "model"))
    controller = Controller(problem, method, **options)
    steps = controller._steps
    advance = plant if callable(plant) else _built_in_plant(steps, label)
    states, schedule, inputs, statuses, seconds = [problem.x0], [], [], [], []
    notes = []
    with stop_on_ctrl_c():
        for sample in range(samples):
            began = time.perf_counter()
            name = controller.step(states[-1])
            took = time.perf_counter() - began
            with np.errstate(all="ignore"):
                x = advance(states[-1].copy(), name, controller.inputs, sample * steps.dt)
            if not np.isfinite(np.asarray(x, dtype=float)).all():
                notes.append(f"Stopped at sample {sample}: the plant's state is no longer finite.")
                break
            states.append(arrays.vector(x, "the plant's state", steps.states))
            schedule.append(name)
            inputs.append(controller.inputs)
            statuses.append(controller.status)
            seconds.append(took)
            progress.info("sample %d of %d", sample + 1, samples)
            if interrupted():
                notes.append(f"Interrupted after {sample + 1} of {samples} samples.")
                break
    trajectory = arrays.frozen(states)
    notes += [f"On the plant {fault}." for fault in passed_bounds(steps, trajectory, 0.0)]
    error = _model_error(steps, trajectory, schedule, inputs) if label == "continuous" else 0.0
    if error > _TOLERATED_ERROR:
        notes.append(
            f"One {steps.scheme} step of the model misses the plant by up to {error:.0%} of the "
            f"state, so plans may not work. {finer_steps(steps)}"
        )
    return ClosedLoop(
        schedule=schedule,
        states=trajectory,
        inputs=arrays.frozen(inputs).reshape(len(schedule), steps.inputs),
        statuses=statuses,
        step_seconds=seconds,
        method=controller._options.method,
        plant=label,
        warnings=controller.warnings + notes,
        _problem=problem,
    )


def _model_error(steps: Steps, states: Array, schedule: list[str], inputs: list[Array]) -> float:
    """The worst error of the model's one-step predictions, over the size of the state."""
    model, worst = _built_in_plant(steps, "model"), 0.0
    with np.errstate(all="ignore"):
        for k, (name, v) in enumerate(zip(schedule, inputs, strict=True)):
            error = np.abs(model(states[k], name, v, k * steps.dt) - states[k + 1]).max()
            worst = np.fmax(worst, error / np.abs(states[k : k + 2]).max())
    return float(worst)


def _built_in_plant(steps: Steps, label: str) -> Plant:
    step = steps.step if label == "model" else ContinuousPlant(steps).step
    return lambda x, name, v, t: step(steps.compiled.mode_names.index(name), x, v, t)[0]
