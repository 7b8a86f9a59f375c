"""Options: what a cheap schedule may still do in a cell. Each is a choice and a box of inputs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._engines.exact.cost_to_go.array_layout import FROM, LOSS, NET, TO
from pyomo_switch._problem.arrays import Array


@dataclass(frozen=True, eq=False)
class CellOptions:
    """Those of one step. `inherited` puts them in the order of their choice, then of their cell."""

    owners: NDArray[np.int32]  # the ORIGIN of each one's cell
    choices: NDArray[np.int32]
    reports: Array  # [option, input]: its box first; see `array_layout`
    totals: Array  # the least that a schedule through each can cost

    @classmethod
    def every(cls, allowed: NDArray[np.bool_], input_limits: Array) -> "CellOptions":
        """`allowed` is [cell, choice]. Each box is marked for a first cut."""
        choices, owners = (each.astype(np.int32) for each in allowed.T.nonzero())
        reports = np.zeros((len(owners), input_limits.shape[1], 4))
        reports[..., [FROM, TO]], reports[..., [NET, LOSS]] = input_limits.T, (1.0, np.inf)
        return cls(owners, choices, reports, np.full(len(owners), -np.inf))

    def __len__(self) -> int:
        return len(self.owners)

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in vars(self).values())

    def take(self, rows: Any) -> "CellOptions":
        return CellOptions(*(each.take(rows, axis=0) for each in vars(self).values()))

    def inherited(self, origins: Array) -> "CellOptions":
        """For cells that were cut from, or are what is left of, these rows: in rising order."""
        counts = np.bincount(origins.astype(np.intp), minlength=self.owners.max(initial=0) + 1)
        copies = counts[self.owners]
        rows = np.repeat(np.arange(len(self)), copies)
        firsts = (np.cumsum(counts) - counts)[self.owners] - (np.cumsum(copies) - copies)
        owners = (firsts[rows] + np.arange(len(rows))).astype(np.int32)
        if self.reports.size:  # else a cell has each choice once, and they are in order
            order = np.argsort(self.choices[rows] * np.int64(len(origins)) + owners, kind="stable")
            rows, owners = rows[order], owners[order]
        return replace(self.take(rows), owners=owners)

    def blank(self) -> "CellOptions":
        """With no move reported yet."""
        reports = np.zeros_like(self.reports)
        reports[..., FROM], reports[..., TO] = np.inf, -np.inf
        return CellOptions(self.owners, self.choices, reports, np.full(len(self), np.inf))
