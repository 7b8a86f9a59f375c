"""Variables that stand for an expression: a stage inside a step, a root, a min, max or abs."""

import math
from typing import Any

import pyomo.environ as pyo

from pyomo_switch._core.kinks import KnownKinks
from pyomo_switch._pyomo.formulation.scaled import Scaled, over, size_of, value_or


class Helpers:
    """Variables that stand for an expression, and can be started from its value."""

    def __init__(self, variables: pyo.VarList, constraints: pyo.ConstraintList) -> None:
        self._variables, self.constraints = variables, constraints
        self._starts: list[tuple[Any, Any]] = []

    def add(self, start: Any) -> Any:
        variable = self._variables.add()
        self._starts.append((variable, start))
        return variable

    def initialize(self) -> None:
        for variable, start in self._starts:
            value = value_or(start, 1.0)
            variable.set_value(value if abs(value) < 1e15 else 1.0, skip_validation=True)


class Kinks:
    """Each max(a, b) as a variable above both sides, and where that is not enough, held down.

    To hold it down, it must also lie below a weighted mean of a and b, whose weight the solver
    chooses. Only max(a, b) meets all three rows, even with a fractional weight. If `linear`, the
    weight is a binary that switches off one of two big-M rows instead.
    """

    def __init__(self, block: pyo.Block, binary: bool) -> None:
        block.kink = pyo.VarList(doc="the value of a min, max or abs, scaled")
        block.kink_side = pyo.VarList(domain=pyo.Binary if binary else pyo.UnitInterval)
        block.kink_above, block.kink_down = pyo.ConstraintList(), pyo.ConstraintList()
        self._block, self.linear = block, False
        block.kink_apart = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
        self._made: list[tuple[Any, float, Any, Any]] = []  # variable, scale, the scaled sides
        self._down: dict[int, tuple[Any, list[Any]]] = {}

    def __len__(self) -> int:
        return len(self._made)

    def add(self, first: Any, second: Any) -> Scaled:
        scale = max(size_of(first), size_of(second)) or 1.0
        variable, sides = self._block.kink.add(), [over(side, scale) for side in (first, second)]
        for side in sides:
            self._block.kink_above.add(variable >= side)
        self._made.append((variable, scale, sides[0], sides[1]))
        return Scaled(variable, factor=scale)

    def set_limits(self, known: KnownKinks) -> None:
        """Bound each variable, and hold down those that a solver would gain by raising."""
        block = self._block
        for number, (variable, scale, first, second) in enumerate(self._made):
            top, apart = max(known.highest[number] / scale, 0.0) + 1, known.apart[number] / scale
            variable.setub(float(top) if top < 1e9 else None)
            if known.held_down[number] and number not in self._down:
                share, block.kink_apart[number] = block.kink_side.add(), 0.0
                limits = [second + share * (first - second)]
                if self.linear and apart < 1e6:
                    lift = block.kink_apart[number]
                    limits = [first + lift * (1 - share), second + lift * share]
                self._down[number] = (
                    share,
                    [block.kink_down.add(variable <= most) for most in limits],
                )
            if number in self._down:
                block.kink_apart[number] = float(min(apart, 1e12))
                for row in self._down[number][1]:
                    row.activate() if known.held_down[number] else row.deactivate()

    def initialize(self) -> None:
        for number, (variable, _, *sides) in enumerate(self._made):
            first, second = (value_or(side, 0.0) for side in sides)
            value = max(first, second)
            variable.set_value(value if math.isfinite(value) else 0.0, skip_validation=True)
            if number in self._down:
                self._down[number][0].set_value(int(first >= second))
