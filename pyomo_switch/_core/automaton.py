"""The switching rules as a finite automaton, which tells a search what may come next.

Its states are the rule states. A choice is a value of one switch or, where several switches move
together, a combination of them. A toll is the cost of a change of value.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._errors import InputError
from pyomo_switch._problem import Held, Rules
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.rules import NO_LIMIT

MAX_TABLE_ENTRIES = 20_000_000
TOO_MANY = 1e200  # schedules; counting stops here, well short of overflow
_KEPT_COUNTS = 1 << 22  # steps times table entries, up to which counts are remembered

Run = tuple[int, int, float]  # a value, and the steps that it still must and may be held for


@dataclass(frozen=True, eq=False)
class Automaton:
    """The rules of one switch, or of several together, as tables by rule state and choice."""

    successor: NDArray[np.int32]  # [state, choice]: the next state, or -1 where a rule forbids it
    toll: Array  # [state, choice]: the cost of the change; inf where it is forbidden
    state_at: Callable[[Sequence[Held]], int]  # the first state, from what each switch holds
    # [state]: the most steps that can follow; None if no state leads to a dead end. An extra last
    # entry holds -1, so that a forbidden choice picks it.
    longest_future: Array | None = None

    @classmethod
    def of(cls, rules: Rules, steps: int, switch: int = 0) -> "Automaton":
        """For one switch. State 0 is that of a switch which holds no value yet."""
        size = len(rules)
        if not (rules.in_force or rules.priced):
            return cls.free(size)
        number = {run: index for index, run in enumerate(_runs(rules, steps))}
        limit = rules.max_switches
        counted = limit is not None and limit < steps
        # The runs are repeated in one layer of states for each number of switches made.
        layers = limit + 1 if limit is not None and counted else 1
        if layers * len(number) * size > MAX_TABLE_ENTRIES:
            raise InputError(
                f"{rules.key}: the dwell times and max_switches together give more rule states "
                "than a search can hold; lower one of them, or use a coarser grid."
            )
        value, owed, left = (np.tile(each, layers) for each in zip(*number, strict=True))
        stays = np.tile([number.get(_continued(run), -1) for run in number], layers)
        entered = 1 + np.array([number[_run(rules, Held(i, 1), steps)] for i in range(size)])
        layer = np.repeat(np.arange(layers), len(number))
        may_leave = ((owed == 0) & (layer + counted < layers))[:, None] & rules.allowed[value]
        table = np.where(may_leave, (layer + counted)[:, None] * len(number) + entered, -1)
        table[np.arange(len(table)), value] = np.where(
            stays < 0, -1, 1 + layer * len(number) + stays
        )
        successor = np.vstack([entered, table]).astype(np.int32)
        toll = np.where(successor < 0, np.inf, np.vstack([np.zeros(size), rules.costs[value]]))

        def state_at(held: Sequence[Held]) -> int:
            own = held[switch]
            return 0 if own.value is None else 1 + number[_run(rules, own, steps)]

        if "max_dwell" not in rules.in_force:
            return cls(successor, toll, state_at)
        # A state can be held for `left` steps, and the longest way on follows that.
        onward = _steps_after_a_change(rules, layers - 1 if counted else None, steps)
        future = left + onward[layers - 1 - layer, value]
        future = np.append(future[entered - 1].max() + 1, future)
        return cls(successor, toll, state_at, _with_dead_ends(future, steps))

    @classmethod
    def free(cls, choices: int) -> "Automaton":
        """With one state, which allows every choice at no cost."""
        return cls(np.zeros((1, choices), dtype=np.int32), np.zeros((1, choices)), lambda _: 0)

    @classmethod
    def together(cls, parts: Sequence["Automaton"]) -> "Automaton":
        """For several switches; the first varies fastest, in states as in choices."""
        whole = parts[0]
        for part in parts[1:]:
            whole = whole._beside(part)
        return whole

    def _beside(self, other: "Automaton") -> "Automaton":
        size = len(self.successor)
        shape = (size * len(other.successor), -1)
        toll = (other.toll[:, None, :, None] + self.toll[:, None]).reshape(shape)
        both = (size * other.successor[:, None, :, None] + self.successor[:, None]).reshape(shape)
        return Automaton(
            np.where(toll < np.inf, both, -1).astype(np.int32),
            toll,
            lambda held: self.state_at(held) + size * other.state_at(held),
            _with_dead_ends(np.minimum.outer(other._future, self._future).ravel()),
        )

    @property
    def _future(self) -> Array:
        ends = self.longest_future
        return np.full(len(self.successor), math.inf) if ends is None else ends[:-1]

    def allowed(self, states: np.ndarray | int, steps_after: int) -> NDArray[np.bool_]:
        """[state, choice]: whether it keeps the rules, and `steps_after` more steps can too."""
        following = self.successor[states]
        if self.longest_future is None:
            return following >= 0
        return self.longest_future[following] >= steps_after

    def counts(self, steps: int, quick: bool = False) -> Array:
        """[state]: how many schedules of `steps` steps keep the rules, or TOO_MANY if more.

        If `quick`, a count that would take long to work out is given as TOO_MANY too.
        """
        states, choices = self.successor.shape
        if states == 1:
            return np.array([float(min(choices ** min(steps, 700), TOO_MANY))])
        known, most_kept = self._counts, _KEPT_COUNTS // self.successor.size
        if quick and steps > most_kept:
            return np.full(states, TOO_MANY)
        counts = known[min(steps, len(known) - 1)]
        for _ in range(len(known) - 1, steps):
            if counts.min() == TOO_MANY:
                break
            onward = np.append(counts, 0.0)[self.successor]  # a forbidden choice picks the zero
            counts = np.minimum(onward.sum(axis=1), TOO_MANY)
            if len(known) <= most_kept:
                known.append(counts)
        return counts

    @cached_property
    def _counts(self) -> list[Array]:
        """[steps]: the results of `counts` so far."""
        return [np.ones(len(self.successor))]


def _with_dead_ends(future: Array, steps: float = math.inf) -> Array | None:
    return np.append(future, -1.0) if (future < steps).any() else None


def _steps_after_a_change(rules: Rules, changes: int | None, steps: int) -> Array:
    """[changes left, value]: the most steps that can follow a run of this value; inf from `steps`.

    If the number of `changes` is not limited, there is one row.
    """
    may_change = rules.allowed & ~np.eye(len(rules), dtype=bool)
    rows, can_go_on = [np.zeros(len(rules))], np.ones(len(rules), dtype=bool)
    for _ in range(len(rules) if changes is None else changes):
        row = np.where(may_change, rules.max_dwell + rows[-1], 0.0).max(axis=1)
        rows.append(np.where(row < steps, row, math.inf))
        can_go_on = may_change @ can_go_on
        if changes is not None and (rows[-1] == rows[-2]).all():
            break
    if changes is None:  # as many changes as there are values must go round a circle
        return np.where(can_go_on, math.inf, rows[-1])[None]
    return np.array(rows)[np.minimum(np.arange(changes + 1), len(rows) - 1)]


def _run(rules: Rules, held: Held, steps: int) -> Run:
    """Dwell times that end past the horizon are all alike, which keeps the states few."""
    assert held.value is not None
    owed = int(rules.min_dwell[held.value]) - held.steps
    left = int(rules.max_dwell[held.value]) - held.steps
    return held.value, min(max(owed, 0), steps), max(left, 0) if left < steps else math.inf


def _continued(run: Run) -> Run:
    value, owed, left = run
    return value, max(owed - 1, 0), left - 1


def _runs(rules: Rules, steps: int) -> list[Run]:
    """Every run that can arise, including those that a controller carries to its next sample."""
    seeds = [] if rules.held.value is None else [rules.held]
    for value, ends in enumerate(
        zip(rules.min_dwell.tolist(), rules.max_dwell.tolist(), strict=True)
    ):
        lengths = [range(max(end - steps, 1), end + 1) for end in ends if end < NO_LIMIT]
        firsts = [1, 0] if rules.may_be_unserved and rules.in_force else [1]
        seeds += [Held(value, length) for each in (firsts, *lengths) for length in each]
    runs: dict[Run, None] = {}
    for run in (_run(rules, seed, steps) for seed in seeds):
        while run[2] >= 0 and run not in runs:
            runs[run], run = None, _continued(run)
    return list(runs)
