"""What the searches of one problem share: its rules, its trees and its local solver."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Start, Steps, per_start
from pyomo_switch._core.automaton import MAX_TABLE_ENTRIES, Automaton
from pyomo_switch._engines.frontier import ScheduleTree

if TYPE_CHECKING:
    from pyomo_switch._engines.local_solves.shooting import Shooting

_MOST_CHOICES = 65_536  # that a tree can list at one step
_CHOICES_OF_A_SWEEP = 128  # with more, the cell search moves only a few switches at a time
_STATES_OF_A_SWEEP = 2_000  # likewise, for rule states
_CHOICES_OF_A_BLOCK = 9  # of three or more switches that move together
_LARGEST_EXPANSION = 6_000_000  # numbers in a Taylor model: half a second, uninterrupted
_FEW_SCHEDULES = 200_000
_SECONDS_TO_BUILD_A_STEP = 1e-3


class Toolkit:
    """Each part is built at its first use, and then serves every start."""

    def __init__(self, steps: Steps, memory_limit: float, seed: int) -> None:
        self.steps, self.memory_limit, self.seed = steps, memory_limit, seed
        self._blocks: dict[tuple[int, ...], ScheduleTree] = {}

    def reseeded(self, turn: int) -> "Toolkit":
        """With the parts that are built so far, and other random numbers on each turn after 0."""
        kit = copy.copy(self)
        kit.seed += 1_000 * turn
        return kit

    @cached_property
    def automata(self) -> list[Automaton]:
        """One for each switch."""
        steps = self.steps
        return [Automaton.of(rules, steps.count, s) for s, rules in enumerate(steps.switches)]

    @cached_property
    def tree(self) -> ScheduleTree | None:
        """The tree of all schedules; None if there are too many combinations or rule states."""
        entries = math.prod(automaton.successor.size for automaton in self.automata)
        if self.steps.combinations.count > _MOST_CHOICES or entries > MAX_TABLE_ENTRIES:
            return None
        return ScheduleTree(self.steps, self.automata, range(len(self.automata)))

    @cached_property
    def sweeps_whole(self) -> bool:
        """Whether one sweep of the cell search can move all switches together."""
        moving = [each for each in self.automata if each.successor.shape[1] > 1]
        states = math.prod(len(each.successor) for each in moving)
        few = self.steps.combinations.count <= _CHOICES_OF_A_SWEEP and states <= _STATES_OF_A_SWEEP
        return (len(moving) <= 1 or few) and self.tree is not None

    def blocks(self, rng: np.random.Generator) -> Iterator[ScheduleTree]:
        """Splits the switches at random into small blocks, and gives a tree that frees each."""
        sizes = self.steps.combinations.sizes
        waiting = [s for s in rng.permutation(len(sizes)).tolist() if sizes[s] > 1]
        while waiting:
            block = [waiting.pop()]
            while waiting and self._fits_a_block([*block, waiting[-1]]):
                block.append(waiting.pop())
            if (key := tuple(sorted(block))) not in self._blocks:
                self._blocks[key] = ScheduleTree(self.steps, self.automata, key)
            yield self._blocks[key]

    def _fits_a_block(self, switches: list[int]) -> bool:
        states, choices = np.prod([self.automata[s].successor.shape for s in switches], axis=0)
        most = _CHOICES_OF_A_BLOCK if len(switches) > 2 else _CHOICES_OF_A_SWEEP
        return bool(choices <= most and states <= _STATES_OF_A_SWEEP)

    @property
    def expandable(self) -> bool:
        """Whether the problem is small enough for relaxations and second-order guides."""
        steps = self.steps
        choices = steps.combinations.count if self.sweeps_whole else _CHOICES_OF_A_BLOCK
        size = steps.count * choices * (steps.states + 1) * (steps.states + steps.inputs) ** 2
        return size <= min(_LARGEST_EXPANSION, self.memory_limit / 40)

    @per_start
    def schedules(self, start: Start) -> float:
        """How many schedules keep the rules; a vast number if they would take long to count."""
        steps = self.steps.count
        counts = [a.counts(steps, quick=True).item(a.state_at(start.held)) for a in self.automata]
        return math.prod(counts) if all(counts) else 0.0  # since 0 * inf is nan

    def stuck(self, start: Start) -> bool:
        """Whether the rules alone leave no schedule."""
        left = self.steps.count - 1
        return not all(a.allowed(a.state_at(start.held), left).any() for a in self.automata)

    def few_schedules(self, start: Start) -> bool:
        """Whether enumeration is quicker than any cleverer search."""
        few = not self.steps.inputs and self.schedules(start) <= _FEW_SCHEDULES
        return few and self.tree is not None

    def can_shoot(self, budget: Budget) -> bool:
        """Whether there is time to build `shooting`, which cannot be interrupted."""
        steps = self.steps
        work = steps.count + 4 * steps.grid.substeps * len(steps.core.modes)
        return work * _SECONDS_TO_BUILD_A_STEP < budget.elapsed + budget.remaining + 1

    @cached_property
    def shooting(self) -> "Shooting":
        from pyomo_switch._engines.local_solves.shooting import Shooting

        return Shooting(self.steps)
