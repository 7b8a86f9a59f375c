"""Controls for the method relaxed: what is left of it without one of its two ideas."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps
from pyomo_switch._engines.heuristic.descent import descend, sweeper
from pyomo_switch._engines.heuristic.descent.tuning import TUNING
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods.problem_model import first_point

SINGLE_START: dict[str, Any] = {"method": "relaxed", "starts": 1}


def _flip(u: np.ndarray, linear: np.ndarray, square: np.ndarray, *_penalty: Any) -> None:
    best = (linear + np.einsum("iib->ib", square)).argmin(axis=0)
    u[...] = np.arange(len(u))[:, None] == best


@contextmanager
def only_flips() -> Iterator[None]:
    """The same starts and sweeps, but from vertex to vertex, with no fractional point."""
    with patch.object(sweeper, "settle", _flip), patch.dict(vars(TUNING), concentration=1e-3):
        yield


def by_flips(problem: ps.Problem, seconds: float = 30.0) -> tuple[float | None, float]:
    """The cost that plain flips reach with the default effort, and the time that they take."""
    budget, kit = Budget(seconds), Toolkit(Steps.of(problem), 4e9, 0)
    first = first_point(kit, kit.steps.start, budget, None)
    with only_flips():
        plan = descend(kit, kit.steps.start, budget, first).plan
    return (plan.cost if plan else None), budget.elapsed
