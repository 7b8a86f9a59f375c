"""The relaxed problem with affine steps and quadratic costs, which is what the descent takes.

A problem of that kind gives an exact model. Any other gives a Taylor model along a reference.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._core import NUMBERS, Start, Steps, limits_of, matrices_of
from pyomo_switch._core.matrices import on_each_step, walls_of, with_constant
from pyomo_switch._core.rows import Passage, readings
from pyomo_switch._engines.local_solves.reference import Reference
from pyomo_switch._engines.local_solves.taylor import Taylor, convex
from pyomo_switch._problem.arrays import Array


@dataclass(frozen=True, eq=False)
class DescentModel:
    """Matrices on w = [x, 1, p], by step and mode, where p holds the inputs and named switches.

    Unless it is `exact`, x and the inputs are scaled deviations from a reference.
    """

    exact: bool
    first: Array  # z = [x, 1] at step 0
    maps: Array  # the next z is maps[k, i] @ w
    forms: Array | None  # a step costs w' forms[k, i] w
    end_factor: Array | None  # the end costs |end_factor @ z|^2, with all its digits,
    end_form: Array | None  # or z' end_form z
    rows: Array | None  # [k, i, row] @ w <= 0 is required, in units of a step's usual change
    prices: Array  # [row]: the price of breaking a soft row; 0 for a hard one
    input_origin: Array  # (K, m): an input is origin + scale * its entry of p
    input_scale: Array


def exact_model(steps: Steps, start: Start) -> DescentModel | None:
    """None unless the problem is matrices, with one switch and no constraint but bounds."""
    if steps.inputs or len(steps.switches) > 1 or steps.core.general:
        return None
    if (matrices := matrices_of(steps, start)) is None:
        return None
    n, count, factors = steps.states, steps.count, matrices.factors
    maps, walls = with_constant(matrices.maps), _bound_rows(steps, start, np.zeros(n), np.ones(n))
    return DescentModel(
        exact=True,
        first=np.append(start.x, 1.0),
        maps=on_each_step(maps, count),
        forms=on_each_step(factors.swapaxes(2, 3) @ factors, count) if factors.any() else None,
        end_factor=matrices.terminal if len(matrices.terminal) else None,
        end_form=None,
        rows=on_each_step(walls @ maps, count) if steps.bounded else None,
        prices=np.zeros(len(walls)),
        input_origin=steps.resting_inputs,
        input_scale=np.zeros(0),
    )


def _bound_rows(steps: Steps, start: Start, centre: Array, scale: Array) -> Array:
    """The state bounds as rows on [d, 1], where x = centre + scale * d, perhaps by step."""
    limits = limits_of(steps, start)
    signs, ends = np.split(walls_of(limits.lower, limits.upper), [-1], axis=1)
    unit = np.where(limits.move > 0, limits.move, 1.0)[signs.nonzero()[1], None]
    room = (centre @ signs.T)[..., None] + ends
    return np.concatenate([signs * scale[..., None, :], room], axis=-1) / unit


@np.errstate(all="ignore")
def taylor_model(steps: Steps, start: Start, reference: Reference) -> DescentModel:
    """Steps and constraints to first order, and the cost to second, along the reference."""
    n, m, count, limits = steps.states, steps.inputs, steps.count, limits_of(steps, start)
    modes = len(steps.switches[0])
    shares, at = reference.u[:, modes:], steps.on_steps(start)[:, :, None]
    end, is_last = steps.at_points(start)[:, 1:, None], np.arange(count)[:, None] == count - 1
    size = n + m + shares.shape[1]

    def step(mode: int, x: Array, v: Array, offsets: Array) -> tuple[Array, list[Array]]:
        """The next state, the cost, and the excess of each side of each requirement."""
        named = shares.T[:, :, None] + offsets
        positions = steps.combinations.means([*np.eye(modes)[mode].tolist(), *named])
        following, cost = np.zeros(x.shape), np.zeros(x.shape[1:])
        for code in (code for code in steps.branch_codes if steps.mode_of(code) == mode):
            state, own = steps.branch_step(code, x, v, at, positions)
            share = steps.share(code, positions)
            following, cost = following + share * state, cost + share * own
        passage = Passage(x, v, at, positions, following, end, is_last)
        sides = [
            each.share * excess / limits.units[each.number] + 0 * cost
            for each in readings(steps, passage)
            for excess in each.excesses(NUMBERS)
            if each.row.soft != 0
        ]
        return following, [cost, *sides]

    taylor = Taylor(steps, start, reference, step, range(modes), shares.shape[1])
    scales, value, first = taylor.scales, taylor.value, taylor.first

    # The Hessian of the Lagrangian: the curvature of each step, weighted by the adjoint.
    adjoint = np.zeros((count + 1, n + 1))
    adjoint[:, n], adjoint[-1, :n] = 1.0, taylor.terminal[1]
    mean = np.einsum("ki,kioa->koa", reference.u[:, :modes], first[:, :, : n + 1, :n])
    for k in range(count - 1, 0, -1):
        adjoint[k, :n] = np.clip(adjoint[k + 1] @ mean[k], -1e100, 1e100)
    if reference.costates is not None:
        adjoint[:, :n] = reference.costates * scales.states
    curve = convex(np.einsum("ko,kioab->kiab", adjoint[1:], taylor.second[:, :, : n + 1]))

    # Change variables from [deviations, 1] to w, which holds shares and not their deviations.
    onto = np.tile(np.eye(size + 1)[[*range(n), *range(n + 1, size + 1), n]], (count, 1, 1, 1))
    onto[:, 0, n + m : size, n] = -shares
    linear = np.concatenate([first, value[..., None]], axis=-1) @ onto
    constant = np.broadcast_to(np.eye(size + 1)[n], (count, modes, 1, size + 1))
    maps = np.concatenate([linear[:, :, :n], constant], axis=2)
    forms = onto.swapaxes(2, 3) @ _form(value[:, :, n], first[:, :, n], curve) @ onto
    rows = list(np.moveaxis(linear[:, :, n + 1 :], 2, 0))
    prices = [
        (row.soft or 0.0) * unit
        for row, unit in zip(limits.general, limits.units, strict=True)
        for _ in range((1 + row.equal) * (row.soft != 0))
    ]
    if steps.bounded:
        walls = _bound_rows(steps, start, reference.states[1:], scales.states[1:])[:, None] @ maps
        rows, prices = [*rows, *np.moveaxis(walls, 2, 0)], prices + [0.0] * walls.shape[2]
    return DescentModel(
        False,
        np.append((start.x - reference.states[0]) / scales.states[0], 1.0),
        maps,
        forms,
        None,
        _form(*taylor.terminal),
        np.stack(rows, axis=2) if rows else None,
        np.array(prices),
        reference.inputs,
        scales.inputs,
    )


def _form(value: Any, slope: Array, curve: Array) -> Array:
    """Q with [d, 1]' Q [d, 1] = value + slope @ d + d' curve d / 2."""
    form = np.pad(curve / 2, [(0, 0)] * (curve.ndim - 2) + [(0, 1)] * 2)
    form[..., -1, :-1] = form[..., :-1, -1] = slope / 2
    form[..., -1, -1] = value
    return form
