"""Decorators that compile loops with Numba.

Importing Numba is slow, so only modules that `threads.load_compiled` loads may import this one.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

# Numba's names for contiguous arrays of floats (F) and of integers (I), by their number of axes.
F1, F2, F3, F4 = "f8[::1]", "f8[:,::1]", "f8[:,:,::1]", "f8[:,:,:,::1]"
I1, I2, I3 = "i4[::1]", "i4[:,::1]", "i4[:,:,::1]"

# Fast math is off, since proofs rely on infinities, NaN and the order of sums. Numba's runtime is
# off, to save counting references to arrays. So compiled code cannot allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(*arguments: str, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compiles a function at once for these argument types or, given none, at its first call."""
    signature = f"({', '.join(arguments)},)" if arguments else None

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(signature, cache=True, **_OPTIONS, **options)(function)
        except (RuntimeError, OSError):  # nowhere to write the cache
            return numba.njit(signature, **_OPTIONS, **options)(function)

    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls. It is inlined."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def apart(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a function so long that inlining it would slow compiling down."""
    return register_jitable(**_OPTIONS)(function)
