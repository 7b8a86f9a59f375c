"""The child process: runs one job at a time, stops it on request, and ends with its parent."""

import contextlib
import importlib
import os
import shutil
import signal
from collections.abc import Iterator
from typing import Any, NoReturn

from pyomo_switch._errors import InputError
from pyomo_switch._processes.pipes import STOP, redirect
from pyomo_switch._processes.server import Server
from pyomo_switch._pyomo.solvers.control import Control, StoppedError, flush_output
from pyomo_switch._pyomo.solvers.outcome import LOG_FILE, Reply, Stop


class _Solver(Server):
    _current: Control | None = None

    def hear(self, message: Any) -> None:
        if message != STOP:
            self._current = Control(*message)
            self.jobs.put(self._current)
        elif self._current:
            self._current.stop()

    def work(self) -> None:
        control = self.jobs.get()
        with _inside(control.folder):
            reply = _solve(control)
        self.tell((reply, control.reusable))

    def clean_up(self) -> None:
        if self._current:
            self._current.kill()
            shutil.rmtree(self._current.folder, ignore_errors=True)


def serve(parent: int) -> NoReturn:
    _Solver().run(parent)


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
