"""Formulas recorded once and replayed on any kind of value: numbers, intervals, Pyomo."""

import math
import numbers
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem.limits import MAX_POWER

# Every operation beyond + - * and negation. A `Call` gives them meaning for one kind of value.
FUNCTIONS: dict[str, np.ufunc] = {
    "div": np.divide,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.absolute,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    # A switch's argument is a Position, and its table holds one number for each of its values.
    "pick": operator.call,
}
_ON_FLOATS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in FUNCTIONS if hasattr(math, name)},
    "div": operator.truediv,
    "abs": abs,
    "min": lambda a, b: a if a <= b or a != a else b,
    "max": lambda a, b: a if a >= b or a != a else b,
}
_NO_LIMITS = {"min": math.inf, "max": -math.inf}

Call = Callable[..., Any]  # (name in FUNCTIONS, *operands) -> value
Table = tuple[float, ...]
Position = Callable[[Table], Any]  # gives the entry for where a switch stands, or their mean
Operand = int | float | Table  # an int is a slot: an argument or an earlier result


def call_on_numbers(name: str, *operands: Any) -> Any:
    if name == "pow" and isinstance(operands[1], float) and operands[1] in (2.0, 3.0, 4.0):
        square = operands[0] * operands[0]  # many times faster than np.power
        return (
            square if operands[1] == 2 else square * (square if operands[1] == 4 else operands[0])
        )
    return FUNCTIONS[name](*operands)


def call_on_floats(name: str, *operands: float) -> float:
    """The same on single Python floats, where NumPy is mostly overhead."""
    try:
        return _ON_FLOATS[name](*operands)
    except (ArithmeticError, ValueError):
        return float(FUNCTIONS[name](*operands))


@dataclass(frozen=True)
class Formula:
    """A straight-line program, in which a repeated subexpression is computed once."""

    operations: tuple[tuple[str, tuple[Operand, ...]], ...]
    outputs: tuple[Operand, ...]

    def run(self, call: Call, arguments: Sequence[Any]) -> list[Any]:
        program, constants, outputs = self._linked
        slots = [*arguments, *[None] * len(program), *constants]
        for slot, (basic, name, first, second) in enumerate(program, len(arguments)):
            if second is None:
                slots[slot] = basic(slots[first]) if basic else call(name, slots[first])
            elif basic:
                slots[slot] = basic(slots[first], slots[second])
            else:
                slots[slot] = call(name, slots[first], slots[second])
        return [slots[each] for each in outputs]

    @cached_property
    def _linked(self) -> tuple[list[tuple[Any, ...]], list[Operand], list[int]]:
        """The program with its constants in slots too, counted from the end, which runs faster."""
        constants: list[Operand] = []

        def slot(operand: Operand) -> int:
            if isinstance(operand, int):
                return operand
            constants.append(operand)
            return -len(constants)

        program = [
            (_ARITHMETIC.get(name), name, *map(slot, operands), None)[:4]
            for name, operands in self.operations
        ]
        outputs = [slot(each) for each in self.outputs]
        return program, constants[::-1], outputs

    def times(self, factor: float, arguments: int) -> "Formula":
        """Its one output multiplied by a number. `arguments` is how many it takes."""
        product = ("mul", (factor, self.outputs[0]))
        return Formula((*self.operations, product), (arguments + len(self.operations),))

    def pruned(self, arguments: int) -> "Formula":
        """Without the operations that no output needs. `arguments` is how many it takes."""
        lines = list(enumerate(self.operations, arguments))
        needed = {each for each in self.outputs if type(each) is int}
        for slot, (_, operands) in reversed(lines):
            needed.update(each for each in operands if slot in needed and type(each) is int)
        kept = [line for line in lines if line[0] in needed]
        moved = {slot: place for place, (slot, _) in enumerate(kept, arguments)}

        def anew(operands: tuple[Operand, ...]) -> tuple[Operand, ...]:
            return tuple(moved.get(each, each) if type(each) is int else each for each in operands)

        return Formula(tuple((name, anew(each)) for _, (name, each) in kept), anew(self.outputs))

    def reads(self, slots: range) -> bool:
        """Whether any of these arguments is used."""
        return any(slot in slots for slot in self._used)

    @cached_property
    def _used(self) -> set[int]:
        used = [each for _, operands in self.operations for each in operands] + list(self.outputs)
        return {each for each in used if type(each) is int}


