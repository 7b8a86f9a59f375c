"""CSV files. A user's name is written so that a spreadsheet does not run it as a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from pyomo_switch._app.timeline import Timeline
from pyomo_switch._output import Pathlike, write_whole

# A spreadsheet runs a cell that starts so. Some split cells at a semicolon instead of a comma.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@＝＋－＠])')
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def write_csv(path: Pathlike, rows: Iterable[Sequence[Any]]) -> None:
    stream = io.StringIO()
    csv.writer(stream).writerows(map(_inert, row) for row in rows)
    text = stream.getvalue()
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    write_whole(path, text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))


def write_run(path: Pathlike, run: Any) -> None:
    """One row for each time point of a Result or a ClosedLoop.

    What holds on a step stands in the row where that begins, so the last row lacks it. A refined
    run has a row for each switching time too.
    """
    problem, refined = run._problem, getattr(run, "refined", None)
    timeline = Timeline(problem, len(run.schedule), refined.points if refined else None)
    modes, switches, inputs = (
        refined._from_each(refined.points) if refined else (run.schedule, run.switches, run.inputs)
    )
    named = dict(zip(problem.states, (refined or run).states.T.tolist(), strict=True))
    named |= dict(zip(problem.inputs, inputs.T.tolist(), strict=True)) | switches
    named |= {name: means.tolist() for name, means in timeline.series.items()}

    def titled(title: str, cells: Iterable[Any]) -> list[Any]:
        while title in named:  # the user's own name wins
            title += "_"
        return [title, *cells]

    columns = [
        titled("step", timeline.steps.tolist()),
        titled("t", (f"{time:.15g}" for time in timeline.times)),
        titled("mode", modes),
        *([name, *cells] for name, cells in named.items()),
    ]
    if dates := timeline.clock.dates(timeline.times):
        columns.append(titled("date", dates))
    write_csv(path, zip_longest(*columns))


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) or _NEGATIVE_NUMBER.fullmatch(cell):
        return cell
    return _FORMULA.sub("'", cell)
