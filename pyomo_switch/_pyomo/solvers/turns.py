"""Threads take turns at Pyomo, which keeps expression walkers and its writer's state in globals.

Python runs one thread at a time anyway. A turn ends while a solver's child process is waited for,
so solvers still run side by side.
"""

import contextlib
import gc
import logging
import os
import threading
from collections.abc import Iterator

_lock = threading.RLock()  # taken once a turn; unlike a plain lock, only its owner can release it
_turn = threading.local()


@contextlib.contextmanager
def pyomo_turn(unbroken: bool = False) -> Iterator[None]:
    """May be nested. `unbroken` is for others' code, which may change globals around a solve."""
    outer = getattr(_turn, "unbroken", None)
    try:
        if outer is None:
            _lock.acquire()
        _turn.unbroken = bool(outer) or unbroken
        yield
    finally:
        _turn.unbroken = outer
        if outer is None:
            with contextlib.suppress(RuntimeError):  # Ctrl-C came while it was waited for
                _lock.release()


@contextlib.contextmanager
def between_turns() -> Iterator[None]:
    """Inside, other threads may use Pyomo, and this one must not."""
    pauses = getattr(_turn, "unbroken", None) is False
    if pauses:
        _lock.release()
    try:
        yield
    finally:
        if pauses:
            _lock.acquire()


@contextlib.contextmanager
def pyomo_silenced() -> Iterator[None]:
    """Drop what Pyomo logs from this thread. A logger's level would silence all threads."""
    silenced = threading.get_ident()

    def is_from_another(_record: logging.LogRecord) -> bool:
        return threading.get_ident() != silenced

    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith("pyomo.")]
    loggers = [logging.getLogger(name) for name in ("pyomo", *names)]
    for logger in loggers:
        logger.addFilter(is_from_another)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_from_another)


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Python would search a growing model for garbage again and again.

    Pyomo's own PauseGC fails when threads leave it in another order than they entered.
    """
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def _renew_after_fork() -> None:
    """The thread that held the lock may not exist here."""
    global _lock
    _lock = threading.RLock()
    if getattr(_turn, "unbroken", None) is not None:
        _lock.acquire()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_after_fork)
