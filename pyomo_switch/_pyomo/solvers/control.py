"""What an adapter gets from the child process: its time limit, and the request to stop."""

import contextlib
import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator

from pyomo_switch._pyomo.solvers.outcome import Job


class StoppedError(Exception):
    """The request to stop came before the solver had started."""


class Control:
    """How the thread that listens to the parent reaches the running solver."""

    def __init__(self, job: Job, folder: str) -> None:
        self.job, self.folder = job, folder
        self.stopped = False
        self.reusable = True
        self.kill: Callable[[], object] = lambda: None
        self._began = time.monotonic()
        self._interrupt: Callable[[], object] | None = None
        self._lock = threading.Lock()

    @property
    def remaining(self) -> float:
        """Seconds left, within the range that every solver accepts."""
        return min(1e9, max(1e-3, self.job.seconds - (time.monotonic() - self._began)))

    @contextlib.contextmanager
    def stoppable(self, interrupt: Callable[[], object]) -> Iterator[None]:
        """Inside, a request to stop calls `interrupt`, once, from another thread."""
        with self._lock:
            if self.stopped:
                raise StoppedError
            self._interrupt = interrupt
        try:
            yield
        finally:
            with self._lock:
                self._interrupt = None

    def stop(self) -> None:
        with self._lock:
            self.stopped = True
            if self._interrupt:
                self._interrupt()


def flush_output() -> None:
    """Write out what Python and the native libraries have buffered."""
    sys.stdout.flush()
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
