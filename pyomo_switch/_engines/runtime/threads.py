"""Threads: how many to use, holding back those of BLAS, and loading compiled loops in time."""

import os
import threading
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._engines.runtime import compiler

POLL_SECONDS = 0.05
_MAX_THREADS = 8

_imports: dict[tuple[str, bool], Future[Any]] = {}  # by module, and whether it may compile
_waiting: list[Future[Any]] = []  # once for each caller

# A child forked in the middle of compiling would inherit the compiler's locks, held.
_compiling = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )
    os.register_at_fork(after_in_child=_imports.clear)


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_THREADS)


def single_threaded_blas() -> AbstractContextManager[object]:
    """Limits BLAS to one thread: on small products the others only spin and take up cores.

    The setting belongs to the whole process, so only the main thread touches it.
    """
    was_set = "KMP_DUPLICATE_LIB_OK" in os.environ
    from threadpoolctl import threadpool_limits

    if not was_set:  # the import sets it, and the user's environment is not ours to change
        os.environ.pop("KMP_DUPLICATE_LIB_OK", None)
    on_main_thread = threading.current_thread() is threading.main_thread()
    return threadpool_limits(1, "blas") if on_main_thread else nullcontext()


def load_compiled(module: str, budget: Budget) -> Any:
    """Imports a module of compiled loops. A child process compiles what Numba's cache lacks.

    Raises OutOfTime if the budget ends first; compiling then carries on while this process lives.
    Only if the child cannot fill the cache does this process compile.
    """
    if loaded := _result(_import(module, may_compile=False), budget):
        return loaded
    _result(compiler.fill_cache(module), budget)
    return _result(_import(module, may_compile=True), budget)


def _result(future: Future[Any], budget: Budget) -> Any:
    _waiting.append(future)
    try:
        while not future.done() and wait([future], POLL_SECONDS).not_done:
            budget.require_time()
    finally:
        _waiting.remove(future)
    return future.result()


def _import(module: str, may_compile: bool) -> Future[Any]:
    """On another thread, so that a time limit holds. Gives None if it would have to compile.

    The interpreter waits for that thread, since it can crash if it ends while LLVM is at work.
    """
    future: Future[Any] = Future()

    def stop_at_exit() -> None:
        if not threading.main_thread().is_alive() and future not in _waiting:
            raise OutOfTime

    def load() -> None:
        try:
            with _compiling:
                stop_at_exit()
                from pyomo_switch._engines.runtime.jit import import_kernels

                future.set_result(import_kernels(module, may_compile, stop_at_exit))
        except BaseException as error:
            del _imports[module, may_compile]
            future.set_exception(error)

    if (first := _imports.setdefault((module, may_compile), future)) is future:
        threading.Thread(target=load, daemon=False).start()
    return first
