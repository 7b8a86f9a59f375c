"""HiGHS through highspy, on the linear part of the .nl format. Runs in the child process."""

import math
from collections.abc import Iterator
from pathlib import Path

import highspy
import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._solvers.control import Control
from pyomo_switch._solvers.default_options import solver_options
from pyomo_switch._solvers.outcome import MODEL_FILE, Job, Reply, Stop

_STATUS = highspy.HighsModelStatus
_STOPS = {
    _STATUS.kOptimal: Stop.CONVERGED,
    _STATUS.kInfeasible: Stop.INFEASIBLE,
    _STATUS.kUnbounded: Stop.UNBOUNDED,
    _STATUS.kUnboundedOrInfeasible: Stop.UNBOUNDED,
    _STATUS.kTimeLimit: Stop.LIMIT,
    _STATUS.kIterationLimit: Stop.LIMIT,
    _STATUS.kSolutionLimit: Stop.LIMIT,
    _STATUS.kObjectiveTarget: Stop.LIMIT,
    _STATUS.kInterrupt: Stop.LIMIT,
}
# With these it solves another model, and its claims would be taken for proofs about this one.
_REFUSED = ("solve_relaxation", "objective_bound")
_NEGLIGIBLE = 1e-7  # in a row: its feasibility tolerance
_FAR = 1e9  # stands for the size of a variable without a bound


def solve(job: Job, control: Control) -> Reply:
    highs, model = highspy.Highs(), _read(Path(MODEL_FILE).read_text(encoding="utf-8"))
    for name, value in solver_options(job, control.remaining).items():
        if name in _REFUSED:
            raise InputError(f"the highs option {name} would void its proofs; change the model")
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:  # type: ignore[call-overload]
            raise InputError(f"highs has no option {name}, or it cannot be {shown(value)}")
    highs.resetGlobalScheduler(True)  # else it keeps the threads of the last solve, or fails
    if highs.passModel(model) == highspy.HighsStatus.kError:
        return Reply(Stop.FAILED, "highs refused a coefficient as too large; rescale the model")
    if job.start is not None:
        start = highspy.HighsSolution()
        start.col_value = job.start
        highs.setSolution(start)
    highs.HandleUserInterrupt = True
    with control.stoppable(highs.cancelSolve):
        highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    stop = _STOPS.get(status, Stop.FAILED)
    bound = info.objective_function_value if stop is Stop.CONVERGED else math.inf
    if highspy.HighsVarType.kInteger in model.integrality_:
        bound = info.mip_dual_bound
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    message = f"highs: {highs.modelStatusToString(status).lower()}"
    if _loses_terms(model, highs.getOptions().small_matrix_value):
        message += ", but only after dropping a tiny coefficient; rescale the model"
        stop, bound = Stop.FAILED if stop is Stop.INFEASIBLE else stop, math.inf
    return Reply(
        stop=stop,
        message=message,
        values=list(highs.getSolution().col_value) if feasible else None,
        bound=bound if math.isfinite(bound) else None,
    )


def _loses_terms(model: highspy.HighsLp, smallest: float) -> bool:
    """Whether a coefficient that HiGHS takes for 0 can matter to its row."""
    sizes = np.maximum(np.abs(model.col_lower_), np.abs(model.col_upper_))
    sizes = np.nan_to_num(sizes, posinf=_FAR)[np.array(model.a_matrix_.index_, dtype=int)]
    coefficients = np.abs(model.a_matrix_.value_)
    return bool(((coefficients <= smallest) & (coefficients * sizes > _NEGLIGIBLE)).any())


def _read(text: str) -> highspy.HighsLp:
    lines = (line.partition("#")[0].split() for line in text.splitlines())
    header = [next(lines) for _ in range(10)]
    columns, rows = map(int, header[1][:2])
    integers = sum(map(int, header[6][:2]))  # they come last
    model = highspy.HighsLp()
    costs, constants = np.zeros(columns), np.zeros(rows)
    entries: list[list[tuple[int, float]]] = [[] for _ in range(rows)]
    limits = np.zeros((2, rows))
    for head, *rest in lines:
        kind, number = head[0], int(head[1:] or 0)
        if kind == "C":
            constants[number] = float(next(lines)[0][1:])
        elif kind == "O":
            model.offset_ = float(next(lines)[0][1:])
            model.sense_ = (
                highspy.ObjSense.kMaximize if rest[0] == "1" else highspy.ObjSense.kMinimize
            )
        elif kind == "r":
            limits = _limits(lines, rows)
        elif kind == "b":
            model.col_lower_, model.col_upper_ = _limits(lines, columns)
        else:
            body = [next(lines) for _ in range(int(rest[0]) if kind in "JGS" else number)]
            if kind == "J":
                entries[number] = [(int(column), float(value)) for column, value in body]
            for column, value in body if kind == "G" else ():
                costs[int(column)] = float(value)
    model.num_col_, model.num_row_, model.col_cost_ = columns, rows, costs
    model.row_lower_, model.row_upper_ = limits - constants
    kinds = highspy.HighsVarType
    model.integrality_ = [kinds.kContinuous] * (columns - integers) + [kinds.kInteger] * integers
    matrix = model.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_ = np.cumsum([0, *map(len, entries)])
    matrix.index_ = [column for row in entries for column, _ in row]
    matrix.value_ = [value for row in entries for _, value in row]
    return model


def _limits(lines: Iterator[list[str]], count: int) -> np.ndarray:
    """Each line is a kind and its numbers: both ends, at most, at least, free, or equal to."""
    found = np.tile([[-math.inf], [math.inf]], count)
    for index in range(count):
        kind, *numbers = next(lines)
        if kind in "024":
            found[0, index] = float(numbers[0])
        if kind in "014":
            found[1, index] = float(numbers[-1])
    return found
