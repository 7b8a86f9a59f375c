"""A whole problem as matrices, where its modes are affine and its costs are sums of squares."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_switch._core.algebra import Residual, Symbolic
from pyomo_switch._core.branches import LinearBranch
from pyomo_switch._core.matrices import Matrices, compressed, running_factor
from pyomo_switch._core.start import Start, per_start
from pyomo_switch._core.steps import Steps
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.dependence import dependence
from pyomo_switch._problem.polynomials import (
    NotQuadratic,
    Polynomial,
    call_on_polynomials,
    variables,
)
from pyomo_switch._problem.terms import Squares, VectorFormula

_MOST_COMBINATIONS = 512
_MOST_ENTRIES = 10_000_000

# The matrices last made for a problem, and the data that they were made from.
_latest: WeakKeyDictionary[Steps, tuple[bytes, Matrices | None]] = WeakKeyDictionary()
_plain: WeakKeyDictionary[Steps, Matrices | None] = WeakKeyDictionary()


def plain_matrices(steps: Steps) -> Matrices | None:
    """The matrices, if the user gave every cost as one, so that they are the cost as written."""
    if steps not in _plain:
        terms = [steps.core.terminal, *steps.core.step_costs]
        given = all(isinstance(term, Squares) and not term.written for term in terms)
        _plain[steps] = matrices_of(steps, steps.start) if given and _is_constant(steps) else None
    return _plain[steps]


@per_start
def matrices_of(steps: Steps, start: Start) -> Matrices | None:
    """The same object for as long as the time and the series make no difference to it."""
    on_steps, end = np.zeros((steps.data_rows, 1)), np.zeros(1 + len(start.series))
    if steps.varies:
        on_steps, end = steps.on_steps(start).copy(), steps.at_points(start)[:, -1].copy()
        if not any(each.reads(steps.core.slots.time) for each in steps.core.formulas):
            on_steps[0] = end[0] = 0.0
        if (on_steps == on_steps[:, :1]).all():
            on_steps = on_steps[:, :1]
    key = on_steps.tobytes() + end.tobytes()
    if steps not in _latest or _latest[steps][0] != key:
        with np.errstate(all="ignore"):
            made = _constant(steps) if _is_constant(steps) else _from_formulas(steps, on_steps, end)
        finite = made and all(np.isfinite(part).all() for part in vars(made).values())
        _latest[steps] = key, made if finite else None
    return _latest[steps][1]


def _is_constant(steps: Steps) -> bool:
    return len(steps.switches) == 1 and not steps.core.formulas


def _constant(steps: Steps) -> Matrices:
    core, parts = steps.core, []
    for code, mode in enumerate(core.modes):
        branch = steps.branch(code)
        assert isinstance(branch, LinearBranch)
        costs: list[Any] = [core, mode]
        rows = [each.stage.factor for each in costs]
        rows += [running_factor(branch.rhs, c.running.factor, *steps.grid.arguments) for c in costs]
        parts.append(compressed(np.vstack(rows)))
    assert steps.maps is not None
    assert isinstance(core.terminal, Squares)
    return Matrices(steps.maps[None], _padded(parts)[None], compressed(core.terminal.factor))


def _padded(factors: list[Array]) -> Array:
    """Stacked along a new first axis, with rows of zeros where one has fewer."""
    shape = (*factors[0].shape[:-2], max(each.shape[-2] for each in factors), factors[0].shape[-1])
    result = np.zeros((len(factors), *shape))
    for target, each in zip(result, factors, strict=True):
        target[..., : each.shape[-2], :] = each
    return result


class Polynomials(Symbolic):
    """The algebra of polynomials of degree at most two."""

    call = staticmethod(call_on_polynomials)

    def solve(self, residual: Residual, guess: np.ndarray) -> np.ndarray:
        raise NotQuadratic


def read_off(
    steps: Steps,
    algebra: Polynomials,
    on_steps: Array,
    end: Array,
    as_rows: Callable[[Polynomial, tuple[int, ...]], Array],
) -> tuple[Array, Array, Array]:
    """Run the step itself on polynomials in [x, v, 1], for all steps and combinations at once.

    Returns the maps and the costs, each by [step, combination], and the terminal cost.
    `as_rows(cost, shape)` turns a cost into an array [*shape, row, column]. Raises NotQuadratic.
    """
    n, width = steps.states, steps.states + steps.inputs + 1
    x, v = np.split(algebra.vector(variables(width - 1)), [n])
    lifted = x[0].lifted
    terminal = as_rows(lifted(steps.terminal_cost(algebra, x, end)), ())
    others = steps.combinations.of(
        [s for s in range(len(steps.switches)) if s not in steps.branching]
    )
    shape, maps, costs, order = (on_steps.shape[1], len(others)), [], [], []
    for code in steps.branch_codes:
        positions = steps.combinations.positions(code + others)
        state, cost = steps.whole_step(algebra, code, x, v, on_steps[:, :, None], positions)
        entries = [lifted(each) for each in state]
        if any(each.products for each in entries):
            raise NotQuadratic
        maps.append(np.stack([np.broadcast_to(e.linear, (*shape, width)) for e in entries], axis=2))
        costs.append(as_rows(lifted(cost), shape))
        order.append(code + others)
    place = np.concatenate(order).argsort()
    by_combination = [
        np.concatenate(list(each), axis=1)[:, place] for each in (maps, _padded(costs))
    ]
    return by_combination[0], by_combination[1], terminal


def _from_formulas(steps: Steps, on_steps: Array, end: Array) -> Matrices | None:
    count, width = steps.combinations.count, steps.states + steps.inputs + 1
    work = on_steps.shape[1] * count * width**2 * steps.grid.substeps
    if count > _MOST_COMBINATIONS or work > _MOST_ENTRIES:
        return None
    formulas = [term.formula for term in steps.core.motions if isinstance(term, VectorFormula)]
    if any(dependence(f, steps.core.slots, range(width - 1)).degree > 1 for f in formulas):
        return None
    try:
        return Matrices(*read_off(steps, Polynomials(), on_steps, end, _factor))
    except NotQuadratic:
        return None


def _factor(cost: Polynomial, shape: tuple[int, ...]) -> Array:
    """R such that the cost is |R z|^2, if it is written as a sum of squares."""
    width = cost.linear.shape[-1]
    one = np.eye(width)[-1]
    squares = [*cost.products, (cost.linear[..., -1], one, one)]
    plain = all(left is right or np.array_equal(left, right) for _, left, right in squares)
    if not plain or cost.linear[..., :-1].any() or any(np.any(w < 0) for w, _, _ in squares):
        raise NotQuadratic
    rows = [np.sqrt(weight)[..., None] * row for weight, row, _ in squares if np.any(weight)]
    if not rows:
        return np.zeros((*shape, 0, width))
    return compressed(np.stack([np.broadcast_to(row, (*shape, width)) for row in rows], axis=-2))
