"""Which solvers there are, where from, and how to get the rest."""

import functools
import importlib.util
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from pyomo_switch._errors import SolverError
from pyomo_switch._pyomo.solvers.executables import first_that_starts, search_executable
from pyomo_switch._pyomo.solvers.outcome import OWN_SOLVERS

_EXTENSIONS = "run `idaes get-extensions`, or put the executable on PATH"
_LIBRARY = {"ipopt": "casadi", "bonmin": "casadi", "scip": "pyscipopt", "highs": "highspy"}
_PROVES = {
    "ipopt": "nothing: a local optimum",
    "bonmin": "nothing: a heuristic on nonconvex models",
    "couenne": "global optimum, bounds, infeasibility",
    "scip": "global optimum, bounds, infeasibility",
    "highs": "the same, for linear models",
}
_REMEDY = {
    "ipopt": f"run `pip install casadi`, or {_EXTENSIONS}",
    "bonmin": f"run `pip install casadi`, or {_EXTENSIONS}",
    "couenne": f"{_EXTENSIONS}; scip proves the same and is installed with this package",
    "scip": "run `pip install pyscipopt`",
    "highs": "run `pip install highspy`",
}


@dataclass(frozen=True)
class SolverInfo:
    """One solver. `source` is an executable's path, or the package that holds its library."""

    name: str
    available: bool
    source: str
    version: str | None
    proves: str
    remedy: str


def is_global(name: str) -> bool:
    """Whether this solver's bounds and claims of infeasibility are trusted."""
    return name in ("scip", "couenne", "highs")


def list_solvers() -> list[SolverInfo]:
    """The solvers that this package drives itself, present or not."""
    return [_describe(name) for name in OWN_SOLVERS]


def find_solver(name: str) -> SolverInfo:
    """The solver of this name, or a SolverError that says how to get it."""
    if name not in OWN_SOLVERS:
        from pyomo_switch._pyomo.solvers.other_solvers import open_pyomo_solver

        open_pyomo_solver(name)
        return SolverInfo(name, True, "Pyomo", None, "nothing: its bounds are not used", "")
    info = _describe(name)
    if not info.available:
        state = "cannot start" if search_executable(name).broken else "was not found"
        raise SolverError(f"the solver {name} {state}. To get it, {info.remedy}.")
    return info


def find_executable(name: str) -> str | None:
    """The first executable that starts, on PATH or in the IDAES bin folder."""
    return search_executable(name).path


def describe_executable(name: str, path: str) -> SolverInfo:
    """The executable that a user has named. No other stands in for it."""
    found = first_that_starts([shutil.which(path)])
    if found.path is None:
        cause = "; ".join(found.broken) or f"{path} is no executable"
        raise SolverError(f"{cause}. Name another {name}, or leave out `executable`.")
    return SolverInfo(name, True, found.path, _version_in(found.version_text), _PROVES[name], "")


def _describe(name: str) -> SolverInfo:
    found = search_executable(name)
    passed_over = "; ".join(found.broken)
    if found.path:
        source, version = found.path, _version_in(found.version_text)
    elif library := _find_library(name):
        source, version = library
        source += f" ({passed_over})" if passed_over else ""
    else:
        source, version = "", None
    repair = f"repair its executable ({passed_over}), or " if passed_over else ""
    return SolverInfo(name, bool(source), source, version, _PROVES[name], repair + _REMEDY[name])


@functools.cache
def _find_library(name: str) -> tuple[str, str | None] | None:
    """The package that holds the solver and the solver's version, without loading either."""
    spec = importlib.util.find_spec(_LIBRARY[name]) if name in _LIBRARY else None
    if spec is None or spec.origin is None:
        return None
    from importlib.metadata import version

    folder = Path(spec.origin).parent
    if name == "highs":
        return f"highspy {version('highspy')}", _version_in(version("highspy"))
    if name == "scip":
        # The wheel's copy of SCIP carries its version in its file name.
        copies = [*folder.parent.glob("pyscipopt.libs/libscip*"), *folder.glob(".dylibs/libscip*")]
        found = re.search(r"\.(\d+(\.\d+)+)", copies[0].name) if copies else None
        return f"PySCIPOpt {version('pyscipopt')}", found[1] if found else None
    if not any(folder.glob(f"*casadi_nlpsol_{name}*")):
        return None
    described = folder / "pkgconfig" / f"{name}.pc"
    text = described.read_text(errors="replace") if described.is_file() else ""
    return f"CasADi {version('casadi')}", _version_in(text.partition("Version:")[2])


def _version_in(text: str) -> str | None:
    found = re.search(r"\d+(\.\d+)+", text)
    return found[0] if found else None
