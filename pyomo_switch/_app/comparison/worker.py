"""The process in which runs are solved. It ends when its parent closes the pipe, or dies."""

import contextlib
import functools
import os
import pickle
import platform
import signal
import time
from importlib.metadata import version
from typing import Any

from pyomo_switch._errors import InputError, SolverError
from pyomo_switch._processes.server import Server

_GRACE_SECONDS = 2.0
_PACKAGES = ("pyomo-switch", "pyomo", "numpy", "scipy", "numba")


class _Worker(Server):
    def work(self) -> None:
        if (job := self.jobs.get()) is None:
            raise KeyboardInterrupt
        self.tell(_attempt(job))

    def clean_up(self) -> None:
        self.jobs.put(None)  # a signal from this thread does not wake one that waits
        signal.raise_signal(signal.SIGINT)  # so that a solve stops its solver and tidies up
        time.sleep(_GRACE_SECONDS)


def serve(parent: int) -> None:
    worker = _Worker()
    os.dup2(2, 1)  # a verbose sweep shows what libraries print
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        worker.run(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def no_result(status: str, message: str) -> dict[str, Any]:
    return {"status": status, "message": message, "result": None, "versions": {}}


def _attempt(job: bytes) -> dict[str, Any]:
    from pyomo_switch._pyomo.solvers import find_solver

    versions = dict(_versions())
    try:
        problem, options = pickle.loads(job)
        if options.solver:
            try:
                solver = find_solver("ipopt" if options.solver == "dca" else options.solver)
            except SolverError as error:
                return no_result("missing", str(error)) | {"versions": versions}
            versions[solver.name] = solver.version or "unknown"
        result = _solve(problem, options).to_dict()
        answer = {"status": result["status"], "message": " ".join(result["warnings"])}
        answer["result"] = result
    except InputError as error:
        answer = no_result("refused", str(error))
    except SolverError as error:
        answer = no_result("failed", str(error))
    except Exception as error:
        answer = no_result("failed", f"{type(error).__name__}: {error}")
    return answer | {"versions": versions}


def _solve(problem: Any, options: Any) -> Any:
    from pyomo_switch._app.comparison.grid import PackedModel
    from pyomo_switch._methods.solve import solve

    if isinstance(problem, PackedModel):
        from pyomo_switch._user_models.solve import solve_model

        _warm_up_on_a_model(options.method, options.solver)
        return solve_model(pickle.loads(problem.pickled), **problem.arguments)
    _warm_up(options.method, options.solver)
    return solve(problem, **vars(options))


@functools.cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


@functools.cache
def _warm_up(method: str, solver: str | None) -> None:
    """Solve a tiny problem, so that imports and a solver's start are not timed in a run."""
    from pyomo_switch._methods.solve import solve
    from pyomo_switch._problem import Problem

    tiny = Problem.linear([[[-1.0]], [[-2.0]]], x0=[1.0], steps=2, dt=0.1, weight=1.0)
    with contextlib.suppress(InputError, SolverError):
        solve(tiny, method, solver=solver, time_limit=10)
    if method == "auto":  # it turns to the relaxation only on harder problems
        _warm_up("relaxed", None)


@functools.cache
def _warm_up_on_a_model(method: str, solver: str | None) -> None:
    import pyomo.environ as pyo

    from pyomo_switch._user_models.solve import solve_model

    tiny = pyo.ConcreteModel()
    tiny.u = pyo.Var(domain=pyo.Binary)
    tiny.cost = pyo.Objective(expr=tiny.u if solver == "highs" else (tiny.u + 1) ** 2)
    with contextlib.suppress(InputError, SolverError):
        solve_model(tiny, method, solver=solver, time_limit=10)
