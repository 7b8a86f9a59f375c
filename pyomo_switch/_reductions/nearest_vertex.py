"""The relaxation as a switched problem, so that a bound on schedules is one on fractional points.

Each switch stands at the vertex that its shares are nearest to, and the other shares are inputs.
A step is the mix of the branches' steps, and pays the penalty. A relaxed point whose nearest
schedule keeps the rules is thus a plan of the new core, at no higher cost. See docs/theory.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_switch._core import Core, Schedule, Start, Steps, limits_of
from pyomo_switch._core.algebra import Recording
from pyomo_switch._core.combinations import share_of
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.compiled import CompiledMode
from pyomo_switch._problem.constraints import Requirement, Where, of_bound
from pyomo_switch._problem.dependence import Slots
from pyomo_switch._problem.formula import Recorder, apply
from pyomo_switch._problem.terms import Expressions, ScalarFormula, Squares, VectorFormula
from pyomo_switch._reductions.chain import Reduction


@dataclass(frozen=True)
class NearestVertex(Reduction):
    """After the problem's own inputs come, for each switch, the shares of its next values."""

    weight: float

    def accepts(self, steps: Steps, start: Start) -> bool:
        """Each step must be a formula of the time and the series."""
        return not steps.needs_newton and steps.data_rows == 1 + len(steps.core.names.series)

    def apply(self, steps: Steps, start: Start) -> Core:
        core, more = steps.core, steps.combinations.width - len(steps.switches)
        names = replace(
            core.names, inputs=(*core.names.inputs, *map("share {}".format, range(more)))
        )
        slots = Slots.of(steps.states, len(names.inputs), len(names.series), len(names.switches))
        nothing = Squares(np.zeros((0, steps.states + len(names.inputs) + 1)))
        modes = []
        for mode in range(len(core.modes)):
            mix = _Mix(steps, start, slots, mode)
            following, cost = mix.step()
            cost = cost + mix.soft_rows() - mix.rebate() + self.weight * steps.dt * mix.penalty()
            dynamics = mix.written(VectorFormula, *following)
            modes.append(CompiledMode(dynamics, nothing, mix.written(ScalarFormula, cost)))
        end = _Mix(steps, start, slots)
        return replace(
            core,
            slots=slots,
            names=names,
            start=start,
            grid=replace(core.grid, scheme="discrete", substeps=1),
            modes=tuple(modes),
            running=nothing,
            stage=nothing,
            terminal=end.written(ScalarFormula, steps.terminal_cost(_PLAIN, end.x, end.at)),
            requirements=tuple(_rows(steps, start, slots)),
            input_limits=np.hstack([core.input_limits, np.tile([[0.0], [0.5]], more)]),
        )

    def invert(self, steps: Steps, schedule: Schedule, inputs: Array) -> tuple[Schedule, Array]:
        return schedule, inputs[:, : steps.inputs]

    @staticmethod
    def shares(steps: Steps, schedule: Schedule, inputs: Array) -> Array:
        """The u of the relaxed point that a plan of the new core stands for."""
        parts = []
        for value, others in zip(
            steps.combinations.values(schedule), _by_switch(steps, inputs.T), strict=True
        ):
            turned = np.vstack([1 - others.sum(axis=0), others]).T
            places = (np.arange(turned.shape[1]) - value[:, None]) % turned.shape[1]
            parts.append(np.take_along_axis(turned, places, axis=1))
        return np.hstack(parts)


def _by_switch(steps: Steps, inputs: np.ndarray) -> list[np.ndarray]:
    ends = np.cumsum([size - 1 for size in steps.combinations.sizes[:-1]], dtype=int)
    return np.split(inputs[steps.inputs :], ends)


class _Clipping(Recording):
    """Keeps arguments in their domains, since what has no share may be undefined."""

    def call(self, name: str, *operands: Any) -> Any:
        first, power = operands[0], operands[-1]
        is_root = name == "pow" and isinstance(power, float) and not power.is_integer()
        if is_root or name in ("sqrt", "log", "log10"):
            first = apply("max", first, 0.0)
        elif name in ("asin", "acos"):
            first = apply("min", apply("max", first, -1.0), 1.0)
        return apply(name, first, *operands[1:])


_PLAIN, _CLIPPING = Recording(), _Clipping()


