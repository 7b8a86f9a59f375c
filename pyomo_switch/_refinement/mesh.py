"""A timetable cut into the short pieces on which the optimiser integrates the plant."""

from dataclasses import dataclass

import numpy as np

from pyomo_switch._problem.arrays import Array
from pyomo_switch._refinement.scope import Scope
from pyomo_switch._refinement.timetable import Indices, Timetable


@dataclass(frozen=True, eq=False)
class Mesh:
    """The pieces of a segment are equally long, and stretch with it."""

    timetable: Timetable
    counts: Indices  # of the pieces of each segment

    @classmethod
    def of(cls, timetable: Timetable, longest: float) -> "Mesh":
        # A segment that can move gets two at least, so that a run can be inserted in its middle.
        fewest = np.where(timetable.rigid, 1, 2)
        return cls(
            timetable, np.maximum(np.ceil(timetable.lengths / longest - 1e-9), fewest).astype(int)
        )

    @property
    def segments(self) -> Indices:
        """The segment of each piece."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def firsts(self) -> Indices:
        """The first piece of each segment, and the number of pieces."""
        return np.r_[0, np.cumsum(self.counts)]

    @property
    def ranks(self) -> Indices:
        """The place of each piece within its segment."""
        return np.arange(self.counts.sum()) - self.firsts[self.segments]

    def times(self, shares: Array) -> Array:
        """[piece, share]: the times that lie these shares of the way through each piece."""
        table, own = self.timetable, self.segments[:, None]
        lengths = (table.lengths / self.counts)[own]
        times = table.times[own] + lengths * (self.ranks[:, None] + shares)
        return np.maximum.accumulate(times.ravel()).reshape(times.shape)  # rising despite rounding

    def excesses(self, scope: Scope, shares: Array, states: Array) -> Array:
        """[side, piece, share], for `states` [piece, share, state]."""
        table, own = self.timetable, self.segments[:, None]
        x, v = (np.moveaxis(each, -1, 0) for each in (states, table.inputs[own]))
        return scope.excesses(self.times(shares), table.anchors[own], table.combinations[own], x, v)
