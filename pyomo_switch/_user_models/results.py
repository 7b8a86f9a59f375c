"""What `solve_model` and `verify_model` return. Figures are in the model's own sense."""

from dataclasses import dataclass, field

from pyomo_switch._methods.result import Record, Status
from pyomo_switch._verification.report import Findings


@dataclass(frozen=True)
class ModelRelaxation(Record):
    objective: float  # the model's objective with the weighted penalty, worked out again
    weight: float
    penalty: str
    u: dict[str, float] = field(repr=False)  # by the name of each integer
    fractionality: float
    rounded: bool


@dataclass(frozen=True)
class ModelResult(Record):
    """A checked integer solution's cost, and what is proved. See docs/own-models.md."""

    status: Status
    cost: float | None
    lower_bound: float | None  # proved, when minimising
    upper_bound: float | None  # proved, when maximising
    method: str
    solver: str | None
    seconds: float
    warnings: list[str]
    relaxation: ModelRelaxation | None


@dataclass(frozen=True)
class ModelWitness(Record):
    """A fractional point that keeps every constraint and beats every integer solution."""

    u: dict[str, float] = field(repr=False)
    objective: float


@dataclass(frozen=True)
class ModelVerification(Findings[ModelResult, ModelWitness]):
    """Whether relaxing this model at this weight keeps its optimum. See docs/own-models.md."""
