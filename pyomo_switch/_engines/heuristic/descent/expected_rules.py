"""The switching rules and the cost of changes, for fractional u.

If each step's value is drawn by its shares, the expected cost of changes and the expected number
of broken rules are linear in each u[k]. They are the true figures where u is one-hot.
"""

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._problem.arrays import Array


class ExpectedRules:
    """For one switch. A sweep calls `prepare`, then `slopes` and `advance` on each step."""

    def __init__(self, automaton: Automaton, first_state: int) -> None:
        self._broken = (automaton.successor < 0).astype(float)
        self._toll = np.where(automaton.successor < 0, 0.0, automaton.toll)
        # After a broken rule, go on as if the switch had held no value before.
        self._next = np.where(automaton.successor < 0, automaton.successor[0], automaton.successor)
        self._order = self._next.ravel().argsort()
        self._reached, self._cuts = np.unique(self._next.ravel()[self._order], return_index=True)
        self._first = first_state

    @property
    def size(self) -> int:
        return self._next.size

    def prepare(self, u: Array, fine: Array) -> None:
        """The expected cost to go of u[step, value, start]. A broken rule costs `fine`."""
        self._own = self._toll[..., None] + self._broken[..., None] * fine
        later = np.zeros((len(self._next), len(fine)))
        self._later = [later]
        for shares in u[:0:-1]:
            stop_if_overdue()
            later = ((self._own + later[self._next]) * shares).sum(axis=1)
            self._later.append(later)
        self._chance = np.zeros_like(later)  # of each rule state
        self._chance[self._first] = 1.0
        self.paid, self.broken = np.zeros((2, len(fine)))

    def slopes(self) -> Array:
        """[value, start]: what taking it on the next step costs, then and later."""
        return np.einsum("sb,sib->ib", self._chance, self._own + self._later[-1][self._next])

    def advance(self, shares: Array) -> None:
        flows = (self._chance[:, None] * shares).reshape(self.size, -1)
        self.paid += self._toll.ravel() @ flows
        self.broken += self._broken.ravel() @ flows
        self._chance = np.zeros_like(self._chance)
        self._chance[self._reached] = np.add.reduceat(flows[self._order], self._cuts)
        self._later.pop()
