"""The child process: runs one job at a time, stops it on request, and ends with its parent."""

import contextlib
import importlib
import os
import queue
import shutil
import signal
import threading
import time
from collections.abc import Iterator
from typing import IO, NoReturn

from pyomo_switch._errors import InputError
from pyomo_switch._pyomo.solvers.control import Control, StoppedError, flush_output
from pyomo_switch._pyomo.solvers.outcome import LOG_FILE, Reply, Stop
from pyomo_switch._pyomo.solvers.pipes import STOP, receive, redirect, send, take_pipes


class _Server:
    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Control] = queue.SimpleQueue()
        self._current: Control | None = None

    def listen(self, requests: IO[bytes]) -> None:
        while (message := receive(requests)) is not None:
            if message != STOP:
                self._current = Control(*message)
                self._jobs.put(self._current)
            elif self._current:
                self._current.stop()
        self._leave()

    def watch(self, parent: int) -> None:
        """Leave when the parent dies. Its pipe stays open if a fork of it holds a copy."""
        import psutil

        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        self._leave()

    def work(self, answers: IO[bytes]) -> NoReturn:
        try:
            while True:
                control = self._jobs.get()
                with _inside(control.folder):
                    reply = _solve(control)
                send(answers, (reply, control.reusable))
        except BrokenPipeError:
            self._leave()

    def _leave(self) -> NoReturn:
        if self._current:
            self._current.kill()
            shutil.rmtree(self._current.folder, ignore_errors=True)
        os._exit(0)


def serve(parent: int) -> NoReturn:
    """Answer the jobs that arrive on standard input, until it closes or `parent` ends."""
    requests, answers = take_pipes()
    server = _Server()
    threading.Thread(target=server.listen, args=(requests,), daemon=True).start()
    threading.Thread(target=server.watch, args=(parent,), daemon=True).start()
    server.work(answers)


def _solve(control: Control) -> Reply | InputError:
    job = control.job
    own = job.solver if job.solver in ("scip", "highs") else "casadi_libraries"
    adapter = "executable" if job.executable else own
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Bonmin leaves its own handler behind
    try:
        module = importlib.import_module(f"pyomo_switch._pyomo.solvers.adapters.{adapter}")
        return module.solve(job, control)
    except InputError as error:
        return error
    except StoppedError:
        return Reply(Stop.LIMIT, f"no time was left to start {job.solver}")
    except Exception as error:
        control.reusable = False
        cause = str(error).strip().rpartition("\n")[2] or type(error).__name__
        return Reply(Stop.FAILED, f"{job.solver} failed: {cause}")


@contextlib.contextmanager
def _inside(folder: str) -> Iterator[None]:
    """Work in `folder`, with all output going to its log."""
    os.chdir(folder)
    redirect(LOG_FILE, 1, 2)
    try:
        yield
    finally:
        flush_output()
        redirect(os.devnull, 1, 2)
        os.chdir(os.path.dirname(folder))
