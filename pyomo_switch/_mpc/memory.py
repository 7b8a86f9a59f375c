"""What a controller carries from one sample to the next, and the same as JSON."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_switch._core import Schedule, Steps
from pyomo_switch._errors import InputError, require_known, shown
from pyomo_switch._methods.result import named_values
from pyomo_switch._mpc.dwell import Running
from pyomo_switch._problem import Held, Problem, Rules, arrays
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.tables import named_items

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Memory:
    running: tuple[Running, ...]  # as at the next sample, if that comes one step after the last
    sample: int = 0  # of the next step
    # The last sample whose time was given, and that time. Adding dt at every sample would drift.
    anchor: tuple[int, float] = (0, 0.0)
    parameters: Mapping[str, float] = field(default_factory=dict)  # those given so far
    rest: tuple[Schedule, Array] | None = None  # the last plan, shifted to the next sample
    pace: float = 1.0  # the shortest time between two samples so far, in steps, and at least 1
    left_at: float | None = None  # the time before, if the last sample's time jumped back

    def time(self, dt: float) -> float:
        return self.anchor[1] + (self.sample - self.anchor[0]) * dt


def first_memory(steps: Steps) -> Memory:
    return Memory(tuple(Running(held.value, held.steps) for held in steps.start.held))


def read_parameters(problem: Problem, given: Any) -> dict[str, float]:
    items = named_items(given, "parameters")
    require_known("parameter", [name for name, _, _ in items], problem.parameters, "parameters")
    return {name: arrays.number(value, key) for name, key, value in items}


def to_plain(memory: Memory, steps: Steps) -> dict[str, Any]:
    """`part`, `pace` and `left_at` are left out for a controller that is called at every step."""
    modes, *named = map(_plain_running, steps.switches, memory.running)
    plan = None
    if memory.rest:
        schedule, switches = named_values(steps, memory.rest[0])
        plan = {"schedule": schedule, "switches": switches, "inputs": memory.rest[1].tolist()}
    return {
        "format": FORMAT,
        "sample": memory.sample,
        "time": memory.time(steps.dt),
        "mode": modes,
        "switches": dict(zip(steps.core.names.switches, named, strict=True)),
        "parameters": dict(memory.parameters),
        "plan": plan,
        **({"pace": memory.pace} if memory.pace > 1 else {}),
        **({} if memory.left_at is None else {"left_at": memory.left_at}),
    }


def _plain_running(rules: Rules, running: Running) -> dict[str, Any]:
    whole, part = divmod(running.served, 1)
    value = None if running.value is None else rules.labels[running.value]
    return {"value": value, "served": int(whole), **({"part": round(part, 9)} if part else {})}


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
            tuple(map(_running, steps.switches, running)),
            sample,
            (sample, arrays.number(table["time"], "time")),
            read_parameters(problem, table["parameters"]),
            _rest(table.get("plan"), steps),
            max(arrays.positive(table.get("pace", 1), "pace"), 1.0),
            arrays.number(table["left_at"], "left_at") if "left_at" in table else None,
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


def _running(rules: Rules, saved: Mapping[str, Any]) -> Running:
    if saved["value"] is None:
        return Running(None, 0.0)
    held = Held(_index(rules, saved["value"]), arrays.whole(saved["served"], "served", 0))
    part = arrays.positive(saved.get("part", 0), "part", or_zero=True)
    return Running(held.value, (held.steps if held == rules.held else max(held.steps, 1)) + part)


def _rest(plan: Any, steps: Steps) -> tuple[Schedule, Array] | None:
    """A plan for another horizon is only forgotten: the controller can do without."""
    if not plan or np.shape(plan["inputs"]) != (steps.count, steps.inputs):
        return None
    named = [plan["schedule"], *(plan["switches"][name] for name in steps.core.names.switches)]
    pairs = zip(steps.switches, named, strict=True)
    values = [np.reshape([_index(rules, v) for v in each], steps.count) for rules, each in pairs]
    inputs = np.clip(np.nan_to_num(np.array(plan["inputs"], float)), *steps.core.input_limits)
    return steps.combinations.joined(values), inputs
