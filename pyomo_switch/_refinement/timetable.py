"""A schedule in continuous time, and the ways to change one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._core import Plan, Schedule, Steps
from pyomo_switch._problem.arrays import Array

Indices = NDArray[np.intp]
NO_LENGTH = 1e-6  # steps: a segment that is shorter has shrunk to nothing


def edges_of_runs(values: np.ndarray) -> Indices:
    """Where each run of equal values begins, and where the last ends."""
    return np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])


def interpolated(known: Array, states: Array, times: Array) -> Array:
    """The states at these times, on straight lines between those at the `known` times."""
    return np.column_stack([np.interp(times, known, column) for column in states.T])


@dataclass(frozen=True, eq=False)
class Timetable:
    """Times are counted in steps, so that a grid point is a whole number."""

    times: Array  # (segments + 1,)
    combinations: Schedule
    inputs: Array  # (segments, m)
    anchors: Indices  # the last fixed point before each segment, whose series it sees

    @classmethod
    def of(cls, plan: Plan, fixed_points: Indices) -> "Timetable":
        edges = np.union1d(fixed_points, edges_of_runs(plan.schedule))
        firsts = edges[:-1]
        anchors = fixed_points[fixed_points.searchsorted(firsts, "right") - 1]
        return cls(edges.astype(float), plan.schedule[firsts], plan.inputs[firsts], anchors)

    @property
    def lengths(self) -> Array:
        return np.diff(self.times)

    @property
    def fixed(self) -> NDArray[np.bool_]:
        """Which of the times are fixed points."""
        return np.r_[True, self.anchors[1:] != self.anchors[:-1], True]

    @property
    def rigid(self) -> NDArray[np.bool_]:
        """Which of the segments lie between two fixed points."""
        return self.fixed[:-1] & self.fixed[1:]

    def segment_at(self, times: Array) -> Indices:
        return self.times[1:-1].searchsorted(times, "right")

    @property
    def is_tidy(self) -> bool:
        return len(self.tidied().times) == len(self.times)

    def tidied(self) -> "Timetable":
        """Without the segments that have no length, and with equal neighbours joined."""
        kept = np.flatnonzero(self.lengths >= NO_LENGTH)
        begins, combinations, anchors = (
            self.times[kept],
            self.combinations[kept],
            self.anchors[kept],
        )
        after_fixed = np.r_[True, anchors[1:] != anchors[:-1]]
        firsts = np.flatnonzero(after_fixed | np.r_[True, combinations[1:] != combinations[:-1]])
        times = np.append(np.where(after_fixed, anchors, begins)[firsts], self.times[-1])
        return Timetable(times, combinations[firsts], self.inputs[kept[firsts]], anchors[firsts])

    def switches_at_fixed_points(self) -> Indices:
        """Their places in `times`."""
        return 1 + np.flatnonzero(self.fixed[1:-1] & (np.diff(self.combinations) != 0))

    def opened(self, places: Indices, later: NDArray[np.bool_]) -> "Timetable":
        """With these switching times free to leave their fixed points, each to one side."""
        side, growing = np.where(later, places, places - 1), np.where(later, places - 1, places)
        return Timetable(
            np.insert(self.times, places, self.times[places]),
            np.insert(self.combinations, places, self.combinations[growing]),
            np.insert(self.inputs, places, self.inputs[growing], axis=0),
            np.insert(self.anchors, places, self.anchors[side]),
        )

    def moved_on_from(self, old: "Timetable") -> "Timetable | None":
        """With each switching time that has come a step or more from `old` moved as far again."""
        edges, before = edges_of_runs(self.combinations), edges_of_runs(old.combinations)
        runs = self.combinations[edges[:-1]]
        if not np.array_equal(runs, old.combinations[before[:-1]]):
            return None
        strides = np.trunc(self.times[edges] - old.times[before])
        switching = self.times[edges] + strides
        if not strides.any() or (np.diff(switching) <= 0).any():
            return None
        times = np.union1d(self.times[self.fixed], switching)
        own, run = self.segment_at(times[:-1]), switching.searchsorted(times[:-1], "right") - 1
        return Timetable(times, runs[run], self.inputs[own], self.anchors[own])

    def overwritten(
        self,
        steps: Steps,
        begin: float,
        end: float,
        values: Mapping[int, int],
        inputs: Array | None,
    ) -> "Timetable":
        """With some switches set to other values between two times."""
        times = np.union1d(self.times, [begin, end])
        old, inside = self.segment_at(times[:-1]), (begin <= times[:-1]) & (times[:-1] < end)
        settings = steps.combinations.values(self.combinations[old])
        for switch, value in values.items():
            settings[switch] = np.where(inside, value, settings[switch])
        new = self.inputs[old]
        if inputs is not None:
            new[inside] = inputs
        return Timetable(
            times, steps.combinations.joined(settings), new, self.anchors[old]
        ).tidied()
