"""What a row means on a step: the one reading that numbers, intervals and symbols all share."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_switch._core.combinations import share_of
from pyomo_switch._core.steps import At, Steps
from pyomo_switch._problem.constraints import Requirement, Where
from pyomo_switch._problem.formula import Position
from pyomo_switch._problem.terms import Algebra, Given


class Passage(NamedTuple):
    """One step, or a batch of them, in any kind of value."""

    x: Any  # the state at its start, before any jump
    v: Any
    at: At
    positions: Sequence[Position]
    following: Any  # the state at its end
    end: At  # the data of the point there
    is_last: Any


class Reading(NamedTuple):
    """A general row, with the values that it is held against."""

    number: int
    row: Requirement
    x: Any
    v: Any
    given: Given
    share: Any  # 1 where the row applies and 0 where not; between them under a fractional mode

    @property
    def is_off(self) -> bool:
        """Whether its share is known to be zero throughout."""
        return isinstance(self.share, float | np.ndarray) and not np.any(self.share)

    def excesses(self, algebra: Algebra) -> list[Any]:
        """The row is kept if none is positive. Its share is left for the caller to apply."""
        return self.row.excesses(self.row.difference(algebra, self.x, self.v, self.given))


def readings(steps: Steps, step: Passage) -> Iterator[Reading]:
    """A step answers for the rows on steps, those at the point where it ends, and the end's."""
    on_step, at_point = steps.given(step.at, step.positions), steps.given(step.end)
    for number, row in enumerate(steps.core.general):
        x, given = (step.x, on_step) if row.where is Where.STEPS else (step.following, at_point)
        share = 1.0 * step.is_last if row.where is Where.END else 1.0
        if row.modes:
            share = share_of(step.positions[0], row.modes, len(steps.switches[0]))
        yield Reading(number, row, x, step.v, given, row.masked(share, given))
