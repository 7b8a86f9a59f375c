"""Compiling with Numba."""

import numpy as np

from pyomo_switch._search.runtime.jit import kernel


def test_kernels_compile_where_no_cache_can_be_written():
    source = {}
    exec("def double(values): values[0] *= 2", source)  # no file, so nowhere for a cache
    values = np.ones(1)
    kernel("f8[::1]")(source["double"])(values)
    assert values[0] == 2
