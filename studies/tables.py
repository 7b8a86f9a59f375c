"""What every study's tables share."""

import os
import platform
import re
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from pyomo_switch._pyomo.solvers import list_solvers


def markdown(header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    names = list(header)
    lines = [names, ["---"] * len(names), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def gap(cost: float, bound: float | None) -> str:
    return (
        "none"
        if bound is None
        else f"{100 * (cost - bound) / abs(cost):.2g}%".replace("1e+02", "100")
    )


def machine() -> str:
    """One sentence on the hardware and the versions that a timed figure comes from."""
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", details.read_text()) if details.exists() else None
    packages = ("pyomo-switch", "Pyomo", "CasADi", "PySCIPOpt", "NumPy", "Numba")
    versions = [f"{name} {version(name)}" for name in packages]
    versions += [f"{each.name} {each.version}" for each in list_solvers() if each.available]
    return (
        f"Measured on {os.cpu_count()} cores of {model[1] if model else platform.machine()}, with "
        f"Python {platform.python_version()}, {', '.join(versions)}."
    )
