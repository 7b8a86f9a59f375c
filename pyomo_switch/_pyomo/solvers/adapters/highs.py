"""HiGHS through highspy, on the linear part of the .nl format. Runs in the child process."""

import math
from pathlib import Path

import highspy
import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._pyomo.solvers.control import Control
from pyomo_switch._pyomo.solvers.default_options import solver_options
from pyomo_switch._pyomo.solvers.nl_reader import Program, read_nl
from pyomo_switch._pyomo.solvers.outcome import MODEL_FILE, Job, Reply, Stop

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


def solve(job: Job, control: Control) -> Reply:
    program = read_nl(Path(MODEL_FILE).read_text(encoding="utf-8"))
    highs, model = highspy.Highs(), _as_lp(program, job.maximize)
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
    return Reply(
        stop=stop,
        message=f"highs: {highs.modelStatusToString(status).lower()}",
        values=list(highs.getSolution().col_value) if feasible else None,
        bound=bound if math.isfinite(bound) else None,
    )


def _as_lp(program: Program, maximize: bool) -> highspy.HighsLp:
    model, kinds = highspy.HighsLp(), highspy.HighsVarType
    columns, integers = len(program.bounds), program.linear_integers
    model.num_col_, model.num_row_ = columns, len(program.rows)
    costs = dict(program.objective.linear)
    model.col_cost_ = np.array([costs.get(column, 0.0) for column in range(columns)])
    model.offset_ = program.objective.constant
    model.sense_ = highspy.ObjSense.kMaximize if maximize else highspy.ObjSense.kMinimize
    model.col_lower_, model.col_upper_ = np.array(program.bounds).T
    constants = [row.constant for row in program.rows]
    model.row_lower_, model.row_upper_ = np.reshape(program.limits, (-1, 2)).T - constants
    model.integrality_ = [kinds.kContinuous] * (columns - integers) + [kinds.kInteger] * integers
    matrix = model.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_ = np.cumsum([0, *(len(row.linear) for row in program.rows)])
    matrix.index_ = [column for row in program.rows for column, _ in row.linear]
    matrix.value_ = [value for row in program.rows for _, value in row.linear]
    return model
