"""One solve: write the model, run the solver in a child process, judge what it says."""

import contextlib
import dataclasses
import functools
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from pyomo_switch._budget import Budget, OutOfTime, interrupted, progress
from pyomo_switch._processes import pool
from pyomo_switch._pyomo.solvers.child_job import SERVER, run_job
from pyomo_switch._pyomo.solvers.default_options import HUGE_BOUND, PLAIN_BONMIN, STEADY_BARRIER
from pyomo_switch._pyomo.solvers.discovery import find_executable, find_solver, is_global
from pyomo_switch._pyomo.solvers.executables import environment
from pyomo_switch._pyomo.solvers.outcome import OWN_SOLVERS, Job, Outcome, Reply, Stop
from pyomo_switch._pyomo.solvers.turns import pyomo_turn
from pyomo_switch._pyomo.solvers.user_options import HALT, layers, read_options

if TYPE_CHECKING:
    from pyomo_switch._pyomo.solvers.lost_numbers import LostNumbers
    from pyomo_switch._pyomo.solvers.written import Written

# Global solvers prune with absolute tolerances, so a bound is weakened by this much of
# max(1, |bound|). They are asked for a share of the gap, which leaves room for it.
_BOUND_MARGIN = 1e-5
_GAP_SHARE = 0.5


def warm_up(name: str) -> None:
    """Let the process that will run this solver start while its model is being built."""
    if name in OWN_SOLVERS:
        pool.prepare(SERVER)


@pyomo_turn()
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
        from pyomo_switch._pyomo.solvers.other_solvers import run_pyomo_solver

        return run_pyomo_solver(model, name, budget, dict(options or {}), tee)
    guards: list[LostNumbers] = []

    def guard(written: "Written") -> None:
        from pyomo_switch._pyomo.solvers.lost_numbers import LostNumbers
        from pyomo_switch._pyomo.solvers.nl import NLModel

        if is_global(name):
            assert isinstance(written, NLModel)
            guards.append(LostNumbers(written, options or {}))

    ask = functools.partial(
        ask_solver, model, name, budget, gap, options or {}, show, precise=True, meanwhile=guard
    )
    written, reply = ask(warm_start=warm_start)
    if reply.stop is Stop.UNBOUNDED and is_global(name):
        # They say so of a relaxation, before they know of any point. With no cost, they must look.
        with _without_objective(model):
            plain, found = ask()
        if found.stop is Stop.INFEASIBLE:
            written, reply = plain, found
    has_point = False
    if written and reply.values is not None and reply.stop not in (Stop.INFEASIBLE, Stop.UNBOUNDED):
        for variable, value in written.unscaled_values(reply.values):
            variable.set_value(value, skip_validation=True)
        has_point = True
    outcome = Outcome(reply.stop, has_point, message=reply.message)
    return _with_proof(outcome, name, written, reply, guards) if is_global(name) else outcome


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
    executable: str | None = None,
    writer: Mapping[str, Any] | None = None,
    meanwhile: "Callable[[Written], object]" = lambda _: None,
) -> "tuple[Written | None, Reply]":
    """The model as written, and the solver's reply. The model itself is not changed.

    `executable` is used in place of what would be found. With `writer`, settings of Pyomo's
    NLWriter, even a library gets a .nl file.
    `meanwhile` is called while the solver runs, so that it takes none of the solver's time.
    """
    from pyomo_switch._pyomo.solvers import multipliers, nl
    from pyomo_switch._pyomo.solvers.patterns.reading import as_patterns

    if executable is None:
        find_solver(name)
        executable = find_executable(name)
    users, defaults = layers(options)
    plain_options = read_options(name, users)
    pool.prepare(SERVER)  # a new child starts up while the model is written
    try:
        written: Written | None = None
        if name in ("ipopt", "bonmin") and executable is None and writer is None:
            written = as_patterns(model, name == "bonmin", budget)
        written = written or nl.write_nl(model, name, executable is not None, budget, writer)
    except nl.ContradictionError as error:
        return None, Reply(Stop.INFEASIBLE, str(error))
    except OutOfTime:
        return None, _after_ctrl_c(Reply(Stop.LIMIT, f"no time was left to start {name}"))
    if not written.variables:
        return written, _constant_reply(model, written)
    job = Job(
        solver=name,
        executable=executable,
        environment=environment([*written.libraries]) if executable else None,
        maximize=written.maximize,
        seconds=budget.remaining,
        gap=_GAP_SHARE * gap,
        start=written.start() if warm_start else None,
        defaults=defaults,
        options=plain_options,
        verbose=show is not None,
        precise=precise,
        multipliers=multipliers.warm_multipliers(model, written) if name == "ipopt" else None,
    )
    if name == "bonmin":
        reply = _run_bonmin(model, written, job, budget, show)
    else:
        reply = run_job(job, written.files, budget, show, lambda: meanwhile(written))
    reply = _after_ctrl_c(reply)
    if reply.values is not None and not all(map(math.isfinite, reply.values)):
        stop = Stop.FAILED if reply.stop is Stop.CONVERGED else reply.stop
        reply = dataclasses.replace(reply, stop=stop, values=None, multipliers=None)
    return written, reply


