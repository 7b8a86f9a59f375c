"""The switching rules as a finite automaton, which prunes every search."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._discretization import Start
from pyomo_switch._errors import InputError
from pyomo_switch._problem import Rules

_MAX_TABLE_ENTRIES = 20_000_000


@dataclass(frozen=True)
class Automaton:
    """A state is (switches made, running mode, steps of dwell owed); state 0 has no mode yet.

    Staying in a mode is always allowed, so every prefix can be completed and every state accepts.
    """

    successor: NDArray[np.int32]  # [state, mode]: the next state, or -1 where a rule forbids it
    switches: NDArray[np.bool_]  # [state, mode]: whether running that mode next is a switch
    _first_of_mode: NDArray[np.int64]
    _dwell: NDArray[np.int64]

    @classmethod
    def of(cls, rules: Rules, steps: int, remember_mode: bool = False) -> "Automaton":
        """Without rules there is one state, unless `remember_mode` asks for `switches` anyway."""
        dwell = np.minimum(rules.dwell, steps + 1)
        modes = len(dwell)
        if not (rules.any or remember_mode):
            zeros = np.zeros((1, modes), dtype=np.int32)
            return cls(zeros, zeros.astype(bool), np.zeros(modes, dtype=np.int64), dwell)
        limit = rules.max_switches
        counted = limit is not None and limit < steps
        layers = limit + 1 if limit is not None and counted else 1
        layer_size = int(dwell.sum())
        if layers * layer_size * modes > _MAX_TABLE_ENTRIES:
            raise InputError(
                "switching: min_dwell and max_switches together give more rule states than a "
                "search can hold; lower one of them, or use a coarser grid."
            )
        first = 1 + np.cumsum(dwell) - dwell
        entered = first + dwell - 1
        layer = np.repeat(np.arange(layers), layer_size)
        mode = np.tile(np.repeat(np.arange(modes), dwell), layers)
        state = 1 + np.arange(layers * layer_size)
        owed = state - layer * layer_size - first[mode]

        next_layer = layer + counted
        may_leave = ((owed == 0) & (next_layer < layers))[:, None] & rules.allowed[mode]
        table = np.where(may_leave, next_layer[:, None] * layer_size + entered, -1)
        table[state - 1, mode] = state - (owed > 0)
        changes = mode[:, None] != np.arange(modes)
        return cls(
            np.vstack([entered, table]).astype(np.int32),
            np.vstack([np.zeros(modes, dtype=bool), changes]),
            first,
            dwell,
        )

    def state_at(self, start: Start) -> int:
        """The state before step 0."""
        if start.mode is None or len(self.successor) == 1:
            return 0
        owed = min(start.dwell_owed, self._dwell[start.mode] - 1)
        return int(self._first_of_mode[start.mode] + owed)

    def count(self, state: int, steps: int) -> float:
        """How many schedules of `steps` steps keep the rules (inf beyond 1e300)."""
        ways = np.ones(len(self.successor) + 1)
        ways[-1] = 0.0  # where successor is -1
        for _ in range(steps):
            ways[:-1] = np.minimum(ways[self.successor].sum(axis=1), 1e300)
        return float(ways[state]) if ways[state] < 1e300 else float("inf")
