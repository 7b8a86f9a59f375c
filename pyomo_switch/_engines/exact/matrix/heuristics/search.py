"""Runs beam searches and window searches in turn, each larger than the last, while they gain."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pyomo_switch._budget import Budget, progress
from pyomo_switch._core import Plan, Start, best, check
from pyomo_switch._engines.exact.matrix.heads import Heads
from pyomo_switch._engines.exact.matrix.heuristics.beam_search import beam, guide, hopeful_guide
from pyomo_switch._engines.exact.matrix.heuristics.relaxed_weights import optimise_weights
from pyomo_switch._engines.exact.matrix.heuristics.window_search import improve_windows
from pyomo_switch._engines.exact.matrix.plant import Plant
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._problem.arrays import Array


class MatrixHeuristics:
    """A move is one beam or window search. Its time and memory grow linearly with the steps."""

    def __init__(self, plant: Plant, start: Start, plan: Plan | None, memory: float) -> None:
        self.plan = plan
        self._plant, self._start, self._memory = plant, start, memory
        self._z, self._state = plant.point(start), plant.automaton.state_at(start.held)
        self._budget = Budget()
        self.moves = self._all_moves()
        self._patience = 0.0
        self.stalled = False

    def improve(self, budget: Budget, seconds: float = math.inf) -> None:
        """Go on until gains cease, or until a move ends after `seconds` with some plan in hand."""
        clock, mark = Budget(), self._cost
        if not self._patience:
            self._budget = budget
            next(self.moves, False)
            self._patience = max(TUNING.patience_seconds, 8 * clock.elapsed)
        self._budget = budget.part(at_most=self._patience)
        while not (self.stalled or budget.expired or (self.plan and clock.elapsed > seconds)):
            moved = self._cost > 0 and next(self.moves, False)
            if self._cost < mark * (1 - TUNING.gain):
                self._budget, mark = budget.part(at_most=self._patience), self._cost
                progress.info("search: best cost so far %.6g", mark)
            self.stalled = not moved or self._budget.expired

    @property
    def _cost(self) -> float:
        return self.plan.cost if self.plan else math.inf

    def _all_moves(self) -> Iterator[bool]:
        plant = self._plant
        steps, modes = plant.horizon, plant.modes
        for mode in range(min(modes, 8)):  # constant schedules, so that there is a plan at once
            if not (self.plan and self._budget.expired):
                self._offer([mode] * steps)
        if 32 * steps * plant.size**2 > self._memory:  # no room for a guide
            yield self._windows(TUNING.first_window)
            return
        weights = even = np.full((steps, modes), 1 / modes)
        step_bytes = 8 * modes * (4 * plant.size + 8)
        widest = min(
            TUNING.beam_entries // (modes * plant.size), self._memory // (4 * steps + step_bytes)
        )
        width, window, tries = TUNING.first_width, TUNING.first_window, TUNING.first_tries
        usual = guide(plant, even, False, self._budget)
        for turn, caution in enumerate(itertools.cycle(TUNING.cautions)):
            width = max(1, min(width, int(widest)))
            yield self._beam(usual, width, varied=True)
            yield self._windows(window)
            for _ in self._while_gaining():
                weights = optimise_weights(plant, self._z, weights, tries, self._budget)
                yield self._beam(guide(plant, weights, True, self._budget), width, varied=True)
            yield self._beam(usual, width, varied=False)
            yield self._beam(hopeful_guide(plant, caution, self._budget), width, varied=not turn)
            for _ in self._while_gaining():
                for varied in (True, False):
                    near = self._near(even)
                    yield self._beam(guide(plant, near, not varied, self._budget), width, varied)
                yield self._windows(window)
            if width >= int(widest):
                return
            width, window, tries = 4 * width, 8 * window, 2 * tries

    def _while_gaining(self) -> Iterator[None]:
        while True:
            before = self._cost
            yield
            if not self._cost < before * (1 - TUNING.gain_to_repeat):
                return

    def _near(self, even: Array) -> Array:
        """Weights close to the best schedule, if there is one."""
        if not self.plan:
            return even
        near = TUNING.doubt * even
        near[np.arange(len(near)), self.plan.schedule] += 1 - TUNING.doubt
        return near

    def _beam(self, factors: list[Array], width: int, varied: bool) -> bool:
        first = Heads.at(self._z, self._state)
        self._offer(beam(self._plant, first, factors, width, varied, self._budget))
        return True

    def _windows(self, schedules: int) -> bool:
        plant = self._plant
        if self.plan:
            schedules = min(schedules, TUNING.dense_work // (2 * plant.size))
            length, counts = 1, plant.automaton.counts
            while length < plant.horizon and counts(length + 1, quick=True).max() <= schedules:
                length += 1
            modes, path = self.plan.schedule.tolist(), plant.path(self.plan.states)
            limits = (self._budget, self._memory)
            self._offer(
                improve_windows(plant, modes, path, self._state, length, self._offer, *limits)
            )
        return True

    def _offer(self, modes: list[int] | None) -> bool:
        """Keep the schedule if it is the best yet, and say whether it is feasible."""
        plan = check(self._plant.steps, self._start, modes) if modes else None
        self.plan = best(self.plan, plan)
        return plan is not None
