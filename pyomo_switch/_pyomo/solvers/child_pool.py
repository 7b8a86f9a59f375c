"""The child processes in which solvers run: started once, reused, and never left behind.

A native solver can abort, print, overrun its limit or take over Ctrl-C. In a child, none of
that reaches the caller. Each solve has a child and a temporary folder to itself.
"""

import atexit
import codecs
import contextlib
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, cast

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError
from pyomo_switch._pyomo.solvers.default_options import refuse_bad_option
from pyomo_switch._pyomo.solvers.launch import launch
from pyomo_switch._pyomo.solvers.outcome import LOG_FILE, MODEL_FILE, Job, Reply, Stop
from pyomo_switch._pyomo.solvers.pipes import STOP, receive, send
from pyomo_switch._pyomo.solvers.turns import between_turns

_POLL_SECONDS = 0.02
_GRACE_SECONDS = 1.4  # between asking a solver to stop and killing it

# Single operations on these are atomic, so threads need no lock that a fork could inherit.
_idle: list["_Child"] = []
_all: set["_Child"] = set()


class _Child:
    def __init__(self) -> None:
        one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        self.process = launch(
            "pyomo_switch._pyomo.solvers.child",
            str(os.getpid()),
            stderr=subprocess.DEVNULL,
            env=one_thread | dict(os.environ),
        )
        self.requests = cast(IO[bytes], self.process.stdin)
        self.answers = cast(IO[bytes], self.process.stdout)
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        _all.add(self)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        while (message := receive(self.answers)) is not None:
            self.inbox.put(message)
        self.inbox.put(None)

    def tell(self, message: object) -> None:
        with contextlib.suppress(OSError):  # if it has died, the inbox will say so
            send(self.requests, message)

    def close(self) -> None:
        """End it, with any executable that it runs."""
        _all.discard(self)
        self.requests.close()
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self.process.wait(0.2)  # on the closed pipe it kills its executable
                self.process.kill()
            elif self.process.returncode is None:
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self._listener.join(0.2)
        self.answers.close()


def prepare() -> None:
    """Start a child unless one is waiting."""
    if not _idle:
        _idle.append(_Child())


def close_idle() -> None:
    with contextlib.suppress(IndexError):
        while True:
            _idle.pop().close()


def run_job(
    job: Job,
    text: str,
    budget: Budget,
    show: Callable[[str], object] | None,
    meanwhile: Callable[[], object] = lambda: None,
) -> Reply:
    """Run `job` on the .nl `text`. Once the budget ends the solver is stopped, then killed."""
    with tempfile.TemporaryDirectory(prefix="pyomo-switch-", ignore_cleanup_errors=True) as folder:
        Path(folder, MODEL_FILE).write_bytes(text.encode())
        with open(Path(folder, LOG_FILE), "w+b", buffering=0) as log:
            child, reusable = _take(), False
            try:
                child.tell((job, folder))
                meanwhile()
                reply, reusable = _wait(child, job, budget, log, show)
            finally:
                if reusable:
                    _idle.append(child)
                else:
                    child.close()
    if isinstance(reply, InputError):
        raise reply
    return reply


def _take() -> _Child:
    with contextlib.suppress(IndexError):
        while (child := _idle.pop()).process.poll() is not None:
            child.close()
        return child
    return _Child()


@between_turns()
def _wait(
    child: _Child, job: Job, budget: Budget, log: IO[bytes], show: Callable[[str], object] | None
) -> tuple[Reply | InputError, bool]:
    """The child's answer, and whether it can take another job."""
    decode = codecs.getincrementaldecoder("utf-8")("replace").decode
    kill_at = None
    while kill_at is None or time.monotonic() < kill_at:
        if kill_at is None and budget.expired:
            child.tell(STOP)
            kill_at = time.monotonic() + _GRACE_SECONDS
        try:
            answer = child.inbox.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            continue
        finally:
            if show and (news := decode(log.read())):
                show(news)
        if answer is not None:
            return answer
        child.close()
        log.seek(0)
        said = log.read().decode(errors="replace")
        refuse_bad_option(job, said)  # Bonmin's library aborts on one
        last_output = " ".join(said[-300:].split())
        crash = f"{job.solver} crashed (exit status {child.process.returncode}). {last_output}"
        return Reply(Stop.FAILED, crash.strip()), False
    return Reply(Stop.LIMIT, f"{job.solver} did not stop when asked, and was killed"), False


@atexit.register
def _close_all() -> None:
    for child in list(_all):
        child.close()


def _disown_after_fork() -> None:
    """A fork must neither talk to its parent's children nor keep their pipes open."""
    for child in _all:
        child.requests.close()
        child.answers.close()
        child.process.returncode = 0  # not ours to wait for
    _all.clear()
    _idle.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_after_fork)
