"""Compiling the two sieves, each only once it is needed and without holding up the budget."""

import importlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from pyomo_switch._budget import Budget
from pyomo_switch._search.matrix.threads import POLL_SECONDS, _compiling

_loaded: dict[str, Any] = {}


def compiled(function: Callable[..., Any]) -> Any:
    import numba

    # Nothing compiled allocates, and without the runtime no array has its references counted.
    options = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # nowhere to write the cache
        return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """For a helper whose work is too small to pay for a call."""
    import numba

    return numba.njit(inline="always")(function)


def load_sieve(name: str, budget: Budget) -> Any:
    """The module's class Sieve. If the budget ends first, OutOfTime, and compiling carries on."""

    def load() -> None:
        with _compiling:
            _loaded[name] = importlib.import_module(f"{__package__}.{name}").Sieve

    if name not in _loaded:
        pool = ThreadPoolExecutor(1)
        loading = pool.submit(load)
        pool.shutdown(wait=False)
        while wait([loading], POLL_SECONDS).not_done:
            budget.require_time()
        loading.result()
    return _loaded[name]
