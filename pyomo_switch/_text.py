"""Numbers in few characters, and the runs of a schedule."""

from collections.abc import Sequence
from itertools import groupby
from typing import TypeVar

_Value = TypeVar("_Value")


def number(value: float | None, digits: int = 10) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def percent(share: float | None) -> str:
    if share is None:
        return "-"
    if share < 5e-5:
        return "0%" if share < 1e-9 else "<0.01%"
    return f"{share:.2%}" if share < 10 else f"{1 + share:.3g}x"


def standing(cost: float | None, bound: float | None) -> str:
    """How far a search has come, for a line of progress."""
    parts = ["no schedule yet" if cost is None else f"cost {cost:.7g}"]
    if bound is not None:
        parts.append(f"bound {bound:.7g}")
        parts += [f"gap {percent(max(cost - bound, 0.0) / abs(cost))}"] if cost else []
    return ", ".join(parts)


def stretches(schedule: Sequence[_Value]) -> list[tuple[_Value, int, int]]:
    """(value, first step, length) of each unbroken run of one mode, or one value of a switch."""
    found, step = [], 0
    for mode, group in groupby(schedule):
        length = len(list(group))
        found.append((mode, step, length))
        step += length
    return found