class Recorder:
    """Hands out Symbols and writes down what is done with them."""

    def __init__(self, arguments: int) -> None:
        self.symbols = np.empty(arguments, dtype=object).view(Symbols)
        self.symbols[:] = [Symbol(self, slot) for slot in range(arguments)]
        self._operations: list[tuple[str, tuple[Operand, ...]]] = []
        self._known: dict[str, Symbol] = {}

    def record(self, name: str, values: Sequence[Any]) -> "Symbol":
        operation = (name, tuple(map(_operand, values)))
        key = repr(operation)  # tells slot 1 from the number 1.0, which equality does not
        if key not in self._known:
            self._known[key] = Symbol(self, len(self.symbols) + len(self._operations))
            self._operations.append(operation)
        return self._known[key]

    def switch(self, slot: int, table: Table) -> "Symbol":
        """The value of the switch whose Position is the argument `slot`."""
        return _Levels(self.symbols[slot], table)

    def finish(self, outputs: Sequence[Any]) -> Formula:
        slots = tuple(map(_operand, outputs))
        return Formula(tuple(self._operations), slots)


def apply(name: str, *values: Any) -> Any:
    """One operation on Symbols or numbers; on numbers alone it is worked out at once."""
    if any(isinstance(value, np.ndarray) for value in values):
        return NotImplemented  # NumPy then comes back element by element
    by_number = not isinstance(values[-1], Symbol)
    if name == "pow" and by_number and isinstance(values[0], Symbol) and abs(values[1]) > MAX_POWER:
        raise InputError(f"found the power {values[1]:g}; the limit is {MAX_POWER}.")
    if name == "div" and by_number and values[1] == 0:
        raise InputError("found a division by zero; expected a nonzero divisor.")
    if name in _NO_LIMITS:  # as in np.clip(v, 0, np.inf)
        for limit, other in (values, values[::-1]):
            if isinstance(limit, float) and limit == _NO_LIMITS[name] and isinstance(other, Symbol):
                return other
    if symbols := [value for value in values if isinstance(value, Symbol)]:
        first = symbols[0]
        if isinstance(first, _Levels) and all(map(first.of_same_switch, symbols)):
            return first.after(name, values)
        return first.recorder.record(name, values)
    with np.errstate(all="ignore"):
        return _operand((_ARITHMETIC.get(name) or FUNCTIONS[name])(*map(np.float64, values)))


def _operand(value: Any) -> Operand:
    if isinstance(value, Symbol):
        return value.slot
    if isinstance(value, tuple):
        return value
    if isinstance(value, Comparison):
        _refuse()
    if isinstance(value, numbers.Real) and np.isfinite(float(value)):
        return float(value)
    raise InputError(f"part of it is {shown(value)}; expected a finite real number.")


def _method(name: str, reflected: bool = False) -> Callable[..., Any]:
    return lambda *values: apply(name, *(reversed(values) if reflected else values))


def _refuse(*_values: object) -> NoReturn:
    raise InputError(
        f"it compares a variable or needs its value; {_HOW_TO_WRITE} Only a constraint returns "
        "a comparison (<=, >= or ==), or a list of them."
    )


class Symbol:
    """Stands in for a number while a user's function is recorded."""

    def __init__(self, recorder: Recorder, slot: int) -> None:
        self.recorder = recorder
        self.slot = slot

    __add__, __radd__ = _method("add"), _method("add", True)
    __sub__, __rsub__ = _method("sub"), _method("sub", True)
    __mul__, __rmul__ = _method("mul"), _method("mul", True)
    __truediv__, __rtruediv__ = _method("div"), _method("div", True)
    __pow__, __rpow__ = _method("pow"), _method("pow", True)
    __neg__, __abs__ = _method("neg"), _method("abs")

    def __pos__(self) -> "Symbol":
        return self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *values: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, values, options)

    def clip(self, low: Any = None, high: Any = None, **_options: Any) -> Any:
        """What np.clip calls."""
        raised = self if low is None else np.maximum(self, low)  # type: ignore[call-overload]
        return raised if high is None else np.minimum(raised, high)  # type: ignore[arg-type]

    def __le__(self, other: Any) -> "Comparison":
        return Comparison(self, other, equal=False)

    def __ge__(self, other: Any) -> "Comparison":
        return Comparison(other, self, equal=False)

    def __eq__(self, other: Any) -> "Comparison":  # type: ignore[override]
        return Comparison(self, other, equal=True)

    __bool__ = __float__ = __lt__ = __gt__ = __ne__ = _refuse
    __hash__ = object.__hash__