class _Mix:
    """Records what a relaxed step does, where this mode has the largest share."""

    def __init__(self, steps: Steps, start: Start, slots: Slots, mode: int = 0) -> None:
        self._steps, self._limits, self._mode = steps, limits_of(steps, start), mode
        self._recorder, self._slots = Recorder(slots.count), slots
        ends = [slots.states.stop, slots.inputs.stop, slots.series.stop]
        self.x, inputs, self.at, _ = np.split(np.asarray(self._recorder.symbols), ends)
        self.v, self.others = inputs[: steps.inputs], _by_switch(steps, inputs)
        self._u = [share for switch in range(len(self.others)) for share in self._shares(switch)]
        self._positions = steps.combinations.means(self._u)
        self.given = steps.given(self.at, self._positions)

    def written(self, kind: Any, *outputs: Any) -> Any:
        formula = self._recorder.finish(outputs).pruned(self._slots.count)
        return kind(formula, formula)

    def _entry(self, switch: int, table: Array) -> Any:
        """That for the vertex at which a switch stands."""
        if not switch:
            return float(table[self._mode])
        return self._recorder.switch(self._slots.switches[switch - 1], tuple(table.tolist()))

    def _shares(self, switch: int) -> list[Any]:
        others = self.others[switch]
        size, largest = len(others) + 1, 1.0 - sum(others)
        if size > 2:  # this changes no point that counts, and keeps its range from going negative
            largest = apply("max", largest, 0.0)
        turned = [largest, *others]
        if not switch:
            return [turned[(value - self._mode) % size] for value in range(size)]
        at = [self._entry(switch, row) for row in np.eye(size)]
        return [sum(at[(i - j) % size] * turned[j] for j in range(size)) for i in range(size)]

    def step(self) -> tuple[np.ndarray, Any]:
        steps, x, v, at = self._steps, self.x, self.v, list(self.at)
        cost, following = steps.shared_cost(_PLAIN, x, v, self.given), {}
        for code in steps.branch_codes:
            mode, branch = steps.mode_of(code), steps.branch(code)
            algebra = _PLAIN if code == self._mode and len(steps.branching) == 1 else _CLIPPING
            moved = branch.advance(algebra, x, v, branch.given(at, self._positions), at)
            own = moved.cost + steps.mode_cost(algebra, mode, x, v, self.given)
            share = steps.share(code, self._positions)
            cost, following[code] = cost + share * own, (share, moved.state)
        # As differences, in which the part that the steps have in common cancels.
        _, nearest = following.pop(self._mode)
        shifts = ((state - nearest) * np.array([share]) for share, state in following.values())
        return sum(shifts, nearest), cost

    def soft_rows(self) -> Any:
        """The cost of those that belong to a mode, which pay by its share."""
        cost: Any = 0.0
        for row, room in zip(self._limits.general, self._limits.tolerances, strict=True):
            if row.modes and row.soft:
                sides = row.excesses(row.difference(_CLIPPING, self.x, self.v, self.given))
                share = share_of(self._positions[0], row.modes, len(self._steps.switches[0]))
                beyond = (apply("max", share * side - room.max(), 0.0) for side in sides)
                cost = cost + row.masked(row.soft * sum(beyond), self.given)
        return cost

    def rebate(self) -> Any:
        """The most that being off the vertex saves, on a change to it and a change from it."""
        return sum(
            self._entry(switch, rules.costs.max(axis=0) + rules.costs.max(axis=1)) * sum(others)
            for switch, (rules, others) in enumerate(
                zip(self._steps.switches, self.others, strict=True)
            )
            if rules.priced
        )

    def penalty(self) -> Any:
        """A user's own may be a rounding error above zero at 0 and 1, where nothing is charged."""
        return sum(
            psi.of(_CLIPPING.call, share) - psi.values(np.array([0.0, 1.0])).max(initial=0.0)
            for psi, share in zip(self._steps.core.penalty.per_mode, self._u, strict=True)
        )


def _rows(steps: Steps, start: Start, slots: Slots) -> Iterator[Requirement]:
    """Widened by their tolerances, since the new core would measure others for itself."""
    limits = limits_of(steps, start)
    for state, name in enumerate(steps.core.names.states):
        yield from of_bound(name, state, float(limits.lower[state]), float(limits.upper[state]))
    for row, room in zip(limits.general, limits.tolerances, strict=True):
        if not (row.modes and row.soft is not None):
            mix = _Mix(steps, start, slots)
            sides = mix.written(Expressions, *row.sides.values(_PLAIN, mix.x, mix.v, mix.given))
            # A mode's row is multiplied by its share, which is at least 1/N where it is nearest.
            wider = float(room.max()) * (len(steps.core.modes) if row.modes else 1)
            yield replace(row, sides=sides, tolerance=(row.tolerance or 0.0) + wider)
    for switch, size in enumerate(steps.combinations.sizes):
        if size > 2:
            mix = _Mix(steps, start, slots)
            sides = mix.written(Expressions, sum(mix.others[switch]), 1 - 1 / size)
            yield Requirement("shares", "the nearest vertex", sides, where=Where.STEPS)
