"""Optimal control of switched systems: choose one of N modes at each time step.

Everything public is named here. Names load on first use, so that importing the package is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pyomo_switch import _plugins  # registers with Pyomo, once that is imported

if TYPE_CHECKING:
    from pyomo_switch._app.files.load import load
    from pyomo_switch._app.reports.comparison import compare
    from pyomo_switch._errors import InputError, NoScheduleError, SolverError, SwitchError
    from pyomo_switch._methods.build import build_model
    from pyomo_switch._methods.result import Result, Status
    from pyomo_switch._methods.solve import solve
    from pyomo_switch._mpc import Controller, mpc
    from pyomo_switch._plugins import register_solvers
    from pyomo_switch._problem import (
        Constraint,
        Cost,
        Horizon,
        Mode,
        Problem,
        Relaxation,
        Switch,
        Switching,
    )
    from pyomo_switch._pyomo.formulation.dae import switching_block
    from pyomo_switch._user_models.solve import solve_model
    from pyomo_switch._user_models.verify import verify_model
    from pyomo_switch._verification.report import Verdict
    from pyomo_switch._verification.verify import verify

_HOMES = {
    "Constraint": "_problem",
    "Controller": "_mpc",
    "Cost": "_problem",
    "Horizon": "_problem",
    "InputError": "_errors",
    "Mode": "_problem",
    "NoScheduleError": "_errors",
    "Problem": "_problem",
    "Relaxation": "_problem",
    "Result": "_methods.result",
    "SolverError": "_errors",
    "Status": "_methods.result",
    "Switch": "_problem",
    "SwitchError": "_errors",
    "Switching": "_problem",
    "Verdict": "_verification.report",
    "build_model": "_methods.build",
    "compare": "_app.reports.comparison",
    "load": "_app.files.load",
    "mpc": "_mpc",
    "register_solvers": "_plugins",
    "solve": "_methods.solve",
    "solve_model": "_user_models.solve",
    "switching_block": "_pyomo.formulation.dae",
    "verify": "_verification.verify",
    "verify_model": "_user_models.verify",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("pyomo-switch")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