class _Levels(Symbol):
    """A function of one switch alone, worked out for each of its values.

    So speed**3 is as linear in the shares of the values as the speed itself.
    """

    def __init__(self, position: Symbol, table: Table) -> None:
        self.recorder, self._position, self._table = position.recorder, position, table

    @property
    def slot(self) -> int:  # type: ignore[override]
        return self.recorder.record("pick", [self._position, self._table]).slot

    def of_same_switch(self, other: Symbol) -> bool:
        return isinstance(other, _Levels) and other._position is self._position

    def after(self, name: str, values: Sequence[Any]) -> "_Levels":
        columns = [v._table if isinstance(v, _Levels) else [v] * len(self._table) for v in values]
        try:
            table = tuple(apply(name, *row) for row in zip(*columns, strict=True))
        except InputError as error:
            raise InputError(f"for one value of a switch, {error}") from None
        return _Levels(self._position, table)


@dataclass(frozen=True, eq=False)
class Comparison:
    """left <= right, or left == right. Only a constraint can use one."""

    left: Any
    right: Any
    equal: bool

    __bool__ = __float__ = __mul__ = __rmul__ = __add__ = __radd__ = __and__ = __or__ = _refuse


class Symbols(np.ndarray):
    """An array of Symbols, on which np.maximum and the like record instead of comparing."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *values: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, values, options)


def _apply_ufunc(ufunc: np.ufunc, method: str, values: Sequence[Any], options: Any) -> Any:
    if ufunc.__name__ == "clip":
        return np.minimum(np.maximum(values[0], values[1]), values[2])
    if ufunc in _BY_UFUNC:
        ufunc = np.frompyfunc(_BY_UFUNC[ufunc], ufunc.nin, 1, identity=ufunc.identity)
    elif ufunc is not np.matmul:
        raise InputError(f"numpy.{ufunc.__name__} is not available; {_HOW_TO_WRITE}")
    if "out" in options:
        options["out"] = tuple(np.asarray(each) for each in options["out"])
    result = getattr(ufunc, method)(*(np.array(v, dtype=object) for v in values), **options)
    return result.view(Symbols) if isinstance(result, np.ndarray) else result


_HOW_TO_WRITE = (
    "use arithmetic and NumPy's functions (np.sin, np.maximum, np.clip, ...), "
    "with no `if` on a variable and nothing from `math` or Pyomo."
)
_BY_UFUNC: dict[np.ufunc, Callable[..., Any]] = {
    **{ufunc: _method(name) for name, ufunc in FUNCTIONS.items()},
    np.add: _method("add"),
    np.subtract: _method("sub"),
    np.multiply: _method("mul"),
    np.negative: _method("neg"),
    np.positive: lambda value: value,
    np.less_equal: lambda left, right: Comparison(left, right, equal=False),
    np.greater_equal: lambda left, right: Comparison(right, left, equal=False),
    np.equal: lambda left, right: Comparison(left, right, equal=True),
    np.square: lambda value: apply("pow", value, 2.0),
}
for _name, _ufunc in FUNCTIONS.items():
    # On a plain array of Symbols, np.sin looks for a method `sin` on each.
    if _ufunc.nin == 1:
        setattr(Symbol, _ufunc.__name__, _method(_name))


def explain(error: Exception) -> str:
    """Why recording a user's function or expression failed."""
    if isinstance(error, InputError):
        return str(error)
    return f"the function raised {type(error).__name__}: {error}; {_HOW_TO_WRITE}"
