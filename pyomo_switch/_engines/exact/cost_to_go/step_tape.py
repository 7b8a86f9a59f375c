"""A tape: one step under one choice, as a list of operations that a compiled loop can run."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._core import Start, Steps, limits_of
from pyomo_switch._core.algebra import Recording
from pyomo_switch._core.rows import Passage, readings
from pyomo_switch._engines.exact.cost_to_go import array_layout as op
from pyomo_switch._engines.exact.cost_to_go.tuning import TUNING
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import Formula, Recorder

_CURVES = {
    **{"exp": op.EXP, "log": op.LOG, "sin": op.SIN, "cos": op.COS, "tan": op.TAN},
    **{"asin": op.ASIN, "atan": op.ATAN, "sinh": op.SINH, "cosh": op.COSH, "tanh": op.TANH},
}


@dataclass(frozen=True, eq=False)
class Tape:
    """The first registers hold the states, then the inputs, then the data of the step."""

    # [operation]: what it does, the registers to, from and from, and whether an input reaches it
    operations: NDArray[np.int32]
    numbers: Array  # [operation]: its three constants
    outputs: NDArray[np.int32]  # registers
    registers: int

    @classmethod
    def of(cls, formula: Formula, arguments: int, inputs: range = range(0)) -> "Tape":
        writer = _Writer(arguments)
        values: list[Any] = [_Scaled(1.0, slot) for slot in range(arguments)]

        def value(operand: Any) -> Any:
            return values[operand] if isinstance(operand, int) else operand

        for name, operands in formula.operations:
            values.append(writer.write(name, *map(value, operands)))
        return writer.finish([writer.plain(value(each)) for each in formula.outputs], inputs)


def step_data(steps: Steps, start: Start) -> Array:
    """[k]: the data of step k, then of the point where it ends, then its tolerances."""
    tolerances = limits_of(steps, start).tolerances
    return np.vstack([steps.on_steps(start), steps.at_points(start)[:, 1:], tolerances]).T.copy()


def record_step(steps: Steps, combination: int, last: bool) -> Tape:
    """From x, v and `step_data` to the rows of a model. The last step pays for the end."""
    general, algebra = steps.core.general, Recording()
    at_end = 1 + len(steps.core.names.series)
    sizes = [steps.states, steps.inputs, steps.data_rows, at_end, len(general)]
    recorder = Recorder(sum(sizes))
    x, v, at, end, tolerances = np.split(np.asarray(recorder.symbols), np.cumsum(sizes[:-1]))
    positions = steps.combinations.positions(combination)
    code = steps.combinations.only(steps.branching, combination)
    following, cost = steps.whole_step(algebra, code, x, v, at, positions)
    if last:
        cost = cost + steps.terminal_cost(algebra, following, end)
    excesses: list[Any] = []
    for each in readings(steps, Passage(x, v, at, positions, following, end, last)):
        row = each.row
        if each.is_off:  # every choice's tape must have the same outputs
            excesses += [0.0] * (row.soft is None) * (1 + row.equal)
            continue
        beyond = [each.share * (side - tolerances[each.number]) for side in each.excesses(algebra)]
        if row.soft is None:
            excesses += beyond
        else:  # the checker charges all of an excess beyond the tolerance; this is a little less
            cost = cost + row.soft * sum(algebra.call("max", side, 0.0) for side in beyond)
    formula = recorder.finish([cost, *following, *excesses[: TUNING.most_constraints]])
    return Tape.of(formula, sum(sizes), steps.core.slots.inputs)


@dataclass(frozen=True)
class _Scaled:
    """A multiple of a result. The factor needs no operation if a sum comes next."""

    factor: float
    slot: int


class _Writer:
    """Turns the operations of a Formula, on floats and _Scaled, into the few that a tape has."""

    def __init__(self, arguments: int) -> None:
        self._arguments = arguments
        self._lines: list[tuple[int, int, int, tuple[float, ...]]] = []

    def _line(self, what: int, first: int, second: int, *numbers: float) -> _Scaled:
        self._lines.append((what, first, second, (*numbers, 0.0, 0.0, 0.0)[:3]))
        return _Scaled(1.0, self._arguments + len(self._lines) - 1)

    def plain(self, value: Any) -> int:
        """The slot that holds the value itself, with no factor left over."""
        if not isinstance(value, _Scaled):
            return self._line(op.CONSTANT, 0, 0, value).slot
        return value.slot if value.factor == 1 else self._sum(value, 0.0).slot

    def _sum(self, a: Any, b: Any) -> Any:
        if not isinstance(a, _Scaled):
            return self._sum(b, a) if isinstance(b, _Scaled) else a + b
        if isinstance(b, _Scaled):
            return self._line(op.SUM, a.slot, b.slot, a.factor, b.factor)
        return self._line(op.SUM, a.slot, a.slot, a.factor, 0.0, b)

    def _times(self, a: Any, b: Any) -> Any:
        if not isinstance(a, _Scaled):
            return self._times(b, a) if isinstance(b, _Scaled) else a * b
        if isinstance(b, _Scaled):
            if a == b:
                return self._curve(op.SQUARE, a)
            return self._line(op.PRODUCT, self.plain(a), self.plain(b))
        if abs(a.factor) == 1 or abs(b) == 1:
            return _Scaled(a.factor * b, a.slot)
        return _Scaled(b, self.plain(a))

    def _curve(self, what: int, a: Any, number: float = 0.0) -> _Scaled:
        slot = self.plain(a)
        return self._line(what, slot, slot, number)

    def _larger(self, a: Any, b: Any, floor: float = -math.inf) -> _Scaled:
        return self._line(op.LARGER, self.plain(a), self.plain(b), floor)

    def _power(self, a: Any, b: Any) -> Any:
        if a == 1 or b == 0:
            return 1.0  # also where the other is undefined
        if not isinstance(b, _Scaled):
            return a if b == 1 else self._curve(op.SQUARE if b == 2 else op.POWER, a, b)
        if not isinstance(a, _Scaled) and a > 0:
            return self._curve(op.EXP, self._times(b, math.log(a)))
        return self._line(op.RAISED, self.plain(a), self.plain(b))

    def write(self, name: str, a: Any, b: Any = None) -> Any:
        match name:
            case "add":
                return self._sum(a, b) if a != 0 and b != 0 else a if b == 0 else b
            case "sub":
                return self._sum(a, self._times(b, -1.0))
            case "neg":
                return self._times(a, -1.0)
            case "mul":
                return self._times(a, b)
            case "div":
                simple = not isinstance(b, _Scaled) and 1e-300 < abs(b) < 1e300
                return self._times(a, 1 / b if simple else self._power(b, -1.0))
            case "pow":
                return self._power(a, b)
            case "sqrt":
                return self._power(a, 0.5)
            case "max":
                return self._larger(a, b)
            case "min":
                return self._times(self._larger(self._times(a, -1.0), self._times(b, -1.0)), -1.0)
            case "abs":
                return self._larger(a, self._times(a, -1.0), 0.0)
            case "log10":
                return self._times(self._curve(op.LOG, a), 1 / math.log(10))
            case "acos":
                return self._sum(self._times(self._curve(op.ASIN, a), -1.0), math.pi / 2)
        return self._curve(_CURVES[name], a)

    def finish(self, outputs: list[int], inputs: range) -> Tape:
        """Without the lines that no output needs, and with registers used again."""
        last_use = dict.fromkeys([*range(self._arguments), *outputs], -1)
        lines = list(enumerate(self._lines, self._arguments))
        for slot, (_, first, second, _) in reversed(lines):
            if slot in last_use:
                last_use.setdefault(first, slot)
                last_use.setdefault(second, slot)
        register = {slot: slot for slot in range(self._arguments)}
        reached = set(inputs)
        free: dict[bool, list[int]] = {False: [], True: []}  # by whether an input reaches them
        operations, numbers, count = [], [], self._arguments
        for slot, (what, first, second, constants) in lines:
            if slot in last_use:
                if on_inputs := first in reached or second in reached:
                    reached.add(slot)
                register[slot] = to = free[on_inputs].pop() if free[on_inputs] else count
                count = max(count, to + 1)
                operations.append((what, to, register[first], register[second], on_inputs))
                numbers.append(constants)
                for each in (each for each in {first, second} if last_use[each] == slot):
                    free[each in reached].append(register[each])
        return Tape(
            np.array(operations, dtype=np.int32).reshape(-1, 5),
            np.array(numbers, dtype=float).reshape(-1, 3),
            np.array([register[slot] for slot in outputs], dtype=np.int32),
            count,
        )
