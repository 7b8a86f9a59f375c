"""Boxes that hold the state at each step, for every schedule and for every fractional u."""

from dataclasses import dataclass

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core.intervals import Intervals, any_value, ends
from pyomo_switch._core.limits import limits_of
from pyomo_switch._core.rows import Passage, readings
from pyomo_switch._core.start import Start
from pyomo_switch._core.steps import Steps
from pyomo_switch._problem.arrays import Array

_WORK_PER_STEP = 20_000  # matrix entries
_SLACK = 1e-12


@dataclass(frozen=True, eq=False)
class Enclosure:
    lower: Array  # (K + 1, n); may be infinite
    upper: Array
    # Whether every mode and cost is defined on all of these boxes. If not, a model that
    # evaluates the modes which are off may have lost schedules, so its bounds prove nothing.
    defined: bool
    empty: bool  # some step cannot keep the constraints, so that no schedule is feasible


def enclose(steps: Steps, start: Start, budget: Budget) -> Enclosure:
    """A fractional step lands in the convex hull of the modes' steps, so their box holds it."""
    limits, core = limits_of(steps, start), steps.core
    lower = np.tile(limits.lower, (steps.count + 1, 1))
    upper = np.tile(limits.upper, (steps.count + 1, 1))
    lower[0] = upper[0] = start.x
    algebra, empty = Intervals(), False
    inputs, anywhere = algebra.box(*core.input_limits), [any_value] * len(steps.switches)
    on_steps, points = steps.on_steps(start).T.tolist(), steps.at_points(start).T.tolist()

    def must_break(k: int) -> bool:
        x, following = (algebra.box(lower[point], upper[point]) for point in (k, k + 1))
        last = k + 1 == steps.count
        step = Passage(x, inputs, on_steps[k], anywhere, following, points[k + 1], last)
        broken = False
        for each in (each for each in readings(steps, step) if not each.is_off):
            least = max(ends(excess)[0] for excess in each.excesses(algebra))
            always = each.row.soft is None and ends(each.share)[0] > 0
            broken |= always and least > limits.tolerances[each.number, k]
        return broken

    with np.errstate(all="ignore"):
        products = [] if steps.maps is None else _products(steps, steps.maps)
        for k in range(steps.count):
            budget.require_time()
            boxes = [
                _image(maps, spread, lower[k - back], upper[k - back])
                for back, (maps, spread) in enumerate(products[: k + 1])
            ]
            if core.formulas:
                x = algebra.box(lower[k], upper[k])
                images = [
                    steps.whole_step(algebra, code, x, inputs, on_steps[k], anywhere)[0]
                    for code in steps.branch_codes
                ]
                table = np.array([[ends(entry) for entry in image] for image in images])
                boxes.append((table[..., 0].min(axis=0), table[..., 1].max(axis=0)))
            for low, high in boxes:  # fmax and fmin pass over NaN
                lower[k + 1], upper[k + 1] = np.fmax(lower[k + 1], low), np.fmin(upper[k + 1], high)
            if (lower[k + 1] > upper[k + 1]).any():  # solvers refuse crossed bounds
                lower[k + 1], upper[k + 1], empty = limits.lower, limits.upper, True
            empty |= must_break(k)
        last = algebra.box(lower[-1], upper[-1])
        steps.terminal_cost(algebra, last, points[-1])
    return Enclosure(lower, upper, algebra.defined, empty)


def _products(steps: Steps, maps: Array) -> list[tuple[Array, Array]]:
    """For 1, 2, ... steps: all products of maps on [x, 1], and how far inputs can push them.

    Taking several steps at once avoids most of the overestimate of wrapping each in a box.
    """
    n, (low, high) = steps.states, steps.core.input_limits
    gains = maps[:, :, n:-1]
    limited = np.isfinite(high - low)
    middle = np.where(limited, (low + high) / 2, 0.0)
    reach = np.where(gains != 0, np.abs(gains) * (high - low) / 2, 0.0).sum(axis=2)
    single = np.concatenate([maps[:, :, :n], (maps[:, :, -1] + gains @ middle)[..., None]], axis=2)
    levels = [(single, reach)]
    while len(levels) < min(steps.count, 12) and levels[-1][0].size * len(maps) <= _WORK_PER_STEP:
        later, spread = levels[-1]
        linear = later[:, None, :, :n]
        longer = linear @ single
        longer[..., -1] += later[:, None, :, -1]
        spread = spread[:, None] + (np.abs(linear) @ reach[..., None])[..., 0]
        levels.append((longer.reshape(-1, n, n + 1), spread.reshape(-1, n)))
    return levels


def _image(maps: Array, spread: Array, low: Array, high: Array) -> tuple[Array, Array]:
    rows = maps.reshape(-1, maps.shape[-1])
    middle, radius = np.append((low + high) / 2, 1.0), np.append((high - low) / 2, 0.0)
    centre = (rows @ middle).reshape(spread.shape)
    width = (np.abs(rows) @ (radius + _SLACK * (radius + np.abs(middle)))).reshape(spread.shape)
    return (centre - width - spread).min(axis=0), (centre + width + spread).max(axis=0)
