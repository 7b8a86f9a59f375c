"""Decorators that compile loops with Numba.

Importing Numba is slow, so only modules that `threads.load_compiled` loads may import this one.
"""

import importlib
import os
import stat
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

# Numba's names for contiguous arrays of floats (F) and of integers (I), by their number of axes.
F1, F2, F3, F4 = "f8[::1]", "f8[:,::1]", "f8[:,:,::1]", "f8[:,:,:,::1]"
I1, I2, I3 = "i4[::1]", "i4[:,::1]", "i4[:,:,::1]"

# Fast math is off, since proofs rely on infinities, NaN and the order of sums. Numba's runtime is
# off, to save counting references to arrays. So compiled code cannot allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
NO_CACHE = (
    "Numba has no folder for its cache, so the searches are compiled anew in every process, within "
    "the time limit. Set NUMBA_CACHE_DIR to a folder that can be written to."
)


def kernel(*arguments: str, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compiles a function at once for these argument types or, given none, at its first call.

    That call must come while its module is imported, or no time limit would hold for it.
    """
    signature = f"({', '.join(arguments)},)" if arguments else None

    def compiled(function: Callable[..., Any]) -> Any:
        for place in (nullcontext, _in_temporary_folder):
            with suppress(RuntimeError, OSError), place():  # raised if it cannot be written to
                return numba.njit(signature, cache=True, **_OPTIONS, **options)(function)
        warnings.warn(NO_CACHE, stacklevel=1)
        return numba.njit(signature, **_OPTIONS, **options)(function)

    return compiled


@contextmanager
def _in_temporary_folder() -> Iterator[None]:
    """Inside, Numba caches in a folder of this user's alone: it runs what it finds there."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir(), f"pyomo-switch-numba-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    is_own = stat.S_ISDIR(found.st_mode) and found.st_uid == user and not found.st_mode & 0o077
    if user is not None and not is_own:
        raise PermissionError(folder)
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls. It is inlined."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def apart(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a function so long that inlining it would slow compiling down."""
    return register_jitable(**_OPTIONS)(function)


def import_kernels(module: str, may_compile: bool, poll: Callable[[], None]) -> Any:
    """Imports a module. Unless it `may_compile`, gives None at the first kernel not in the cache.

    `poll` is called before each pass of the compiler, and may raise to stop it.
    """

    def refuse() -> None:
        raise _NotCached

    on_compile = _OnThisThread(poll if may_compile else refuse)
    with (
        suppress(_NotCached),
        event.install_listener("numba:compile", on_compile),
        event.install_listener("numba:run_pass", _OnThisThread(poll)),
    ):
        return importlib.import_module(module)


class _NotCached(Exception):
    pass


class _OnThisThread(event.Listener):
    """Numba tells a listener of every thread, and the user's own may be compiling too."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action, self._thread = action, threading.get_ident()

    def on_start(self, _event: Any) -> None:
        if threading.get_ident() == self._thread:
            self._action()

    def on_end(self, _event: Any) -> None:
        pass
