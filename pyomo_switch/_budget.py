"""Time limits, Ctrl-C and progress, shared by everything that runs for long."""

import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Long work reports at INFO; the command shows it on standard error.
progress = logging.getLogger("pyomo_switch")

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
progress.addFilter(lambda _record: not _quiet.get())

INTERRUPTED = "Interrupted: this is the best found so far."

_ctrl_c = threading.Event()


@contextmanager
def on_another_problem() -> Iterator[None]:
    """Inside, no progress is reported: the costs and bounds there are not the user's."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def interrupted() -> bool:
    """Whether Ctrl-C was pressed inside `stop_on_ctrl_c`."""
    return _ctrl_c.is_set()


@contextmanager
def stop_on_ctrl_c() -> Iterator[None]:
    """Make the first Ctrl-C expire every Budget, so that work ends with its best answer.

    A second Ctrl-C raises KeyboardInterrupt. Nested uses, other threads and programs with a
    handler of their own are left as they are.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def note(_signal: int, _frame: object) -> None:
        if _ctrl_c.is_set():
            raise KeyboardInterrupt
        _ctrl_c.set()

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _ctrl_c.clear()


class OutOfTime(Exception):
    """Ends work that has nothing to return half done, such as building a model."""


_GRACE = 1.0  # seconds past a time limit, or past Ctrl-C, in which a schedule can be checked
_cutoff: ContextVar[float] = ContextVar("cutoff", default=math.inf)


def stop_if_overdue() -> None:
    """For simulation, which knows no Budget: raise OutOfTime well past the `enforced` one."""
    now = time.perf_counter()
    if now > _cutoff.get():
        raise OutOfTime
    if _ctrl_c.is_set() and _cutoff.get() < math.inf:
        _cutoff.set(min(_cutoff.get(), now + _GRACE))


class Budget:
    """A deadline. Long loops poll `expired` and then return the best that they have."""

    _is_needless: Callable[[], bool] | None = None

    def __init__(self, seconds: float = math.inf) -> None:
        self._began = time.perf_counter()
        self._deadline = self._began + seconds

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def remaining(self) -> float:
        if interrupted() or (self._is_needless and self._is_needless()):
            return 0.0
        return max(0.0, self._deadline - time.perf_counter())

    @property
    def expired(self) -> bool:
        return self.remaining <= 0.0

    @contextmanager
    def enforced(self, grace: float = _GRACE) -> Iterator["Budget"]:
        """Inside, even a single simulation ends `grace` after this deadline, with OutOfTime."""
        token = _cutoff.set(min(self._deadline + grace, 1e300))
        try:
            yield self
        finally:
            _cutoff.reset(token)

    def require_time(self) -> None:
        if self.expired:
            raise OutOfTime

    def part(self, share: float = 1.0, at_most: float = math.inf) -> "Budget":
        """A budget for one stage: a share of what is left, and `at_most` seconds."""
        part = Budget(min(share * self.remaining, at_most))
        part._is_needless = self._is_needless
        return part

    def until(self, is_needless: Callable[[], bool]) -> "Budget":
        """The time that is left. It and its parts also expire once the work is needless."""
        rest = self.part()
        rest._is_needless = is_needless
        return rest
