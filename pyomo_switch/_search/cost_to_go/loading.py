"""Loading the compiled loops without overrunning a budget."""

import importlib
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from pyomo_switch._budget import Budget
from pyomo_switch._search.matrix.threads import POLL_SECONDS, _compiling


def load_kernels(budget: Budget) -> Any:
    """Raises OutOfTime if the budget ends first; compiling then carries on."""

    def load() -> Any:
        with _compiling:
            return importlib.import_module(f"{__package__}.kernels")

    budget.require_time()
    pool = ThreadPoolExecutor(1)
    loading = pool.submit(load)
    pool.shutdown(wait=False)
    while wait([loading], POLL_SECONDS).not_done:
        budget.require_time()
    return loading.result()
