"""What `verify` returns, and the part of it that `verify_model` returns too."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Generic, TypeVar

from pyomo_switch._methods.result import Record, Result
from pyomo_switch._problem.arrays import Array

ResultT = TypeVar("ResultT")
WitnessT = TypeVar("WitnessT")


class Verdict(StrEnum):
    CONFIRMED = "confirmed"  # proved, to the gap: the relaxed global optimum is the one-hot one
    REFUTED = "refuted"  # a fractional point is below a proved bound on the one-hot optimum
    UNDECIDED = "undecided"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True)
class Bracket(Record):
    """Proved limits on a number. None is unknown."""

    lower: float | None
    upper: float | None


@dataclass(frozen=True, eq=False)
class Witness(Record):
    """A fractional point that keeps every rule and constraint, and beats every schedule."""

    u: Array = field(repr=False)
    objective: float  # J(u) + weight * penalty, simulated again from u
    inputs: Array = field(repr=False)
    switches: dict[str, Array] = field(default_factory=dict, repr=False)  # the u of each


@dataclass(frozen=True, eq=False)
class Findings(Record, Generic[ResultT, WitnessT]):
    """A verdict at one weight, and its grounds."""

    verdict: Verdict
    reason: str
    optimum: ResultT = field(repr=False)
    witness: WitnessT | None
    local: ResultT = field(repr=False)
    threshold: Bracket
    weight: float
    penalty: str
    seconds: float
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Verification(Findings[Result, Witness]):
    """A verdict on the validity theorem, and its grounds. See docs/verify.md for each field."""

    relaxed_optimum: Bracket
    # For the picture: rows of a weight and the limits on V there, and the witness that is shown.
    _limits: Array = field(repr=False)
    _shown: Witness | None = field(repr=False)
