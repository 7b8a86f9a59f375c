"""A problem without one of its rules or hard constraints, to learn which makes it infeasible."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_switch._core import Core, Start, Steps
from pyomo_switch._problem import Held, Rules
from pyomo_switch._problem.rules import NO_LIMIT
from pyomo_switch._reductions.chain import Reduction


@dataclass(frozen=True)
class Without(Reduction):
    key: str  # as the user wrote it: one of `droppable`

    def apply(self, steps: Steps, start: Start) -> Core:
        core = steps.core
        switches = tuple(
            replace(rules, **_loosenings(rules).get(self.key, {})) for rules in core.switches
        )
        held = tuple(
            now if new.held == old.held else new.held
            for now, old, new in zip(start.held, core.switches, switches, strict=True)
        )
        kept = tuple(each for each in core.requirements if each.key != self.key)
        return replace(core, requirements=kept, switches=switches, start=replace(start, held=held))


def droppable(core: Core) -> Iterator[str]:
    yield from dict.fromkeys(each.key for each in core.requirements if each.soft is None)
    for rules in core.switches:
        yield from _loosenings(rules)


def _loosenings(rules: Rules) -> dict[str, dict[str, Any]]:
    """For the key of each rule in force, the fields that lift it."""
    lifted: dict[str, dict[str, Any]] = {
        "min_dwell": {"min_dwell": np.ones_like(rules.min_dwell)},
        "max_dwell": {"max_dwell": np.full_like(rules.max_dwell, NO_LIMIT)},
        "max_switches": {"max_switches": None},
        "forbidden": {"allowed": np.ones_like(rules.allowed)},
    }
    found = {name: lifted[name] for name in rules.in_force}
    if found and rules.held.value is not None:
        found["initial_mode" if rules.key == "switching" else "initial"] = {"held": Held()}
    return {f"{rules.key}.{name}": fields for name, fields in found.items()}
