"""A small explicit step as formulas on Python floats: on one state, arrays are mostly overhead."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core.algebra import Recording
from pyomo_switch._core.branches import Branch, LinearBranch
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import Formula, Position, Recorder, call_on_floats
from pyomo_switch._problem.terms import Affine

_MOST_STATES = 64
_MOST_ENTRIES = 400  # of the matrices that a step multiplies by


@dataclass(frozen=True)
class RecordedStep:
    part: Formula  # the state and the running cost after one of `parts` equal parts of the step
    parts: int
    length: float  # of a part
    direct: Formula  # the other costs

    @classmethod
    def of(
        cls, branch: Branch, direct: Callable[..., Any], sizes: tuple[int, int, int, int]
    ) -> "RecordedStep | None":
        """`sizes` counts the states, inputs, data and switches. None if it would not be quicker."""
        grid, integrates = branch.grid, type(branch) is Branch
        if integrates and (grid.scheme == "radau" or sizes[0] > _MOST_STATES):
            return None
        if not integrates and not _is_small(branch):
            return None
        parts, algebra = grid.substeps if integrates else 1, Recording()
        recorder, x, v, at, positions = _arguments(sizes)
        given = branch.given(at, positions)
        if integrates:
            moved = branch.integrate(algebra, x, v, given, grid.dt / parts, 1)
        else:
            moved = branch.advance(algebra, x, v, given, at)
        part = recorder.finish([*moved.state, moved.cost])
        recorder, x, v, at, positions = _arguments(sizes)
        cost = direct(algebra, x=x, v=v, at=at, positions=positions)
        return cls(part, parts, grid.dt / parts, recorder.finish([cost]))

    def run(
        self, x: Array, v: Array, at: Array, positions: Sequence[Position]
    ) -> tuple[Array, float]:
        state, inputs, (t, *data) = x.tolist(), v.tolist(), at.tolist()
        rest = [*data, *positions]
        (cost,) = self.direct.run(call_on_floats, [*state, *inputs, t, *rest])
        for index in range(self.parts):
            if index % 64 == 63:
                stop_if_overdue()
            arguments = [*state, *inputs, t + index * self.length, *rest]
            *state, running = self.part.run(call_on_floats, arguments)
            cost += running
        return np.array(state), cost


def _is_small(branch: Branch) -> bool:
    """Constant matrices are left to NumPy, so that a step rounds as it does in `simulate`."""
    if not isinstance(branch, LinearBranch) or isinstance(branch.dynamics, Affine):
        return False
    nodes = 7 * branch.grid.substeps * bool(branch.running)
    if (1 + nodes) * branch.map.size > _MOST_ENTRIES:
        return False
    parts = [branch.map, *(to for _, to, _ in (branch.nodes if branch.running else ()))]
    return all(np.isfinite(part).all() for part in parts)


def _arguments(sizes: tuple[int, int, int, int]) -> tuple[Recorder, Any, Any, Any, list[Position]]:
    recorder = Recorder(sum(sizes))
    x, v, at, switches = np.split(np.asarray(recorder.symbols), np.cumsum(sizes[:-1]))
    return recorder, x, v, at, [partial(recorder.switch, each.slot) for each in switches]
