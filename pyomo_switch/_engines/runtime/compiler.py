"""A child process that fills Numba's cache. The parent's side imports no Numba.

Unlike a thread, a child shares no interpreter lock with the search, and can be ended at any moment.
Numba writes each kernel as soon as it is compiled, by renaming a finished file. So only the kernel
in hand is lost then, and several processes can compile at once.
"""

import importlib
import os
import queue
import sys
import threading
import warnings
import zlib
from concurrent.futures import Future
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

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


def seems_cached(module: str) -> bool:
    """Whether a child has compiled the module as it is now. A hint: only Numba can be sure."""
    with suppress(OSError):
        path, stamp = _receipt(module)
        return path.read_text() == stamp
    return False


def _receipt(module: str) -> tuple[Path, str]:
    """A file that goes when the cache is deleted, and what it says while the cache is fresh."""
    source, numba = (Path(getattr(find_spec(name), "origin", "")) for name in (module, "numba"))
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or source.parent / "__pycache__")
    files = [numba, *sorted(source.parent.glob("*.py"))]
    name = f"{module}-{zlib.crc32(os.fsencode(source)):x}.{sys.implementation.cache_tag}.compiled"
    return folder / name, str([file.stat().st_mtime_ns for file in files])


class _Compiler(Server):
    def __init__(self) -> None:
        super().__init__()
        self._modules: queue.SimpleQueue[str] = queue.SimpleQueue()

    def hear(self, message: str) -> None:
        self._modules.put(message)

    def work(self) -> None:
        """An error ends the child. The parent then meets it in its own import, and reports it."""
        from pyomo_switch._engines.runtime.jit import NO_CACHE

        warnings.filterwarnings("error", NO_CACHE)  # the work would be of no use to the parent
        importlib.import_module(module := self._modules.get())
        with suppress(OSError):
            path, stamp = _receipt(module)
            path.write_text(stamp)
        self.tell(module)


def serve(parent: int) -> None:
    _Compiler().run(parent)
