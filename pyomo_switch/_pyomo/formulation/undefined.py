"""The model holds every mode at every step, so it must cope with modes that are undefined."""

from typing import Any

import numpy as np

from pyomo_switch._core import Start, Steps, limits_of
from pyomo_switch._core.sizes import sizes
from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem.arrays import Array


def why_no_proof(steps: Steps, start: Start, defined: bool) -> str | None:
    """Why a solver might overlook a schedule, as a clause for the user; None if it cannot."""
    if not defined:
        return (
            "the model evaluates every mode at every step, and a mode may be undefined, or an "
            "implicit step unsolvable, on states that cannot be ruled out. Tighter state bounds "
            "and shorter steps, or the method search, can give a proof."
        )
    if steps.inputs and not sizes(steps, start).inputs_sure:
        return (
            "the size of an input is unclear, and a solver overlooks what is far from its scale. "
            "A min and a max for each input can give a proof."
        )
    return None


def require_first_step(steps: Steps, start: Start) -> None:
    """The first step of each mode is a constant of the model, so it must be a number."""
    if steps.maps is None and (steps.inputs or len(steps.switches) > 1):
        return  # it depends on what is yet to be chosen
    for mode, name in enumerate(steps.core.mode_names):
        with np.errstate(all="ignore"):
            following = steps.step(
                mode, start.x, steps.resting_inputs[0], steps.on_steps(start)[:, 0]
            )[0]
        if not np.isfinite(following).all():
            raise InputError(
                f"modes: a step of mode {shown(name)} from x0 overflows or is undefined, and the "
                "Pyomo model holds every mode at every step. Use the method auto or search, "
                "which pass over such steps, or shorter steps."
            )


def startable_states(steps: Steps, start: Start, states: Array, inputs: Array) -> Array:
    """The states within their bounds. One at which a mode is undefined repeats the last good one.

    A local solver gives up at once on a point that it cannot evaluate.
    """
    limits = limits_of(steps, start)
    states = np.vstack([start.x, np.clip(states[1:], limits.lower, limits.upper)])
    good: Any = np.isfinite(states).all(axis=1)
    with np.errstate(all="ignore"):
        for code in steps.branch_codes:
            following, cost = steps.step(code, states[:-1].T, inputs.T, steps.on_steps(start))
            good[:-1] &= np.isfinite(following).all(axis=0) & np.isfinite(cost)
    return states[np.maximum.accumulate(np.where(good, np.arange(len(states)), 0))]
