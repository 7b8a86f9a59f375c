"""The second core: a child process that runs the other half of a lineup on a board of its own.

Each side tells the other what its engines find. A thread would not do, as most engines hold
Python's lock. The child is asked to stop as soon as either board is settled.
"""

import contextlib
import io
import math
import queue
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

from pyomo_switch._budget import Budget
from pyomo_switch._core import Core, Start, Steps
from pyomo_switch._engines.board import Board, News
from pyomo_switch._engines.bounds import OUR_FAULT
from pyomo_switch._engines.engine import Settings
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.policy import Lineup
from pyomo_switch._engines.portfolio import Portfolio
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods.catalogue import engines_for
from pyomo_switch._processes import pool
from pyomo_switch._processes.pipes import STOP
from pyomo_switch._processes.server import Server

_MEMORY_SHARE = 0.25  # of the limit, for the child
_EARLIER = 0.5  # seconds by which the child's time ends first, so that its last findings count
_LAST_WORD = 0.8  # seconds for which they are still waited for
_WITH_NO_LIMIT = 60.0  # seconds for which the child may go on alone, if there is no time limit
_WINDING_DOWN = 3.0  # seconds in which a child that is not waited for must stop, to be used again

_winding_down: list[threading.Thread] = []  # the sender of the last solve


@dataclass(frozen=True)
class _Task:
    core: Core
    start: Start
    settings: Settings
    lineup: Lineup
    memory_limit: float
    seed: int
    ends_at: float  # by the clock on the wall, which both processes can read


class _Log(NamedTuple):
    text: str


class _Done(NamedTuple):
    error: str | None


class _Listener:
    """Posts the other side's news whenever this side's engines look at their budget."""

    def __init__(self, inbox: queue.SimpleQueue[Any], board: Board) -> None:
        self._inbox, self._board, self._thread = inbox, board, threading.get_ident()
        self.has_ended = False
        self.last: Any = None  # the message that ended it

    def is_settled(self, wait: float = 0.0) -> bool:
        """Only one thread may post, though an engine's workers poll the budget too."""
        while not self.has_ended and threading.get_ident() == self._thread:
            try:
                message = self._inbox.get(wait > 0, wait)
            except queue.Empty:
                break
            if isinstance(message, News):
                self._board.post(message)
            elif isinstance(message, _Log):
                sys.stderr.write(message.text)
            else:
                self.has_ended, self.last = True, message
            wait = 0.0
        return self._board.is_settled


class SecondProcess:
    """While it is entered, the child works. The budget given ends when the board is settled."""

    def __init__(
        self, kit: Toolkit, settings: Settings, lineup: Lineup, board: Board, budget: Budget
    ) -> None:
        self._board, self._kit, self._memory = board, kit, kit.memory_limit
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._listener = _Listener(self._inbox, board)
        self._budget = budget.until(self._listener.is_settled)
        ends_at, memory = time.time() + budget.remaining - _EARLIER, _MEMORY_SHARE * self._memory
        task = _Task(kit.steps.core, board.start, settings, lineup, memory, kit.seed + 1, ends_at)
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._outbox.put(task)
        self._outbox.put(News(Found(board.plan), board.found_by))

    def __enter__(self) -> Budget:
        self._kit.memory_limit *= 1 - _MEMORY_SHARE
        self._board.announce = self._outbox.put
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._sender.start()
        return self._budget

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._kit.memory_limit = self._memory
        try:
            if error is None:
                endless = self._budget.remaining == math.inf
                rest = self._budget.part(at_most=_WITH_NO_LIMIT) if endless else self._budget
                self._wait(lambda: rest.expired)
            self._outbox.put(STOP)
            if error is None:
                clock = Budget()  # its time also counts after Ctrl-C
                self._wait(lambda: clock.elapsed > _LAST_WORD)
                self._report_failure()
        finally:
            self._outbox.put(None)
            _winding_down[:] = [self._sender]

    def _wait(self, is_late: Callable[[], bool]) -> None:
        listener = self._listener
        while not (listener.is_settled(wait=0.02) or listener.has_ended or is_late()):
            pass

    def _report_failure(self) -> None:
        last, board = self._listener.last, self._board
        if isinstance(last, _Done) and last.error:
            board.faults.append(f"{OUR_FAULT}: the second process failed with {last.error}")
            warnings.warn(board.faults[-1], RuntimeWarning, stacklevel=2)
        elif self._listener.has_ended and last is None and not board.is_settled:
            board.why_unproved = "No proof: the second process crashed or did not start."

    def _send(self) -> None:
        """On a thread, as a pipe blocks while the child starts. Then it sees the child off."""
        for earlier in list(_winding_down):  # to wait for its child is quicker than to start one
            earlier.join(_WINDING_DOWN / 2)
        try:
            child, listener = pool.take(__name__), self._listener
        except OSError:
            self._inbox.put(None)
            return
        child.inbox = self._inbox
        while (message := self._outbox.get()) is not None:
            child.tell(message)
        last = listener.last
        with contextlib.suppress(queue.Empty):
            while not listener.has_ended and isinstance(
                last := child.inbox.get(timeout=_WINDING_DOWN), News | _Log
            ):
                pass
        if last == _Done(None) and not pool.has_idle(__name__):
            child.release()
        else:
            child.close()


class _Stream(io.TextIOBase):
    """Stands for standard error in the child, where a solver's log goes."""

    def __init__(self, tell: Callable[[object], None]) -> None:
        self._tell = tell

    def write(self, text: str) -> int:
        self._tell(_Log(text))
        return len(text)


class _Half(Server):
    def __init__(self) -> None:
        super().__init__()
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def hear(self, message: Any) -> None:
        if isinstance(message, _Task):
            self._inbox = queue.SimpleQueue()
            self.jobs.put((message, self._inbox))
        else:
            self._inbox.put(message)

    def work(self) -> None:
        task, inbox = self.jobs.get()
        log = _Stream(self.tell) if task.settings.verbose else sys.stderr
        try:
            with contextlib.redirect_stderr(log):  # type: ignore[type-var]
                self._run(task, inbox)
        except Exception as error:
            self.tell(_Done(traceback.format_exception_only(error)[-1].strip()))
        else:
            self.tell(_Done(None))

    def _run(self, task: _Task, inbox: queue.SimpleQueue[Any]) -> None:
        kit, lineup = Toolkit(Steps(task.core), task.memory_limit, task.seed), task.lineup
        names = [*(turn.engine for turn in lineup.beside), *lineup.rounds]
        board = Board(engines_for(names, kit, task.settings), task.start, task.settings.gap)
        board.announce, listener = self.tell, _Listener(inbox, board)
        listener.is_settled(wait=_WINDING_DOWN)  # for the plan to start from
        budget = Budget(task.ends_at - time.time())
        budget = budget.until(lambda: listener.is_settled() or listener.has_ended)
        if budget.expired:
            return
        with budget.enforced():
            portfolio = Portfolio(board, budget)
            portfolio.take_turns(lineup.beside)
            portfolio.take_rounds(lineup.rounds)


def serve(parent: int) -> NoReturn:
    warnings.filterwarnings("ignore", OUR_FAULT)  # the parent's board finds the same
    _Half().run(parent)
