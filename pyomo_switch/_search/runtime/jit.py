"""How loops are compiled. This imports Numba, so only modules given to `load_compiled` use it."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

F1, F2, F3, F4 = "f8[::1]", "f8[:,::1]", "f8[:,:,::1]", "f8[:,:,:,::1]"
I1, I2, I3 = "i4[::1]", "i4[:,::1]", "i4[:,:,::1]"

# No fast math: proofs rely on infinities, NaN and the order of sums. Nothing allocates, and
# without the runtime no array has its references counted.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(*arguments: str, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compiled at once for these types of arguments; with none, at its first call."""
    signature = f"({', '.join(arguments)},)" if arguments else None

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(signature, cache=True, **_OPTIONS, **options)(function)
        except (RuntimeError, OSError):  # nowhere to write the cache
            return numba.njit(signature, **_OPTIONS, **options)(function)

    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def apart(function: Callable[..., Any]) -> Any:
    """The same for a long function, of which copies would slow compiling down."""
    return register_jitable(**_OPTIONS)(function)
