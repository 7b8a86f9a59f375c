"""A lower bound against a simulated cost: when it proves, and what is said when it is false."""

import math
import warnings
from collections.abc import Iterable

# The tests turn Python warnings that begin like this into errors.
OUR_FAULT = "A fault of pyomo-switch"
_FALSE = "gave a false bound"


def within_gap(cost: float, bound: float | None, gap: float) -> bool:
    """Whether a lower bound proves a cost optimal. Relative only: costs can be 1e-20."""
    return bound is not None and cost - bound <= max(gap, 1e-9) * abs(cost)


def undercuts(cost: float, bound: float) -> bool:
    """Whether a simulated cost contradicts a lower bound by more than rounding."""
    return bound > cost + 1e-9 * abs(cost)


def false_bound(source: str, bound: float, cost: float) -> str:
    claim = "is feasible" if bound == math.inf else f"costs under {bound:.10g}"
    return (
        f"{source} {_FALSE}, which was discarded: it said that no schedule {claim}, but a "
        f"simulated one costs {cost:.10g}."
    )


def engine_fault(engine: str, bound: float, cost: float) -> str:
    """The same for an engine. Python warns too, since not every search ends in a result."""
    message = f"{OUR_FAULT}: {false_bound(f'the engine {engine!r}', bound, cost)} Please report it."
    warnings.warn(message, RuntimeWarning, stacklevel=2)
    return message


def on_false_bounds(notes: Iterable[str]) -> tuple[str, ...]:
    """The notes that must reach the user, even where the others are of no interest."""
    return tuple(note for note in notes if _FALSE in note)
