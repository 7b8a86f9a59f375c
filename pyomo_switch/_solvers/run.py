"""One solve: write the model, run the solver in a child process, judge what it says."""

import dataclasses
import math
import re
import sys
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from pyomo_switch._budget import Budget, OutOfTime, interrupted, progress
from pyomo_switch._errors import InputError, shown
from pyomo_switch._solvers import children
from pyomo_switch._solvers.discovery import OWN_SOLVERS, find_executable, find_solver, is_global
from pyomo_switch._solvers.installed import environment
from pyomo_switch._solvers.outcome import Job, Outcome, Reply, Stop
from pyomo_switch._solvers.settings import PLAIN_BONMIN

if TYPE_CHECKING:
    from pyomo_switch._solvers.nl import NLModel

# Global solvers prune with absolute tolerances, so a bound is weakened by this much of
# max(1, |bound|). They are asked for a share of the gap, which leaves room for it.
_BOUND_MARGIN = 1e-5
_GAP_SHARE = 0.5


def warm_up(name: str) -> None:
    """Let the process that will run this solver start while its model is being built."""
    if name in OWN_SOLVERS:
        children.prepare()


def run_solver(
    model: Any,
    name: str,
    budget: Budget,
    *,
    gap: float = 1e-4,
    warm_start: bool = False,
    options: Mapping[str, object] | None = None,
    tee: bool = False,
) -> Outcome:
    """Solve `model` within `budget`, and load the point that comes back, if any.

    Ipopt and Bonmin start from the variables' values; `warm_start` offers them to SCIP as an
    incumbent. `tee` shows the solver's log on standard error. A missing solver raises
    SolverError; a model or option that it cannot take raises InputError; a crash is
    `Stop.FAILED`.
    """
    show = sys.stderr.write if tee else None
    if name not in OWN_SOLVERS:
        from pyomo_switch._solvers.passthrough import run_pyomo_solver

        return run_pyomo_solver(model, name, budget, dict(options or {}), tee)
    written, reply = ask_solver(
        model, name, budget, gap, options or {}, show, warm_start=warm_start, precise=True
    )
    has_point = False
    if written and reply.values is not None and reply.stop not in (Stop.INFEASIBLE, Stop.UNBOUNDED):
        for variable, value in written.unscaled_values(reply.values):
            variable.set_value(value, skip_validation=True)
        has_point = True
    return Outcome(
        stop=reply.stop,
        has_point=has_point,
        bound=_proved_bound(written, reply) if written and is_global(name) else None,
        proved_infeasible=is_global(name) and reply.stop is Stop.INFEASIBLE,
        message=reply.message,
    )


def ask_solver(
    model: Any,
    name: str,
    budget: Budget,
    gap: float,
    options: Mapping[str, object],
    show: Callable[[str], object] | None,
    *,
    warm_start: bool = False,
    precise: bool = False,
) -> "tuple[NLModel | None, Reply]":
    """The model as written, and the solver's reply. The model itself is not changed."""
    from pyomo_switch._solvers import nl

    find_solver(name)
    executable = find_executable(name)
    plain_options = {_option_name(k): _option_value(k, v) for k, v in options.items()}
    children.prepare()  # a new child starts up while the model is written
    try:
        written = nl.write_nl(model, name, executable is not None, budget)
    except nl.ContradictionError as error:
        return None, Reply(Stop.INFEASIBLE, str(error))
    except OutOfTime:
        return None, _after_ctrl_c(Reply(Stop.LIMIT, f"no time was left to start {name}"))
    if not written.variables:
        return written, _constant_reply(model, written)
    job = Job(
        solver=name,
        executable=executable,
        environment=environment(written.libraries) if executable else None,
        maximize=written.maximize,
        seconds=budget.remaining,
        gap=_GAP_SHARE * gap,
        start=written.start() if warm_start else None,
        options=plain_options,
        verbose=show is not None,
        precise=precise,
    )
    reply = children.run_job(job, written.text, budget, show)
    if name == "bonmin" and reply.stop is Stop.FAILED and not budget.expired:
        progress.info("bonmin failed; trying again with its plainest settings")
        job = dataclasses.replace(job, seconds=budget.remaining, options=PLAIN_BONMIN | job.options)
        reply = children.run_job(job, written.text, budget, show)
    reply = _after_ctrl_c(reply)
    if reply.values is not None and not all(map(math.isfinite, reply.values)):
        stop = Stop.FAILED if reply.stop is Stop.CONVERGED else reply.stop
        reply = dataclasses.replace(reply, stop=stop, values=None, duals=None)
    return written, reply


def _after_ctrl_c(reply: Reply) -> Reply:
    if not interrupted():
        return reply
    children.close_idle()
    return dataclasses.replace(reply, stop=Stop.INTERRUPTED) if reply.stop is Stop.LIMIT else reply


def _constant_reply(model: Any, written: "NLModel") -> Reply:
    """With every variable fixed or unused there is nothing to solve."""
    from pyomo.environ import Objective
    from pyomo.repn import generate_standard_repn

    objectives = model.component_data_objects(Objective, active=True)
    cost = sum(generate_standard_repn(objective.expr).constant for objective in objectives)
    return Reply(Stop.CONVERGED, "no variable is free", [], [], cost * written.objective_scale)


def _proved_bound(written: "NLModel", reply: Reply) -> float | None:
    if reply.bound is None or reply.stop in (Stop.INFEASIBLE, Stop.UNBOUNDED, Stop.FAILED):
        return None
    margin = _BOUND_MARGIN * max(1.0, abs(reply.bound))
    return (reply.bound + (margin if written.maximize else -margin)) / written.objective_scale


def _option_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[\w./-]+", name, re.ASCII):
        raise InputError(f"{shown(name)} is not the name of a solver option")
    return name


def _option_value(name: str, value: object) -> object:
    """Plain Python values, which the child can read and an options file can hold."""
    if isinstance(value, bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and not math.isnan(value):
        return float(value)
    if isinstance(value, str) and re.fullmatch(r'[^\s"#]+', value):
        return str(value)
    raise InputError(f"the solver option {name} must be a number or one word, not {shown(value)}")
