"""What a solver is asked, and what it answers. `Job` and `Reply` pass between the processes."""

import re
from dataclasses import dataclass
from enum import StrEnum


class Stop(StrEnum):
    """Why a solver stopped. This says nothing of what came back, or of what was proved."""

    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    """The end of one solve.

    `has_point` says that values were loaded into the model's variables. They may be a last
    iterate that breaks constraints, so callers check them. `bound` is a proved bound on the
    objective, in the model's units and sense, with the solver's tolerances taken off. Only
    global solvers give `bound` and `proved_infeasible`, and `doubt` says why one's claim was not
    taken.
    """

    stop: Stop
    has_point: bool = False
    bound: float | None = None
    proved_infeasible: bool = False
    message: str = ""
    doubt: str | None = None


@dataclass(frozen=True)
class Multipliers:
    """The slopes of the optimum in each row's right-hand side, and in each variable's bounds."""

    rows: list[float]
    lower: list[float]
    upper: list[float]


@dataclass(frozen=True)
class Job:
    """A request to the child process. The model is in files in its folder."""

    solver: str
    executable: str | None
    environment: dict[str, str] | None  # the executable's; the child's own may be out of date
    maximize: bool
    seconds: float
    gap: float
    start: list[float] | None  # a point to offer as the first incumbent
    defaults: dict[str, object]  # of the method that asks
    options: dict[str, object]  # the user's
    verbose: bool
    precise: bool  # whether Ipopt is to go beyond its usual tolerances
    multipliers: Multipliers | None = None  # Ipopt's warm start


@dataclass(frozen=True)
class Reply:
    """A solver's own figures, in the order and scaling of the model as written."""

    stop: Stop
    message: str
    values: list[float] | None = None
    multipliers: Multipliers | None = None
    bound: float | None = None


OWN_SOLVERS = ("ipopt", "bonmin", "couenne", "scip", "highs")  # those that run in the child
MODEL_FILE = "model.nl"
STRUCTURE_FILE, NUMBERS_FILE = "structure.pickle", "numbers.pickle"  # of a model as patterns
LOG_FILE = "solver.log"
START_SEGMENT = re.compile(r"\nx\d+\n((?:\d+ \S+\n)*)")  # of a .nl file
