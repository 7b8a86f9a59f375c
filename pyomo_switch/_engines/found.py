"""What a search hands back."""

from dataclasses import dataclass

from pyomo_switch._core import Plan


@dataclass(frozen=True)
class Found:
    plan: Plan | None  # the best schedule, from `check`
    bound: float | None = None  # proved: no schedule costs less; inf if none is feasible
    note: str | None = None  # why a proof was not finished, as a sentence for the user
    faults: tuple[str, ...] = ()  # a sentence on each bound that turned out false
