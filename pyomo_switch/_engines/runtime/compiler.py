"""A child process that fills Numba's cache. The parent's side imports no Numba.

Unlike a thread, a child shares no interpreter lock with the search, and can be ended at any moment.
Numba writes each kernel as soon as it is compiled, by renaming a finished file. So only the kernel
in hand is lost then, and several processes can compile at once.
"""

import importlib
import os
import threading
import warnings
from concurrent.futures import Future

from pyomo_switch._processes.pool import Child
from pyomo_switch._processes.server import Server

_jobs: dict[str, Future[None]] = {}  # by module
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_jobs.clear)


def fill_cache(module: str) -> Future[None]:
    """Starts a child, once for each module. The future is done when it ends, however it fared."""
    job: Future[None] = Future()

    def see_out(child: Child) -> None:
        child.inbox.get()
        job.set_result(None)
        child.close()  # it holds much memory, and is not needed again

    if (first := _jobs.setdefault(module, job)) is job:
        try:
            child = Child(__name__)
        except OSError:
            job.set_result(None)
        else:
            child.tell(module)
            threading.Thread(target=see_out, args=(child,), daemon=True).start()
    return first


class _Compiler(Server):
    def work(self) -> None:
        """An error ends the child. The parent then meets it in its own import, and reports it."""
        from pyomo_switch._engines.runtime.jit import NO_CACHE

        warnings.filterwarnings("error", NO_CACHE)  # the work would be of no use to the parent
        importlib.import_module(module := self.jobs.get())
        self.tell(module)


def serve(parent: int) -> None:
    _Compiler().run(parent)
