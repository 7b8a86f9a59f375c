"""`compare`: problems by methods by solvers, as a table, a CSV file and a report."""

import copy
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pyomo_switch._app.comparison.grid import plan_runs
from pyomo_switch._app.comparison.rows import Row, tabulate
from pyomo_switch._app.comparison.store import Saved, Store
from pyomo_switch._app.comparison.sweep import sweep
from pyomo_switch._app.files.load import load
from pyomo_switch._app.reports.sheets import write_csv
from pyomo_switch._budget import stop_on_ctrl_c
from pyomo_switch._errors import InputError, shown
from pyomo_switch._output import Pathlike, write_whole
from pyomo_switch._problem import Problem, arrays

_NUMBERS = (
    "weight",
    "cost",
    "lower_bound",
    "upper_bound",
    "gap",
    "excess",
    "fractionality",
    "seconds",
)
_SIZES = ("steps", "modes", "states")  # a Pyomo model has none


class Comparison:
    """What `compare` returns: one row for each run. docs/comparing.md describes the columns."""

    def __init__(self, runs: list[Saved]) -> None:
        self._runs, self._rows = runs, tabulate(runs)

    @property
    def table(self) -> Any:
        """A pandas DataFrame."""
        import pandas as pd

        frame = pd.DataFrame(self.to_dict()["runs"])
        counts = ["switches", *(name for name in _SIZES if frame[name].isna().any())]
        return frame.astype(dict.fromkeys(_NUMBERS, "float64") | dict.fromkeys(counts, "Int64"))

    def to_dict(self) -> dict[str, Any]:
        """Plain Python values, as `--json` prints them."""
        return {"runs": copy.deepcopy(self._rows)}

    def to_csv(self, path: Pathlike) -> None:
        names = dict.fromkeys(name for row in self._rows for name in row["switch_values"])
        rows = [_flat(row, names) for row in self._rows]
        write_csv(path, [list(rows[0]), *(list(row.values()) for row in rows)])

    def to_html(self, path: Pathlike) -> None:
        """One self-contained page: the table, performance profiles, schedules, trajectories."""
        from pyomo_switch._app.reports.page import render_page

        write_whole(path, render_page(self._rows, self._runs).encode(errors="backslashreplace"))

    def __repr__(self) -> str:
        return self._brief().to_string(index=False, max_rows=60)

    def _repr_html_(self) -> str:
        return self._brief()._repr_html_()

    def _brief(self) -> Any:
        return self.table[["problem", "label", "status", "cost", "gap", "switches", "seconds"]]


def _flat(row: Row, switch_names: Iterable[str]) -> Row:
    """Lists become text, and each switch gets a column."""
    lists = {"schedule": row["schedule"] or (), "broken": row["broken"]}
    lists |= {f"switches.{name}": row["switch_values"].get(name, ()) for name in switch_names}
    cells = {title: cell for title, cell in row.items() if title != "switch_values"}
    return cells | {title: "|".join(map(str, entries)) for title, entries in lists.items()}


def compare(
    problems: Any = None,
    *,
    methods: Any = None,
    solvers: Any = None,
    weights: Any = None,
    penalties: Any = None,
    roundings: Any = None,
    store: Pathlike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Comparison:
    """Solve each problem in each way. A missing or crashed solver is a row that says so.

    problems: Problems, paths, bundled models' names or Pyomo models; one, a list, or a dict that
        names them. A Pyomo model is solved by `solve_model`, on a copy.
    methods: by default "auto", "minlp" and "relaxed". "minlp:scip" names its own solver.
    solvers: each goes to the methods that it serves.
    weights, penalties, roundings: for the method "relaxed".
    store: a folder in which each run is saved as it ends. Runs found there are not made again.
        With no problems, all that it holds is returned.
    jobs: the number of local processes; by default one per core, as memory allows.
    scheduler: the address of a Dask scheduler, to run on its cluster instead.
    options: those of `solve`, such as time_limit, for every run.

    Ctrl-C returns at once; the runs that had not ended have the status "interrupted".
    """
    axes = {"methods": methods, "solvers": solvers, "weights": weights}
    axes |= {"penalties": penalties, "roundings": roundings}
    if problems is None and store is not None:
        if options or any(axis is not None for axis in axes.values()):
            raise InputError("problems: found none to apply the options to; name at least one.")
        return Comparison(Store(store).everything())
    if jobs is not None and scheduler is not None:
        raise InputError("jobs: a cluster's workers set it; leave it out, or the scheduler.")
    jobs = None if jobs is None else arrays.whole(jobs, "jobs", 1, 1024)
    loaded = {
        name: each if isinstance(each, Problem) or _is_model(each) else load(each)
        for name, each in named_problems(problems).items()
    }
    runs = plan_runs(loaded, axes, options)
    with stop_on_ctrl_c():
        return Comparison(sweep(runs, None if store is None else Store(store), jobs, scheduler))


def _is_model(given: Any) -> bool:
    """Asked without importing Pyomo."""
    return hasattr(given, "component_data_objects")


def named_problems(problems: Any) -> dict[str, Any]:
    """Each as given. A file goes by its stem, or by its path where two stems are equal.

    A Pyomo model goes by its name, if it has one to itself.
    """
    if isinstance(problems, Problem | str | os.PathLike) or _is_model(problems):
        problems = [problems]
    if not isinstance(problems, Iterable) or not (given := list(problems)):
        raise InputError(f"problems: found {shown(problems)}; expected at least one problem.")
    if isinstance(problems, Mapping):
        pairs = [(arrays.name(str(name), "problems"), each) for name, each in problems.items()]
        if len(dict(pairs)) < len(pairs):
            raise InputError("problems: found a name twice; expected each once.")
    else:
        paths = {os.fspath(each) for each in given if isinstance(each, str | os.PathLike)}
        stems = Counter(Path(path).stem for path in paths)
        stems.update(each.name for each in given if _is_model(each))
        pairs = []
        for number, each in enumerate(given, start=1):
            path = os.fspath(each) if isinstance(each, str | os.PathLike) else None
            short = path and stems[Path(path).stem] == 1 and Path(path).stem
            if _is_model(each) and stems[each.name] == 1 and each.name != "unknown":
                short = each.name
            pairs.append((short or path or f"problem {number}", each))
    return dict(pairs)
