"""Sizes to divide by, so that a solver's absolute tolerances mean the same at any scale."""

from dataclasses import dataclass

import numpy as np

from pyomo_switch._discretization.steps import Steps
from pyomo_switch._problem.arrays import Array


@dataclass(frozen=True, eq=False)
class Scales:
    states: Array  # (K + 1, n)
    inputs: Array  # (m,)


def scales_along(steps: Steps, states: Array, time: float = 0.0) -> Scales:
    """Scales for trajectories like `states`, which may hold NaN or overflow."""
    limit = np.abs(steps.compiled.input_limits).max(axis=0, initial=0.0)
    inputs = np.where(np.isfinite(limit) & (limit > 0), limit, np.abs(states[0]).max() or 1.0)
    sizes = np.nan_to_num(np.abs(states), nan=0.0, posinf=0.0)

    # Each state's own unit: what it starts at, or what any mode can move it to.
    unit = sizes[: steps.states + 1].max(axis=0)
    probes = np.clip([inputs, -inputs], *steps.compiled.input_limits).T
    with np.errstate(all="ignore"):
        for mode in range(steps.modes):
            moved = steps.step(mode, np.tile(states[0], (2, 1)).T, probes, time)[0]
            unit = np.maximum(unit, np.nan_to_num(np.abs(moved), posinf=0.0).max(axis=1))

    if steps.maps is not None and not steps.maps[:, :, steps.states :].any():
        # x+ = F x shrinks or grows exponentially, so each step needs a scale of its own.
        unit = np.maximum(unit, 1e-3 * unit.max()) if unit.any() else np.ones_like(unit)
        growth = (sizes / unit).max(axis=1)
        for k in range(len(growth)):
            growth[k] = max(growth[k], 1e-2 * growth[k - 1] if k else 0.0) or 1.0
        return Scales(np.clip(growth[:, None] * unit, 1e-140, 1e140), inputs)
    unit = np.maximum(unit, np.median(sizes, axis=0))
    unit = np.where(unit > 1e-9 * unit.max(), unit, unit.max() or 1.0)
    return Scales(np.tile(unit, (len(states), 1)), inputs)
