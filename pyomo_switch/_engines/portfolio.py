"""The one loop over engines: an algorithm portfolio, whose members share only what they find.

Each engine of a lineup has its turn. If the problem is then still open, rounds follow in which the
turns double in length. So whichever engine suits the problem gets a fixed part of the time, however
slow or busy the machine is.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from pyomo_switch._budget import Budget

_FOR_NO_LIMIT = 600.0  # seconds, of which a small share is then taken, so that its turn ends
_FIRST_ROUND = 1.0  # seconds for each engine
_LONGEST_ROUND = 16.0  # likewise. With no time limit, such a round that gains nothing is the last
_SOME_GAIN = 1e-4  # the share of the cost by which an engine must gain, to keep its turn
_GAIN = 1e-3  # and by which the plan must improve, for another to begin anew
_MORE_TIME = 1.5  # the factor by which an engine's time must grow, for it to begin anew


class Turn(NamedTuple):
    """An engine gets a `share` of the time that is left, or `seconds` if that is more and fits."""

    engine: str
    share: float = 1.0
    seconds: float = 0.0

    def of(self, budget: Budget) -> Budget:
        if self.share == 1:
            return budget
        if (left := budget.remaining) == math.inf and self.share < 0.5:
            left = _FOR_NO_LIMIT
        return budget.part(at_most=max(self.share * left, min(0.7 * left, self.seconds)))


class Team(Protocol):
    """Engines at work on a problem or on a user's model, with what they have found so far."""

    @property
    def cost(self) -> float:
        """Of the best answer; inf if there is none."""

    @property
    def is_settled(self) -> bool: ...

    def is_tireless(self, engine: str) -> bool:
        """Whether it tries something new on each turn."""

    def run(self, engine: str, budget: Budget) -> bool:
        """False if the engine declined."""


class _LastTurn(NamedTuple):
    cost: float  # of the best answer when it ended
    ran_out_of: float  # seconds; inf if it ended by itself


class Portfolio:
    def __init__(self, team: Team, budget: Budget) -> None:
        self._team, self._budget, self._last = team, budget, dict[str, _LastTurn]()

    def take_turns(self, turns: Iterable[Turn]) -> bool:
        """Returns whether any engine ran. The first is run even if no time is left."""
        ran = False
        for turn in turns:
            if self._team.is_settled or (self._last and self._budget.expired):
                break
            budget = turn.of(self._budget)
            seconds = budget.remaining
            if self._may_gain(turn.engine, seconds) and self._team.run(turn.engine, budget):
                if self._team.is_settled:
                    return True
                ran, ran_out_of = True, seconds if budget.expired else math.inf
                self._last[turn.engine] = _LastTurn(self._team.cost, ran_out_of)
        return ran

    def take_rounds(self, engines: Sequence[str], provers: Sequence[Turn] = ()) -> None:
        """Until time is up or no engine has anything to try. `provers` follow each round."""
        seconds, team = _FIRST_ROUND, self._team
        while not (team.is_settled or self._budget.expired):
            before, ran = team.cost, False
            for name in engines:
                cost = math.nan  # an engine that gains keeps its turn
                while not _is_about(team.cost, cost, _SOME_GAIN):
                    cost = team.cost
                    ran |= self.take_turns([Turn(name, 0, seconds)])
            ran |= self.take_turns(provers)
            in_vain = self._budget.remaining == math.inf and _is_about(team.cost, before)
            if seconds == _LONGEST_ROUND and (in_vain or not ran):
                return
            seconds = min(2 * seconds, _LONGEST_ROUND)

    def _may_gain(self, engine: str, seconds: float) -> bool:
        """To do the same again is of use only from a better plan, or with more time than it had."""
        if (last := self._last.get(engine)) is None or self._team.is_tireless(engine):
            return True
        return not _is_about(self._team.cost, last.cost) or seconds > _MORE_TIME * last.ran_out_of


def _is_about(cost: float, earlier: float, share: float = _GAIN) -> bool:
    return cost + share * abs(cost) >= earlier
