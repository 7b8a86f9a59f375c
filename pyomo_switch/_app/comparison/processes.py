"""Runs on local processes. Each has one run at a time, so a crash is charged to its own run."""

import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from pyomo_switch._app.comparison.worker import no_result
from pyomo_switch._processes.pool import Child

SERVER = "pyomo_switch._app.comparison.worker"
_KILL_AFTER_SECONDS = 3.0
_IDLE_SECONDS = 60.0


class Pool:
    """As many processes as there are threads calling `run`. They serve one sweep alone."""

    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose
        self._idle: list[Child] = []
        self._all: list[Child] = []
        self._lock = threading.Lock()
        self._closed = False
        self._timer = threading.Timer(_IDLE_SECONDS, self._end_idle)

    def run(self, job: bytes) -> dict[str, Any]:
        with self._lock:
            if self._closed:
                return no_result("interrupted", "")
            self._idle = [child for child in self._idle if child.process.poll() is None]
            child = self._idle.pop() if self._idle else self._start()
        child.tell(job)
        answer = child.inbox.get()
        with self._lock:
            if self._closed:  # the run was cut short, so its answer is not the run's
                return no_result("interrupted", "")
            (self._all.remove if answer is None else self._idle.append)(child)
            self._timer.cancel()
            self._timer = threading.Timer(_IDLE_SECONDS, self._end_idle)
            self._timer.daemon = True
            self._timer.start()
        if answer is None:
            _end([child])
            status = child.process.returncode
            return no_result("failed", f"Its process crashed (exit status {status}).")
        return answer

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._timer.cancel()
        _end(self._all)

    def _end_idle(self) -> None:
        """On a cluster, nobody closes the pool of a sweep that was killed."""
        with self._lock:
            idle, self._idle = self._idle, []
        _end(idle)

    def _start(self) -> Child:
        self._all.append(Child(SERVER, one_thread=False, verbose=self._verbose))
        return self._all[-1]


def _end(children: list[Child]) -> None:
    for child in children:  # first, so that they tidy up side by side
        child.requests.close()
    for child in children:
        child.close(grace=_KILL_AFTER_SECONDS)


@contextlib.contextmanager
def on_processes(jobs: list[bytes], count: int, verbose: bool) -> Iterator[list[Future[Any]]]:
    """A future for each job. Leaving stops whatever has not ended."""
    pool, threads = Pool(verbose), ThreadPoolExecutor(count)
    try:
        yield [threads.submit(pool.run, job) for job in jobs]
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)