def _run_bonmin(
    model: Any, written: "Written", job: Job, budget: Budget, show: Callable[[str], object] | None
) -> Reply:
    """With a second try: it gives up if its first relaxation fails, and aborts on some models."""
    from pyomo_switch._pyomo.solvers.defined_start import defined_start

    def attempt(started: "Written", settings: dict[str, object]) -> Reply:
        changed = dataclasses.replace(
            job, seconds=budget.remaining, defaults=job.defaults | settings
        )
        return run_job(changed, started.files, budget, show)

    huge = any(abs(end or 0) >= HUGE_BOUND for v in written.variables for end in v.bounds)
    reply = attempt(written, STEADY_BARRIER if huge else {})
    if reply.stop is not Stop.FAILED or budget.expired or job.options.get(HALT) == "yes":
        return reply
    progress.info("bonmin failed; trying again with a safer start and its plainest settings")
    start = defined_start(model, written.variables, budget)
    reply = attempt(written.starting_at(start), PLAIN_BONMIN)
    if reply.stop is Stop.FAILED and job.options:  # it is silent on a missing linear solver
        doubt = f". Check that this build can honour the options {', '.join(job.options)}"
        return dataclasses.replace(reply, message=reply.message.rstrip(".") + doubt)
    return reply


def _after_ctrl_c(reply: Reply) -> Reply:
    if not interrupted():
        return reply
    pool.close_idle()
    return dataclasses.replace(reply, stop=Stop.INTERRUPTED) if reply.stop is Stop.LIMIT else reply


def _constant_reply(model: Any, written: "Written") -> Reply:
    """With every variable fixed or unused there is nothing to solve."""
    from pyomo.core import Objective
    from pyomo.repn import generate_standard_repn

    objectives = model.component_data_objects(Objective, active=True)
    cost = sum(generate_standard_repn(objective.expr).constant for objective in objectives)
    return Reply(Stop.CONVERGED, "no variable is free", [], bound=cost * written.objective_scale)


@contextlib.contextmanager
def _without_objective(model: Any) -> Iterator[None]:
    from pyomo.core import Objective

    with contextlib.ExitStack() as undo:
        for objective in list(model.component_data_objects(Objective, active=True)):
            undo.callback(objective.activate)
            objective.deactivate()
        yield


def _with_proof(
    outcome: Outcome,
    name: str,
    written: "Written | None",
    reply: Reply,
    guards: "list[LostNumbers]",
) -> Outcome:
    """Add what a global solver claims, unless it has lost numbers that matter."""
    infeasible = reply.stop is Stop.INFEASIBLE
    bound = None if infeasible or reply.stop in (Stop.UNBOUNDED, Stop.FAILED) else reply.bound
    margin = math.inf if bound is None else _BOUND_MARGIN * max(1.0, abs(bound))
    for lost in guards:
        if doubt := lost.in_rows or lost.in_objective(margin):
            return dataclasses.replace(outcome, doubt=f"No proof is taken from {name}: {doubt}.")
    if written and bound is not None:
        bound = (bound + (margin if written.maximize else -margin)) / written.objective_scale
    return dataclasses.replace(outcome, bound=bound, proved_infeasible=infeasible)
