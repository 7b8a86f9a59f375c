"""What a problem says along the time of a run: its dates, its series and its limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Requirement, Where, of_bound
from pyomo_switch._problem.dependence import dependence
from pyomo_switch._problem.formula import call_on_numbers

_ON_THE_GRID = 1e-6  # steps: a time so little before a grid point is that point


@dataclass(frozen=True, eq=False)
class Limit:
    """The edge of what a bound or a constraint allows to one state or input."""

    requirement: Requirement
    levels: Array  # at each time point; NaN where there is no edge
    is_upper: bool
    stepped: bool  # a series moves it, so a level holds until the next point

    @property
    def soft(self) -> bool:
        return self.requirement.soft is not None

    @property
    def at_end(self) -> bool:
        return self.requirement.where is Where.END


class Timeline:
    """`count` steps from time 0. A closed loop has more or fewer than the horizon.

    It has a point at each end of a step, unless other `times` are given.
    """

    def __init__(self, problem: Problem, count: int, times: Array | None = None) -> None:
        self._problem, self._span = problem, (0.0, problem.dt, count)
        self.clock = problem._compiled.clock
        self.times = problem.dt * np.arange(count + 1.0) if times is None else times
        self.steps = np.floor(self.times / problem.dt + _ON_THE_GRID).astype(int)  # of each point
        self.has_dates = self.clock.start is not None and self.clock.unit is not None

    @cached_property
    def series(self) -> dict[str, Array]:
        """From each point but the last: the mean of each on that step."""
        own, series = self.steps[:-1].clip(max=self._span[2] - 1), self._problem.series
        return {name: each.means(*self._span)[own] for name, each in series.items()}

    @cached_property
    def limits(self) -> dict[str, list[Limit]]:
        """By state or input, from what is piecewise linear in it and names no other."""
        problem, slots = self._problem, self._problem._compiled.slots
        names = [*problem.states, *problem.inputs]
        found: dict[str, list[Limit]] = {name: [] for name in names}
        for requirement in problem._compiled.requirements + self._input_ranges():
            on_chosen = dependence(requirement.sides.formula, slots, slots.chosen, piecewise=True)
            named = on_chosen.reads.intersection(slots.chosen)
            if on_chosen.degree == 1 and len(named) == 1 and (slot := min(named)) < len(names):
                found[names[slot]] += self._edges(requirement, slot)
        return found

    def _input_ranges(self) -> tuple[Requirement, ...]:
        ranges = zip(
            self._problem._compiled.slots.inputs, self._problem.inputs.items(), strict=True
        )
        return tuple(each for slot, (name, ends) in ranges for each in of_bound(name, slot, *ends))

    def _edges(self, requirement: Requirement, slot: int) -> Iterator[Limit]:
        slots = self._problem._compiled.slots
        arguments: list[Any] = [0.0] * slots.count
        arguments[slots.time.start : slots.series.stop] = self._data(requirement.where)

        def sides(value: Any, piece: int | None) -> list[Array]:
            """With a `piece`, each max in it stands for that one of its operands."""

            def call(name: str, *operands: Any) -> Any:
                if name != "larger":
                    return call_on_numbers(name, *operands)
                return np.maximum(*operands) if piece is None else operands[piece]

            arguments[slot] = value
            both = requirement.sides.kinked.run(call, arguments)
            return [np.broadcast_to(side, self.times.shape) for side in both]

        for piece in range(1 if requirement.sides.kinked == requirement.sides.formula else 2):
            with np.errstate(all="ignore"):
                at_zero = sides(0.0, piece)
                far = 1.0 + np.abs(at_zero).sum(axis=0)  # a slope over less is lost in rounding
                slope = np.subtract(*np.subtract(sides(far, piece), at_zero)) / far
                levels = -np.subtract(*at_zero) / slope + 0.0
                real = np.isfinite(levels) & (
                    np.abs(np.subtract(*sides(levels, None))) <= 1e-9 * far
                )
            if requirement.where is Where.END:
                real[:-1] = False
            if real.any():
                stepped = requirement.sides.formula.reads(slots.series)
                is_upper = bool(slope[real][-1] > 0)
                yield Limit(requirement, np.where(real, levels, np.nan), is_upper, stepped)

    def _data(self, where: Where) -> list[Array]:
        """The time and each series, at every point, as a requirement that applies there sees it."""
        if where is Where.STEPS:
            return [self.times, *(np.append(each, each[-1]) for each in self.series.values())]
        series = self._problem.series.values()
        return [self.times, *(each.at(*self._span)[self.steps] for each in series)]
