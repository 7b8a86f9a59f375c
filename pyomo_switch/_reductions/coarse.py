"""The same problem on fewer and longer steps, whose schedule is a start for a fine grid."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_switch._core import Core, Schedule, Start, Steps
from pyomo_switch._problem import Held, Rules
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Where
from pyomo_switch._problem.rules import NO_LIMIT
from pyomo_switch._problem.series import read_series
from pyomo_switch._reductions.chain import Reduction


@dataclass(frozen=True)
class Coarse(Reduction):
    """Its rules are such that the fine grid's are kept, when each long step is repeated."""

    count: int

    def accepts(self, steps: Steps, start: Start) -> bool:
        return steps.count > self.count and steps.scheme != "discrete"

    def apply(self, steps: Steps, start: Start) -> Core:
        core, owner, times = steps.core, self._owner(steps), steps.count / self.count
        lengths = np.bincount(owner)
        series = {
            name: read_series(
                np.bincount(owner, row) / lengths, name, core.clock, begins=start.time
            )
            for name, row in zip(core.names.series, steps.on_steps(start)[1:], strict=False)
        }
        switches = tuple(
            _coarser(replace(rules, held=held), lengths.min(), lengths.max())
            for rules, held in zip(core.switches, start.held, strict=True)
        )
        scheme = "rk4" if steps.scheme == "euler" else steps.scheme
        dt = steps.count * steps.dt / self.count
        # What is charged at each step is charged as many times as the step is longer.
        return replace(
            core,
            grid=replace(core.grid, count=self.count, dt=dt, scheme=scheme, substeps=1),
            start=Start(start.x, start.time, tuple(rules.held for rules in switches), series),
            switches=switches,
            stage=core.stage.scaled(times, core.slots.count),
            modes=tuple(
                replace(mode, stage=mode.stage.scaled(times, core.slots.count))
                for mode in core.modes
            ),
            requirements=tuple(
                replace(each, soft=each.soft * times)
                if each.soft and each.where is not Where.END
                else each
                for each in core.requirements
            ),
        )

    def invert(self, steps: Steps, schedule: Schedule, inputs: Array) -> tuple[Schedule, Array]:
        return schedule[self._owner(steps)], inputs[self._owner(steps)]

    def _owner(self, fine: Steps) -> np.ndarray:
        """For each fine step, the long step that it lies in."""
        return np.arange(fine.count) * self.count // fine.count


def _coarser(rules: Rules, shortest: int, longest: int) -> Rules:
    least = -(-rules.min_dwell // shortest)
    most = np.where(
        rules.max_dwell < NO_LIMIT, np.maximum(rules.max_dwell // longest, least), NO_LIMIT
    )
    held = rules.held
    if held.value is not None:
        owed = max(int(rules.min_dwell[held.value]) - held.steps, 0)
        served = int(least[held.value]) + (-owed // shortest)
        held = Held(held.value, served if owed else max(served, -(-held.steps // longest)))
    return replace(rules, min_dwell=least, max_dwell=most, held=held)
