"""Many partial schedules advanced together, one step at a time, for any problem.

A frontier is a set of partial schedules of equal length. The tree gives its next frontier.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._core import NUMBERS, Schedule, Start, Steps, limits_of
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._engines.local_solves.projection import onto_rows
from pyomo_switch._problem.arrays import Array

Indices = NDArray[np.intp]
InputLaw = Callable[[Indices, Array], Array]  # (choices, states) -> inputs, one column for each
Try = tuple[Indices, Indices, Any, Array]  # parents, choices, their combinations, and inputs


@dataclass(frozen=True, eq=False)
class Frontier:
    """The last axis of each array runs over the partial schedules."""

    x: Array  # the state reached
    cost: Array  # so far
    rule_state: NDArray[np.int32]
    parent: Indices  # in the frontier one step earlier
    choice: Indices  # of the last step
    v: Array  # the inputs of the last step

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def links(self) -> tuple[Any, Any, Array]:
        """What `trace_back` needs, in small types since it is kept for every step."""
        small = np.min_scalar_type(self.choice.max())
        return self.parent.astype(np.int32), self.choice.astype(small), self.v

    def take(self, indices: Indices) -> "Frontier":
        return Frontier(*(each.take(indices, axis=-1) for each in vars(self).values()))

    @staticmethod
    def joined(parts: list["Frontier"]) -> "Frontier":
        if len(parts) == 1:
            return parts[0]
        names = [field.name for field in fields(Frontier)]
        return Frontier(*(np.concatenate([vars(p)[name] for p in parts], -1) for name in names))


class ScheduleTree:
    """The schedules that keep the rules and constraints, when the `free` switches may move.

    A choice is a combination of the free switches. The others follow the schedule given to
    `around`, and the cost of their changes is left out.
    """

    def __init__(self, steps: Steps, automata: Sequence[Automaton], free: Sequence[int]) -> None:
        self.steps, self.free = steps, list(free)
        self.automaton = Automaton.together([automata[switch] for switch in free])
        self.choices = steps.combinations.of(free)
        self.base = np.zeros(steps.count, dtype=np.int64)
        # Choices on the same branch are stepped together.
        branches = steps.combinations.only(steps.branching, self.choices)
        self._groups = [np.flatnonzero(branches == code) for code in np.unique(branches)]
        self._priced = any(steps.switches[switch].priced for switch in free)
        # Implicit steps that Newton's method gave up on. They may have a solution all the same.
        self.unsolved_steps = 0
        self._permitted: np.ndarray | None = None  # [step, choice]
        self._corridor: Array | None = None  # [low or high, point, state]

    def around(self, schedule: Schedule) -> "ScheduleTree":
        """A copy in which the switches that are not free follow `schedule`."""
        tree = copy.copy(self)
        tree.base = schedule - self.steps.combinations.only(self.free, schedule)
        return tree

    def near(self, schedule: Schedule, free_steps: np.ndarray, corridor: Array) -> "ScheduleTree":
        """Like `around`, but it follows `schedule` on the other steps, and keeps to a corridor."""
        tree = self.around(schedule)
        tree._permitted = free_steps[:, None] | (self.choices == (schedule - tree.base)[:, None])
        tree._corridor = corridor
        return tree

    def schedule(self, choices: Indices) -> Schedule:
        return self.base + self.choices[choices]

    def shares(self, u: Array) -> Array:
        """[step, choice]: how likely each is, if every switch is drawn by its shares in u."""
        combinations = self.steps.combinations
        parts, values = combinations.split(u), combinations.values(self.choices)
        return np.prod([parts[switch][:, values[switch]] for switch in self.free], axis=0)

    def root(self, start: Start) -> Frontier:
        state = np.array([self.automaton.state_at(start.held)], dtype=np.int32)
        zero = np.zeros(1, dtype=np.intp)
        no_input = np.zeros((self.steps.inputs, 1))
        return Frontier(start.x[:, None], np.zeros(1), state, zero, zero, no_input)

    def moves(self, k: int, rule_states: np.ndarray) -> Iterator[tuple[Indices, Indices, Any]]:
        """The moves that the rules allow on step k, in one group for each branch.

        A group holds indices into `rule_states`, the choices, and the combinations that those
        stand for (a single one, if it is the same for all).
        """
        allowed = self.automaton.allowed(rule_states, self.steps.count - k - 1)
        if self._permitted is not None:
            allowed = allowed & self._permitted[k]
        for group in self._groups:
            if len(group) == 1:
                parents = np.flatnonzero(allowed[:, group[0]])
                choices, chosen = np.full(len(parents), group[0]), group[0]
            else:
                parents, members = allowed[:, group].nonzero()
                choices = chosen = group[members]
            if len(parents):
                yield parents, choices, self.base[k] + self.choices[chosen]

    def children(
        self,
        start: Start,
        k: int,
        frontier: Frontier,
        ceiling: float,
        laws: Sequence[InputLaw] = (),
    ) -> Frontier:
        """The frontier after step k: all that is feasible and has so far cost under `ceiling`.

        With inputs, each choice is tried once with each of the `laws`.
        """

        def tries() -> Iterator[Try]:
            for parents, choices, combination in self.moves(k, frontier.rule_state):
                for law in laws:
                    yield parents, choices, combination, law(choices, frontier.x.take(parents, 1))
                if not laws:
                    yield parents, choices, combination, np.zeros((0, len(parents)))

        return self._stepped(start, k, frontier, ceiling, tries())

    def along(
        self, start: Start, k: int, frontier: Frontier, parents: Indices, choices: Indices, v: Array
    ) -> Frontier:
        """The same for a list of choices and inputs, each from its own partial schedule."""
        allowed = self.automaton.successor[frontier.rule_state[parents], choices] >= 0
        groups = (np.flatnonzero(allowed & np.isin(choices, group)) for group in self._groups)
        combinations = self.base[k] + self.choices[choices]
        tries = ((parents[g], choices[g], combinations[g], v[:, g]) for g in groups if len(g))
        return self._stepped(start, k, frontier, np.inf, tries)

    def _stepped(
        self, start: Start, k: int, frontier: Frontier, ceiling: float, tries: Iterator[Try]
    ) -> Frontier:
        parts, feasible = [], []
        for parents, choices, combination, v in tries:
            x = frontier.x.take(parents, axis=1)
            rule_state, paid = frontier.rule_state[parents], frontier.cost[parents]
            if self._priced:
                paid += self.automaton.toll[rule_state, choices]
            rule_state = self.automaton.successor[rule_state, choices]
            if len(v) and self.steps.core.general:
                v = onto_rows(self.steps, start, k, combination, x, v)
            following, cost, kept = advance(self.steps, start, k, combination, x, v)
            if self.steps.needs_newton:
                self.unsolved_steps += int(np.isnan(following[0]).sum())
            parts.append(Frontier(following, paid + cost, rule_state, parents, choices, v))
            feasible.append(kept & (parts[-1].cost < ceiling))
        if not parts:
            return frontier.take(np.zeros(0, dtype=np.intp))
        everything, kept = Frontier.joined(parts), np.concatenate(feasible)
        if self._corridor is not None:
            low, high = self._corridor[:, k + 1, :, None]
            kept &= ((low <= everything.x) & (everything.x <= high)).all(axis=0)
        return everything if kept.all() else everything.take(np.flatnonzero(kept))


def advance(
    steps: Steps, start: Start, k: Any, combination: Any, x: Array, v: Array
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Step k from many states: where it ends, what it costs, and whether it is feasible."""
    limits = limits_of(steps, start)
    step = partial(steps.step, combination, v=v, at=steps.on_steps(start)[:, k])
    following, cost = limits.despite_rounding(step, x)
    kept = limits.admits(following)
    if limits.general:
        shaped = np.reshape(combination, np.shape(k)) if np.ndim(k) else combination
        positions = steps.combinations.positions(shaped)
        violation, soft = limits.judge(k, positions, x, v, following)
        kept, cost = kept & (violation == 0), cost + soft
    return following, cost, kept & np.isfinite(cost)


def totals(steps: Steps, start: Start, x: Array, cost: Array) -> Array:
    """Cost so far plus the terminal cost; inf where that is not finite."""
    terminal = partial(steps.terminal_cost, NUMBERS, at=steps.at_points(start)[:, -1])
    total = cost + limits_of(steps, start).despite_rounding(terminal, x)
    return np.where(np.isfinite(total), total, np.inf)


def trace_back(history: list[tuple[Indices, Indices, Array]], leaf: int) -> tuple[Indices, Array]:
    """Choices and inputs of one schedule, from the (parent, choice, v) of each step."""
    choices, inputs = [], []
    for parent, choice, v in reversed(history):
        choices.append(choice[leaf])
        inputs.append(v[:, leaf])
        leaf = parent[leaf]
    return np.array(choices[::-1], dtype=np.intp), np.array(inputs[::-1])
