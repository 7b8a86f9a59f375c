"""The same problem on fewer and longer steps, whose schedule is a start for a fine grid."""

from dataclasses import replace

import numpy as np

from pyomo_switch._discretization.combinations import Schedule
from pyomo_switch._discretization.start import Start
from pyomo_switch._discretization.steps import Steps
from pyomo_switch._problem import Held, Rules
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Where
from pyomo_switch._problem.rules import NO_LIMIT
from pyomo_switch._problem.series import read_series


class Coarse:
    """`steps` and `start` are the coarse ones. Its rules are such that the fine grid's are kept."""

    def __init__(self, fine: Steps, start: Start, count: int) -> None:
        self._owner = np.arange(fine.count) * count // fine.count  # of each fine step
        lengths, problem = np.bincount(self._owner), fine.problem
        table = fine.on_steps(start)[1 : 1 + len(problem.series)]
        means = [np.bincount(self._owner, row) / lengths for row in table]
        series, clock = dict(zip(problem.series, means, strict=True)), fine.compiled.clock
        scheme = "rk4" if fine.scheme == "euler" else fine.scheme
        coarse = problem.replace(
            steps=count, duration=fine.count * fine.dt, scheme=scheme, substeps=1, series=series
        )
        # What is charged at each step is charged as many times as the step is longer.
        times, compiled = fine.count / count, fine.compiled
        compiled = replace(
            compiled,
            stage=compiled.stage.scaled(times, compiled.slots.count),
            modes=tuple(
                replace(mode, stage=mode.stage.scaled(times, compiled.slots.count))
                for mode in compiled.modes
            ),
            requirements=tuple(
                replace(each, soft=each.soft * times)
                if each.soft and each.where is not Where.END
                else each
                for each in compiled.requirements
            ),
            switches=tuple(
                _coarser(replace(rules, held=held), lengths.min(), lengths.max())
                for rules, held in zip(compiled.switches, start.held, strict=True)
            ),
        )
        self.steps = Steps(coarse, compiled=compiled)
        given = {
            name: read_series(row, name, clock, begins=start.time) for name, row in series.items()
        }
        self.start = Start(start.x, start.time, self.steps.start.held, given)

    def refined(self, schedule: Schedule, inputs: Array) -> tuple[Schedule, Array]:
        return schedule[self._owner], inputs[self._owner]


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
