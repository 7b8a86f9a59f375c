"""One job for a solver in a child process.

A native solver can abort, print, overrun its limit or take over Ctrl-C. In a child, none of
that reaches the caller. Each solve has a child and a temporary folder to itself.
"""

import codecs
import queue
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError
from pyomo_switch._processes import pool
from pyomo_switch._processes.pipes import STOP
from pyomo_switch._pyomo.solvers.default_options import refuse_bad_option
from pyomo_switch._pyomo.solvers.outcome import LOG_FILE, Job, Reply, Stop
from pyomo_switch._pyomo.solvers.turns import between_turns

_POLL_SECONDS = 0.02
_GRACE_SECONDS = 1.4  # between asking a solver to stop and killing it
SERVER = "pyomo_switch._pyomo.solvers.child"


def run_job(
    job: Job,
    files: Mapping[str, bytes],
    budget: Budget,
    show: Callable[[str], object] | None,
    meanwhile: Callable[[], object] = lambda: None,
) -> Reply:
    """Run `job` on these files. Once the budget ends the solver is stopped, then killed."""
    with tempfile.TemporaryDirectory(prefix="pyomo-switch-", ignore_cleanup_errors=True) as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        with open(Path(folder, LOG_FILE), "w+b", buffering=0) as log:
            child, reusable = pool.take(SERVER), False
            try:
                child.tell((job, folder))
                meanwhile()
                reply, reusable = _wait(child, job, budget, log, show)
            finally:
                if reusable:
                    child.release()
                else:
                    child.close()
    if isinstance(reply, InputError):
        raise reply
    return reply


@between_turns()
def _wait(
    child: pool.Child,
    job: Job,
    budget: Budget,
    log: IO[bytes],
    show: Callable[[str], object] | None,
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
