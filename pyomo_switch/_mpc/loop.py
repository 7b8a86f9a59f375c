"""A controller and a plant in closed loop."""

import inspect
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from pyomo_switch._budget import interrupted, progress, stop_on_ctrl_c
from pyomo_switch._core import Plan, Steps
from pyomo_switch._core.breaches import breaches
from pyomo_switch._core.continuous import ContinuousPlant, finer_steps
from pyomo_switch._errors import InputError
from pyomo_switch._methods.result import Record, Status
from pyomo_switch._mpc.controller import Controller
from pyomo_switch._problem import Problem, arrays
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Requirement, Where

_TOLERATED_ERROR = 0.25  # of the model over one step; feedback usually makes up for less

Plant = Callable[..., Any]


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
    switches: dict[str, list[float]] = field(default_factory=dict)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the run, with its series and limits, saved if a path is given."""
        from pyomo_switch._app.plots import plot_run

        run = (self._problem, self.schedule, self.states, self.inputs)
        return plot_run(*run, path, switches=self.switches, closed_loop=True)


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
    (x, mode name, inputs, t) that gives the state one step later. If it has an argument named
    `switches`, that gets their values by name.
    """
    samples = arrays.whole(samples, "samples", 1, 10_000_000)
    label = "custom" if callable(plant) else arrays.choice(plant, "plant", ("continuous", "model"))
    controller = Controller(problem, method, **options)
    steps = controller._steps
    _require_series(steps, samples, 1 if controller._shorten else steps.count)
    advance = _user_plant(plant) if callable(plant) else _built_in_plant(label)
    model = _built_in_plant("model")
    states, notes, error = [problem.x0], [], 0.0
    applied: list[tuple[Any, ...]] = []
    worst: dict[Requirement, float] = {}
    with stop_on_ctrl_c():
        for sample in range(samples):
            began = time.perf_counter()
            name = controller.step(states[-1])
            took, steps = time.perf_counter() - began, controller._setup.steps
            with np.errstate(all="ignore"):
                x = advance(controller, name)
                if not np.isfinite(np.asarray(x, dtype=float)).all():
                    notes.append(
                        f"Stopped at sample {sample}: the plant's state is no longer finite."
                    )
                    break
                states.append(arrays.vector(x, "the plant's state", steps.states))
                pair = np.array(states[-2:])
                if label == "continuous":
                    error = np.fmax(
                        error, np.abs(model(controller, name) - x).max() / np.abs(pair).max()
                    )
            for needed, _, amount in breaches(
                steps, controller._start, Plan(*controller._applied, pair, 0.0), pair
            ):
                worst[needed] = max(worst.get(needed, 0.0), amount[0])
            applied.append((name, controller.switches, controller.inputs, controller.status, took))
            progress.info("sample %d of %d", sample + 1, samples)
            if interrupted():
                notes.append(f"Interrupted after {sample + 1} of {samples} samples.")
                break
    notes += [
        f"On the plant {needed.passed_by(amount)}."
        for needed, amount in worst.items()
        if needed.where is not Where.END
    ]
    if error > _TOLERATED_ERROR:
        notes.append(
            f"One {steps.scheme} step of the model misses the plant by up to {error:.0%} of the "
            f"state, so plans may not work. {finer_steps(steps)}"
        )
    schedule, switches, inputs, statuses, seconds = ([row[i] for row in applied] for i in range(5))
    return ClosedLoop(
        schedule=schedule,
        states=arrays.frozen(states),
        inputs=arrays.frozen(inputs).reshape(len(schedule), steps.inputs),
        statuses=statuses,
        step_seconds=seconds,
        method=controller._options.method,
        plant=label,
        warnings=controller.warnings + notes,
        _problem=problem,
        switches={name: [each[name] for each in switches] for name in problem.switches},
    )


def _require_series(steps: Steps, samples: int, ahead: int) -> None:
    """Refuse now what would otherwise end the run half way."""
    for series in steps.start.series.values():
        try:
            series.means(0.0, steps.dt, min(samples - 1 + ahead, 200_000))
        except InputError as error:
            plans = f" The last of {samples} samples still plans {ahead} steps ahead"
            unless = ", unless you give shorten=True (--shorten)."
            raise InputError(f"{error}{(plans + unless) * (ahead > 1)}") from None


def _user_plant(plant: Plant) -> Callable[[Controller, str], Any]:
    try:
        takes_switches = "switches" in inspect.signature(plant).parameters
    except (TypeError, ValueError):  # some compiled functions have no signature
        takes_switches = False

    def advance(controller: Controller, name: str) -> Any:
        start = controller._start
        named = {"switches": controller.switches} if takes_switches else {}
        return plant(start.x.copy(), name, controller.inputs, start.time, **named)

    return advance


def _built_in_plant(label: str) -> Callable[[Controller, str], Array]:
    continuous = lru_cache(1)(ContinuousPlant)

    def advance(controller: Controller, _name: str) -> Array:
        steps, start = controller._setup.steps, controller._start
        step = steps.step if label == "model" else continuous(steps).step
        combination = int(controller._applied[0][0])
        return step(combination, start.x, controller.inputs, steps.on_steps(start)[:, 0])[0]

    return advance
