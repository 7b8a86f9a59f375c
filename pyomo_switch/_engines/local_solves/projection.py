"""Moves guessed inputs onto the constraints of their own step, for many states at once.

No guess would meet an equality, and few would meet a limit that depends on a switch or the state.
This is Kaczmarz's method with Newton steps: each broken row in turn moves the inputs along its
gradient to where it would just be kept. Whether they then keep all rows is judged as usual.
"""

from typing import Any

import numpy as np

from pyomo_switch._core import NUMBERS, Start, Steps, limits_of
from pyomo_switch._core.rows import Passage, Reading, readings
from pyomo_switch._core.sizes import sizes
from pyomo_switch._problem.arrays import Array

_MOST_PASSES = 12
_DELTA = 1e-7  # of an input's size, for the finite differences


def onto_rows(steps: Steps, start: Start, k: int, combination: Any, x: Array, v: Array) -> Array:
    """`v`, a column for each state, moved as far as the hard rows of step k ask."""
    limits, inputs = limits_of(steps, start), steps.core.slots.inputs
    at, positions = steps.on_steps(start)[:, k], steps.combinations.positions(combination)
    on_inputs = [
        each
        for each in readings(steps, Passage(x, v, at, positions, x, at, False))
        if each.row.soft is None and each.row.sides.formula.reads(inputs) and not each.is_off
    ]
    size, (low, high) = sizes(steps, start).inputs[:, None], steps.core.input_limits[..., None]
    for _ in range(_MOST_PASSES):
        before = v
        for each in on_inputs:
            excess = _excess(each, v)
            broken = excess > limits.tolerances[each.number, k] / 2
            if broken.any():
                nudges = _DELTA * np.diagflat(size)[..., None]
                slope = np.array([_excess(each, v + nudge) - excess for nudge in nudges]) / _DELTA
                # An input that is at its limit cannot help.
                slope[((v <= low) & (slope > 0)) | ((v >= high) & (slope < 0))] = 0.0
                move = np.nan_to_num(-excess * slope / (slope**2).sum(axis=0), posinf=0, neginf=0)
                v = np.clip(v + broken * move * size, low, high)
        if np.array_equal(v, before):
            break
    return v


def _excess(reading: Reading, v: Array) -> Array:
    sides = reading._replace(v=v).excesses(NUMBERS)
    return reading.share * np.maximum(sides[0], sides[-1])
