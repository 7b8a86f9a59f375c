"""The names under which Pyomo's two solver factories know our Ipopt and Bonmin.

Importing `pyomo.environ` imports this module, so nothing that it needs may import `pyomo.environ`.
"""

import shutil
from typing import Any

from pyomo.common import Executable
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacySolverFactory

from pyomo_switch._pyomo.solvers.contrib_interface import Bonmin, Ipopt
from pyomo_switch._pyomo.solvers.executables import first_that_starts
from pyomo_switch._pyomo.solvers.legacy_interface import LegacyInterface


def register_own_names() -> None:
    for solver in (Ipopt, Bonmin):
        _register(f"switch.{solver._engine}", solver)


def register_plain_names() -> list[str]:
    taken = []
    for solver in (Ipopt, Bonmin):
        if not _pyomo_can_run(solver._engine):
            # A class carries the one name under which it was registered.
            _register(solver._engine, type(solver.__name__, (solver,), {"__doc__": solver.__doc__}))
            taken.append(solver._engine)
    if "ipopt" in taken:  # Pyomo's second name for it, which IDAES's initializers use
        LegacySolverFactory.register("ipopt_v2", Ipopt.__doc__)(
            LegacySolverFactory.get_class("ipopt")
        )
    return taken


def _register(name: str, solver: Any) -> None:
    legacy = type(f"Legacy{solver.__name__}", (LegacyInterface, solver), {"_modern": solver})
    SolverFactory.register(name, doc=solver.__doc__)(solver, legacy)


def _pyomo_can_run(name: str) -> bool:
    """Pyomo has an interface for Ipopt, and looks for any other AMPL solver on PATH."""
    if name == "ipopt":
        Executable(name).rehash()
    path = Executable(name).path() if name == "ipopt" else shutil.which(name)
    return first_that_starts([path]).path is not None
