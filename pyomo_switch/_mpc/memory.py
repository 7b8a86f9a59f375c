"""What a controller carries from one sample to the next, and the same as JSON."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_switch._discretization import Schedule, Steps
from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._methods.result import named_values
from pyomo_switch._problem import Held, Problem, Rules, arrays
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.tables import named_items

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Memory:
    held: tuple[Held, ...]
    sample: int = 0  # of the next step
    # The last sample whose time was given, and that time. Adding dt at every sample would drift.
    anchor: tuple[int, float] = (0, 0.0)
    parameters: Mapping[str, float] = field(default_factory=dict)  # those given so far
    rest: tuple[Schedule, Array] | None = None  # the last plan, shifted to the next sample

    def time(self, dt: float) -> float:
        return self.anchor[1] + (self.sample - self.anchor[0]) * dt


def read_parameters(problem: Problem, given: Any) -> dict[str, float]:
    items = named_items(given, "parameters")
    for name, _, _ in items:
        if name not in problem.parameters:
            raise InputError(f"parameters: {unknown_name('parameter', name, problem.parameters)}")
    return {name: arrays.number(value, key) for name, key, value in items}


def to_plain(memory: Memory, steps: Steps) -> dict[str, Any]:
    modes, *named = (
        {"value": None if held.value is None else rules.labels[held.value], "served": held.steps}
        for rules, held in zip(steps.switches, memory.held, strict=True)
    )
    plan = None
    if memory.rest:
        schedule, switches = named_values(steps, memory.rest[0])
        plan = {"schedule": schedule, "switches": switches, "inputs": memory.rest[1].tolist()}
    return {
        "format": FORMAT,
        "sample": memory.sample,
        "time": memory.time(steps.dt),
        "mode": modes,
        "switches": dict(zip(steps.problem.switches, named, strict=True)),
        "parameters": dict(memory.parameters),
        "plan": plan,
    }


def from_plain(saved: Any, problem: Problem, steps: Steps) -> Memory:
    try:
        table = json.loads(saved) if isinstance(saved, str | bytes) else saved
        if (version := table["format"]) != FORMAT:
            raise InputError(
                f"found format {shown(version)}, but this release reads format {FORMAT}; "
                "upgrade pyomo-switch."
            )
        if set(table["switches"]) != set(problem.switches):
            raise InputError(
                f"found the switches {shown(list(table['switches']))}; expected those of this "
                f"problem, {shown(list(problem.switches))}."
            )
        running = [table["mode"], *(table["switches"][name] for name in problem.switches)]
        sample = arrays.whole(table["sample"], "sample", 0)
        return Memory(
            tuple(map(_held, steps.switches, running)),
            sample,
            (sample, arrays.number(table["time"], "time")),
            read_parameters(problem, table["parameters"]),
            _rest(table.get("plan"), steps),
        )
    except InputError as error:
        raise InputError(f"memory: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"memory: found {shown(saved)}; expected what Controller.memory() gave, or its JSON."
        ) from None


def _index(rules: Rules, value: Any) -> int:
    if value not in rules.labels:
        raise InputError(f"found {shown(value)}; expected one of {shown(rules.labels)}.")
    return rules.labels.index(value)


def _held(rules: Rules, saved: Mapping[str, Any]) -> Held:
    if saved["value"] is None:
        return Held()
    held = Held(_index(rules, saved["value"]), arrays.whole(saved["served"], "served", 0))
    return held if held == rules.held else Held(held.value, max(held.steps, 1))


def _rest(plan: Any, steps: Steps) -> tuple[Schedule, Array] | None:
    """A plan for another horizon is only forgotten: the controller can do without."""
    if not plan or np.shape(plan["inputs"]) != (steps.count, steps.inputs):
        return None
    named = [plan["schedule"], *(plan["switches"][name] for name in steps.problem.switches)]
    pairs = zip(steps.switches, named, strict=True)
    values = [np.reshape([_index(rules, v) for v in each], steps.count) for rules, each in pairs]
    inputs = np.clip(np.nan_to_num(np.array(plan["inputs"], float)), *steps.compiled.input_limits)
    return steps.combinations.joined(values), inputs
