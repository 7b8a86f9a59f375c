"""How the loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

F1, F2, F3, F4 = "f8[::1]", "f8[:,::1]", "f8[:,:,::1]", "f8[:,:,:,::1]"
I1, I2 = "i4[::1]", "i4[:,::1]"

# No fast math: the proof relies on infinities, NaN and the order of sums. Nothing allocates.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def apart(function: Callable[..., Any]) -> Any:
    """The same for a long function, of which copies would slow compiling down."""
    return register_jitable(**_OPTIONS)(function)


def kernel(*arguments: str) -> Callable[[Callable[..., Any]], Any]:
    signature = f"({', '.join(arguments)},)"

    def compile_now(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(signature, cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # nowhere to write the cache
            return numba.njit(signature, **_OPTIONS)(function)

    return compile_now
