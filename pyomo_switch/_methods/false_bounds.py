"""What is said when a simulated schedule costs less than a bound that was taken as proved."""

import math
import warnings
from collections.abc import Iterable

# The tests turn Python warnings that begin like this into errors.
OUR_FAULT = "A fault of pyomo-switch"
_FALSE = "gave a false bound"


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
