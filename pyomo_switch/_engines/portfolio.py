"""The one loop over engines: an algorithm portfolio, whose members share only a board.

Each engine of a lineup has its turn. If the problem is then still open, rounds follow in which the
turns double in length. So whichever engine suits the problem gets a fixed part of the time, however
slow or busy the machine is.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Start
from pyomo_switch._engines.board import Board
from pyomo_switch._engines.engine import Engine, Job
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.policy import Turn
from pyomo_switch._text import standing

_FIRST_ROUND = 1.0  # seconds for each engine
_LONGEST_ROUND = 16.0  # likewise. With no time limit, such a round that gains nothing is the last
_GAIN = 1e-3  # a plan that is better by less than this share counts as about the same
_MORE_TIME = 1.5  # the factor by which an engine's time must grow, for it to begin anew


@dataclass(frozen=True)
class _LastTurn:
    cost: float  # of the best plan when it ended
    ran_out_of: float  # seconds; inf if it ended by itself

    def is_worth_repeating(self, cost: float, seconds: float) -> bool:
        return not _is_about(cost, self.cost) or seconds > _MORE_TIME * self.ran_out_of


def _is_about(cost: float, earlier: float) -> bool:
    return cost + _GAIN * abs(cost) >= earlier


class Portfolio:
    """The work on one start in one process. `budget` must expire once the board is settled."""

    def __init__(
        self,
        engines: Mapping[str, Engine],
        start: Start,
        budget: Budget,
        board: Board,
        announce: Callable[[Found, str, str | None], None] | None = None,
    ) -> None:
        """`announce` hears what the board hears: a finding, its engine, and any solver."""
        self._engines, self._start, self._budget, self._board = engines, start, budget, board
        self.announce = announce
        self._last: dict[str, _LastTurn] = {}

    def take_turns(self, turns: Iterable[Turn]) -> bool:
        """Returns whether any engine ran. The first is run even if no time is left."""
        ran = False
        for turn in turns:
            if self._board.is_settled or (self._last and self._budget.expired):
                break
            ran |= self._take(turn)
        return ran

    def take_rounds(self, engines: Iterable[str], provers: Iterable[Turn] = ()) -> None:
        """Until time is up or no engine has anything to try. `provers` follow each round."""
        seconds, board = _FIRST_ROUND, self._board
        while not self._budget.expired:
            before, ran = board.cost, False
            for name in engines:
                cost = math.nan
                while not _is_about(board.cost, cost):  # an engine that gains keeps its turn
                    cost = board.cost
                    ran |= self.take_turns([Turn(name, 0, seconds)])
            if not (self.take_turns(provers) or ran) and seconds == _LONGEST_ROUND:
                return
            endless = self._budget.remaining == math.inf
            if endless and seconds == _LONGEST_ROUND and board.cost == before:
                return
            seconds = min(2 * seconds, _LONGEST_ROUND)

    def _take(self, turn: Turn) -> bool:
        engine, board = self._engines[turn.engine], self._board
        job = Job(self._start, turn.of(self._budget), board.plan, board.bound)
        last, seconds = self._last.get(turn.engine), job.budget.remaining
        if last and not (engine.tireless or last.is_worth_repeating(board.cost, seconds)):
            return False
        try:
            if not engine.accepts(job):
                return False
            found = engine.run(job)
        except OutOfTime:
            found = Found(None)
        board.post(found, engine.name, engine.solver)
        if self.announce:
            self.announce(found, engine.name, engine.solver)
        if not board.is_settled:
            self._last[turn.engine] = _LastTurn(
                board.cost, seconds if job.budget.expired else math.inf
            )
            progress.info("%s", standing(board.plan.cost if board.plan else None, board.bound))
        return True
