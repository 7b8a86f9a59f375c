"""Threads: how many to use, holding back those of BLAS, and compiling in the background."""

import importlib
import os
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from pyomo_switch._budget import Budget

POLL_SECONDS = 0.05
_MAX_THREADS = 8

_loaded: dict[str, Any] = {}

# A child forked in the middle of compiling would inherit the compiler's locks, held.
_compiling = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_THREADS)


def single_threaded_blas() -> AbstractContextManager[object]:
    """Limits BLAS to one thread: on small products the others only spin and take up cores.

    The setting belongs to the whole process, so only the main thread touches it.
    """
    from threadpoolctl import threadpool_limits

    on_main_thread = threading.current_thread() is threading.main_thread()
    return threadpool_limits(1, "blas") if on_main_thread else nullcontext()


def load_compiled(module: str, budget: Budget) -> Any:
    """Imports a module that compiles its loops, on another thread so that a time limit holds.

    Raises OutOfTime if the budget ends first; compiling then carries on.
    """

    def load() -> None:
        with _compiling:
            _loaded[module] = importlib.import_module(module)

    if module not in _loaded:
        pool = ThreadPoolExecutor(1)
        loading = pool.submit(load)
        pool.shutdown(wait=False)
        while wait([loading], POLL_SECONDS).not_done:
            budget.require_time()
        loading.result()
    return _loaded[module]
