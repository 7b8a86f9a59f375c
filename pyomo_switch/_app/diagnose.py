"""`solve --diagnose`: IDAES's model diagnostics, as far as they go without its binaries.

They run in a process of their own, since importing idaes edits PATH, makes a folder in the
user's home and reconfigures logging.
"""

import contextlib
import io
import math
import os
import pickle
import queue
import tempfile
import types
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from pyomo_switch._budget import Budget, interrupted, progress
from pyomo_switch._processes.pool import Child
from pyomo_switch._processes.server import Server

_SECONDS = 60.0
_LINES = 8  # of each list
_FAILED = "The diagnostics failed:"


def diagnose(model: Any) -> str:
    """A report on what may trouble a solver in `model`, at its current values."""
    budget = Budget(_SECONDS)
    progress.info("diagnosing")
    _WithoutRules(pickled := io.BytesIO()).dump(model)
    with (
        tempfile.TemporaryDirectory(prefix="pyomo-switch-") as folder,
        contextlib.closing(Child(__name__)) as child,
    ):
        child.tell((pickled.getvalue(), folder))
        report = ""
        while not budget.expired:
            with contextlib.suppress(queue.Empty):
                text, is_last = child.inbox.get(timeout=0.1) or (f"{_FAILED} they crashed.", True)
                report += text
                if is_last:
                    return report.strip()
    why = "by Ctrl-C" if interrupted() else f"after {_SECONDS:g} s; try fewer steps"
    return f"{report}The diagnostics were stopped {why}."


class _WithoutRules(pickle.Pickler):
    """A built model has no more need of its rules, which are often lambdas."""

    def reducer_override(self, obj: Any) -> Any:
        is_function = isinstance(obj, types.FunctionType | types.MethodType)
        if is_function and ("<" in obj.__qualname__ or not obj.__module__.startswith(_LIBRARIES)):
            return type(None), ()
        return NotImplemented


_LIBRARIES = ("pyomo.", "numpy", "copyreg")


class _Diagnostics(Server):
    def work(self) -> None:
        """Tells each section as it is ready, so that a time-out keeps the first."""
        pickled, folder = self.jobs.get()
        os.chdir(folder)
        os.environ["IDAES_DATA"] = os.path.join(folder, "idaes")
        try:
            for title, lines in _sections(pickle.loads(pickled)):
                if lines:
                    more = [f"... and {len(lines) - _LINES} more"] * (len(lines) > _LINES)
                    body = "".join(f"  {line[:200]}\n" for line in lines[:_LINES] + more)
                    self.tell((f"{title}\n{body}\n", False))
            self.tell(("", True))
        except Exception as error:
            self.tell((f"{_FAILED} {type(error).__name__}: {error}", True))


def serve(parent: int) -> NoReturn:
    _Diagnostics().run(parent)


def _sections(model: Any) -> Iterator[tuple[str, list[str]]]:
    import pyomo.environ as pyo
    from idaes.core.util import DiagnosticsToolbox
    from idaes.core.util import model_statistics as statistics

    from pyomo_switch._pyomo.formulation.inspection import free_variables
    from pyomo_switch._user_models.feasibility import evaluate

    toolbox = DiagnosticsToolbox(model)
    free = free_variables(model)
    sizes = (
        f"{len(free)} free variables ({sum(v.is_integer() for v in free)} integer), "
        f"{statistics.number_activated_equalities(model)} equations, "
        f"{statistics.number_activated_inequalities(model)} inequalities, "
        f"{statistics.degrees_of_freedom(model)} degrees of freedom"
    )
    yield "IDAES diagnostics of the Pyomo model", [sizes]
    rows = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    yield (
        "Undefined at the starting point, where a local solver stops at once:",
        [r.name for r in rows if not math.isfinite(evaluate(getattr(r, "body", r)))],
    )
    yield (
        "Possible evaluation errors; bound the variables in them:",
        _listed(toolbox.display_potential_evaluation_errors),
    )
    # Those that stand for a max or a soft constraint follow from the rest: no user can bound them.
    kinks = model.component("kink")
    yield (
        "Without two finite bounds, which global solvers need:",
        [v.name for v in free if None in v.bounds and v.parent_component() is not kinks],
    )
    yield (
        "Very large or very small at the start; rescale them:",
        [f"{v.name} = {v.value:.3g}" for v in free if v.value and not 1e-8 < abs(v.value) < 1e6],
    )
    yield (
        "Outside their bounds at the start:",
        [f"{v.name} = {v.value:.6g}, bounds {v.bounds}" for v in free if _outside(v)],
    )
    # An under-determined part is no fault here: it is what there is to decide.
    surplus = [row.name for part in toolbox.get_dulmage_mendelsohn_partition()[3] for row in part]
    yield (
        "Structure (Dulmage-Mendelsohn):",
        [f"over-determined: {name}" for name in surplus]
        or ["no set of equations is over-determined"],
    )
    yield "Bound propagation:", [_propagated(model)]


def _outside(variable: Any) -> bool:
    value, (low, high) = variable.value, variable.bounds
    if value is None:
        return False
    return (low is not None and value < low - 1e-8) or (high is not None and value > high + 1e-8)


def _listed(display: Callable[..., None]) -> list[str]:
    """The entries of one of the toolbox's displays, without its frame."""
    stream = io.StringIO()
    display(stream=stream)
    lines = stream.getvalue().splitlines()
    return [line.strip() for line in lines if line.startswith("    ") and ": " in line]


def _propagated(model: Any) -> str:
    from pyomo.common.errors import InfeasibleConstraintException
    from pyomo.contrib.fbbt.fbbt import fbbt

    try:
        fbbt(model, max_iter=3)
    except InfeasibleConstraintException as error:
        return f"the constraints cannot all hold. {error}"
    except (ArithmeticError, ValueError) as error:
        return f"not finished: {error}"
    return "no contradiction found"
