"""CSV files in which a user's names stay text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from pyomo_switch._output import Pathlike, write_whole

# A spreadsheet runs a cell that starts so. Some split cells at a semicolon instead of a comma.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@＝＋－＠])')
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def write_csv(path: Pathlike, rows: Iterable[Sequence[Any]]) -> None:
    stream = io.StringIO()
    csv.writer(stream).writerows(map(_inert, row) for row in rows)
    text = stream.getvalue()
    # Without the mark, Excel reads UTF-8 as the local code page.
    write_whole(path, text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))


def write_run(path: Pathlike, run: Any) -> None:
    """One row for each time point of a Result or a ClosedLoop; the last has only the state."""
    problem = run._problem
    names = [*problem.states, *problem.inputs]
    header = ["step", "t", "mode"]
    while set(header) & set(names):
        header = [f"{title}_" if title in names else title for title in header]
    modes, inputs = [*run.schedule, None], [*run.inputs.tolist(), [None] * len(problem.inputs)]
    rows = [
        [step, f"{step * problem.dt:.15g}", mode, *x, *v]
        for step, (mode, x, v) in enumerate(zip(modes, run.states.tolist(), inputs, strict=True))
    ]
    write_csv(path, [header + names, *rows])


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) or _NEGATIVE_NUMBER.fullmatch(cell):
        return cell
    return _FORMULA.sub("'", cell)
