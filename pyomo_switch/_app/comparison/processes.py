"""Runs on local processes.

They are started afresh, not through `multiprocessing`, which would run a user's script again in
each. A process has one run at a time, so a crash is charged to the run that caused it.
"""

import contextlib
import subprocess
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from pyomo_switch._app.comparison.worker import no_result
from pyomo_switch._processes.launch import launch
from pyomo_switch._processes.pipes import receive, send

_KILL_AFTER_SECONDS = 3.0
_IDLE_SECONDS = 60.0


class Pool:
    """As many processes as there are threads calling `run`."""

    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose
        self._idle: list[Any] = []
        self._all: list[Any] = []
        self._lock = threading.Lock()
        self._closed = False
        self._timer = threading.Timer(_IDLE_SECONDS, self._end_idle)

    def run(self, job: bytes) -> dict[str, Any]:
        with self._lock:
            if self._closed:
                return no_result("interrupted", "")
            self._idle = [process for process in self._idle if process.poll() is None]
            process = self._idle.pop() if self._idle else self._start()
        with contextlib.suppress(OSError, ValueError):  # its death shows in the answer
            send(process.stdin, job)
        answer = receive(process.stdout)
        with self._lock:
            if self._closed:  # the run was cut short, so its answer is not the run's
                return no_result("interrupted", "")
            (self._all.remove if answer is None else self._idle.append)(process)
            self._timer.cancel()
            self._timer = threading.Timer(_IDLE_SECONDS, self._end_idle)
            self._timer.daemon = True
            self._timer.start()
        if answer is None:
            _end([process])
            return no_result("failed", f"Its process crashed (exit status {process.returncode}).")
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

    def _start(self) -> Any:
        stderr = None if self._verbose else subprocess.DEVNULL
        process = launch("pyomo_switch._app.comparison.worker", stderr=stderr)
        self._all.append(process)
        return process


def _end(processes: list[Any]) -> None:
    for process in processes:
        process.stdin.close()
    for process in processes:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_KILL_AFTER_SECONDS)
        process.kill()
        process.wait()
        process.stdout.close()


@contextlib.contextmanager
def on_processes(jobs: list[bytes], count: int, verbose: bool) -> Iterator[list[Future[Any]]]:
    """A future for each job. Leaving stops whatever has not ended."""
    pool, threads = Pool(verbose), ThreadPoolExecutor(count)
    try:
        yield [threads.submit(pool.run, job) for job in jobs]
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)
