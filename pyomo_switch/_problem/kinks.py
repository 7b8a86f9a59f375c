"""Writing min, max and abs in the one form that a model for a solver takes."""

from collections.abc import Collection
from typing import Any

from pyomo_switch._problem.dependence import KINKS, Slots
from pyomo_switch._problem.formula import Formula, Operand, Recorder, apply


def with_kinks(formula: Formula, slots: Slots, variables: Collection[int]) -> Formula:
    """Each min, max and abs of these variables written with "larger", which means max.

    A model for a solver gives each "larger" a variable and inequalities, and so has no kink. Kinks
    at one place share one, as in buy*max(y, 0) + sell*min(y, 0): apart, they bound the cost badly.
    """
    varies, kinks = [slot in variables for slot in range(slots.count)], []
    for name, operands in formula.operations:
        varies.append(any(varies[each] for each in operands if type(each) is int))
        kinks.append(name in KINKS and varies[-1])
    if not any(kinks):
        return formula
    recorder = Recorder(slots.count)
    values: list[Any] = list(recorder.symbols)
    firsts: dict[
        str, tuple[Any, ...]
    ] = {}  # the first kink at each place: sign, name, parts, value
    for (name, operands), is_kink in zip(formula.operations, kinks, strict=True):
        parts: list[Any] = [values[each] if type(each) is int else each for each in operands]
        if not is_kink:
            values.append(recorder.record(name, parts))
            continue
        sign, place = _place(formula, slots.count, *operands)
        if place in firsts:
            first_sign, *first = firsts[place]
            values.append(_from_excess(name, parts, _excess(*first), sign == first_sign))
        else:
            values.append(_with_larger(recorder, name, parts))
            firsts[place] = sign, name, parts, values[-1]
    return recorder.finish(
        [values[each] if type(each) is int else each for each in formula.outputs]
    )


def _place(formula: Formula, arguments: int, a: Operand, b: Operand = 0.0) -> tuple[int, str]:
    """A sign and a text for a - b. The text of b - a is the same, and its sign the opposite."""
    if repr(a) == "0.0" and repr(b) != "0.0":
        sign, text = _place(formula, arguments, b)
        return -sign, text
    if repr(b) == "0.0" and type(a) is int and a >= arguments:
        name, operands = formula.operations[a - arguments]
        if name == "sub":
            return _place(formula, arguments, *operands)
        if name == "neg":
            return _place(formula, arguments, 0.0, *operands)
    texts = [repr(a), repr(b)]  # these tell slot 1 from the number 1.0
    return (1 if texts == sorted(texts) else -1), " ".join(sorted(texts))


def _with_larger(recorder: Recorder, name: str, parts: list[Any]) -> Any:
    if name == "min":
        return -recorder.record("larger", [apply("neg", part) for part in parts])
    return recorder.record("larger", [*parts, -parts[0]] if name == "abs" else parts)


def _excess(name: str, parts: list[Any], value: Any) -> Any:
    """max(a - b, 0), from the value of a kink in a and b. For abs, b is 0."""
    if name == "abs":
        return 0.5 * (value + parts[0])
    return value - parts[1] if name == "max" else parts[0] - value


def _from_excess(name: str, parts: list[Any], excess: Any, same_way: bool) -> Any:
    """A kink in a and b, from max(a - b, 0), or if not `same_way` from max(b - a, 0)."""
    if name == "abs":
        return 2.0 * excess - parts[0] if same_way else 2.0 * excess + parts[0]
    a, b = parts if same_way else parts[::-1]
    return b + excess if name == "max" else a - excess
