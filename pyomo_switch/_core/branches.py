"""One step of one mode, on any kind of value.

A branch is a mode. Under "exact" and "radau" it can also fix the switches that change the matrix A.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core import matrices
from pyomo_switch._core.algebra import SchemeAlgebra
from pyomo_switch._core.core import Grid
from pyomo_switch._core.schemes import TABLEAUS, Node, integrate
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.dependence import Slots, dependence
from pyomo_switch._problem.formula import Position
from pyomo_switch._problem.polynomials import call_on_polynomials, variables
from pyomo_switch._problem.terms import Affine, CostTerm, Dynamics, Given, Squares, VectorFormula


@dataclass(frozen=True, eq=False)
class Moved:
    state: np.ndarray
    cost: Any  # the running costs that depend on the way there
    drive: np.ndarray | None = None  # what a LinearBranch multiplied besides the state


class Branch:
    """Integrates any right-hand side. `running` are the costs that depend on the way it takes."""

    def __init__(
        self,
        dynamics: Dynamics,
        running: Sequence[CostTerm],
        grid: Grid,
        slots: Slots,
        fixed: Mapping[int, Position],
    ) -> None:
        self.dynamics, self.running, self.grid, self.slots = dynamics, running, grid, slots
        self._fixed = fixed  # by the switch's number

    def given(self, at: Sequence[Any], positions: Sequence[Position]) -> Given:
        named = [self._fixed.get(switch, each) for switch, each in enumerate(positions) if switch]
        return (*at[: 1 + len(self.slots.series)], *named)

    def advance(
        self, algebra: SchemeAlgebra, x: np.ndarray, v: np.ndarray, given: Given, at: Sequence[Any]
    ) -> Moved:
        return self.integrate(algebra, x, v, given, self.grid.dt, self.grid.substeps)

    def integrate(
        self,
        algebra: SchemeAlgebra,
        x: np.ndarray,
        v: np.ndarray,
        given: Given,
        dt: float,
        substeps: int,
    ) -> Moved:
        def slope(state: np.ndarray, time: Any) -> np.ndarray:
            return self.dynamics(algebra, state, v, (time, *given[1:]))

        tableau = TABLEAUS[self.grid.scheme]
        following, nodes = integrate(algebra, tableau, slope, x, given[0], dt, substeps)
        return Moved(following, summed(algebra, self.running, nodes, v, given))


def summed(
    algebra: SchemeAlgebra, terms: Sequence[CostTerm], nodes: list[Node], v: Any, given: Given
) -> Any:
    parts = (w * term(algebra, x, v, (t, *given[1:])) for term in terms for w, x, t in nodes)
    return sum(parts, 0.0)


class LinearBranch(Branch):
    """x' = A x + drive with a constant A, so that a step is one matrix on [x, drive, 1].

    For matrix modes the drive is the input. Otherwise it is all of the right-hand side that does
    not depend on x, which may hold inputs, switches and series in any way.
    """

    @cached_property
    def rhs(self) -> Array:
        if isinstance(self.dynamics, Affine):
            return self.dynamics.matrix
        return _with_drive(self.slopes([np.float64(0.0)] * (1 + len(self.slots.series))))

    @cached_property
    @np.errstate(all="ignore")
    def map(self) -> Array:
        return matrices.discretize(self.rhs, *self.grid.arguments)

    @cached_property
    @np.errstate(all="ignore")
    def nodes(self) -> list[Node]:
        return matrices.quadrature(self.rhs, *self.grid.arguments)

    @cached_property
    @np.errstate(all="ignore")
    def integrals(self) -> list[Squares | None]:
        """For each running cost, its integral over the step, if that is a sum of squares."""
        return [
            Squares(matrices.running_factor(self.rhs, term.factor, *self.grid.arguments))
            if isinstance(term, Squares) and isinstance(self.dynamics, Affine)
            else None
            for term in self.running
        ]

    @np.errstate(all="ignore")
    def slopes(self, at: Any) -> Array:
        """A, with the batch axes of `at` in front."""
        assert isinstance(self.dynamics, VectorFormula)
        x, others = variables(len(self.slots.states)), [1.0] * len(self.slots.inputs)
        given = self.given(at, [lambda table: table[0]] * (1 + len(self.slots.switches)))
        rows = self.dynamics.formula.run(call_on_polynomials, [*x, *others, *given])
        return np.stack(np.broadcast_arrays(*(x[0].lifted(r).linear[..., :-1] for r in rows)), -2)

    def drive(self, algebra: SchemeAlgebra, x: np.ndarray, v: np.ndarray, given: Given) -> Any:
        if isinstance(self.dynamics, Affine):
            return v
        origin: Any = [0.0] * len(x)
        return algebra.vector(self.dynamics.values(algebra, origin, v, given), x)

    def advance(
        self, algebra: SchemeAlgebra, x: np.ndarray, v: np.ndarray, given: Given, at: Sequence[Any]
    ) -> Moved:
        drive, cost, others = self.drive(algebra, x, v, given), 0.0, []
        for term, integral in zip(self.running, self.integrals, strict=True):
            # Under "exact" the integral is a closed form, which no sum over nodes improves on.
            written = algebra.as_written and getattr(term, "written", None)
            if integral is None or (written and self.grid.scheme != "exact"):
                others.append(term)
            else:
                cost = cost + integral(algebra, x, v, given)
        if others:
            nodes = [(w, algebra.affine(to, x, drive), given[0] + t) for w, to, t in self.nodes]
            cost = cost + summed(algebra, others, nodes, v, given)
        return Moved(algebra.affine(self.map, x, drive), cost, drive)


class VaryingBranch(Branch):
    """An A that a series changes. Each step's matrices come with its data."""

    def __init__(self, linear: LinearBranch, series: Array, first_row: int) -> None:
        """`series` is a table of time and series, for which the quadrature is chosen."""
        vars(self).update(vars(linear))
        self._linear, self._panels = linear, []
        if self.running and self.grid.scheme != "exact":
            nodes = matrices.quadrature(np.zeros((1, 2)), *self.grid.arguments)
            self._panels = [(time, weight) for weight, _, time in nodes]
        elif self.running:
            slopes = np.nan_to_num(linear.slopes(series))
            fastest = slopes[np.abs(slopes).sum(axis=(1, 2)).argmax()]
            self._panels = matrices.panels(_with_drive(fastest), self.grid.dt)
        n = len(self.slots.states)
        self.rows = slice(first_row, first_row + (1 + len(self._panels)) * n * 2 * n)

    @np.errstate(all="ignore")
    def table(self, series: Array) -> Array:
        """Its rows of the steps' data: the maps on [x, drive] to the end and to each node."""
        distinct, which = np.unique(self._linear.slopes(series), return_inverse=True, axis=0)
        columns = [np.array(self._maps(_with_drive(slopes)))[..., :-1] for slopes in distinct]
        return np.reshape(columns, (len(distinct), -1))[which.ravel()].T

    def _maps(self, rhs: Array) -> list[Array]:
        stop_if_overdue()
        if self.grid.scheme == "exact" or not self._panels:
            inner = [matrices.flow(rhs, time)[: len(rhs)] for time, _ in self._panels]
        else:
            inner = [to for _, to, _ in matrices.quadrature(rhs, *self.grid.arguments)]
        return [matrices.discretize(rhs, *self.grid.arguments), *inner]

    def advance(
        self, algebra: SchemeAlgebra, x: np.ndarray, v: np.ndarray, given: Given, at: Sequence[Any]
    ) -> Moved:
        z, entries = [*x, *self._linear.drive(algebra, x, v, given)], iter(at[self.rows])
        following, *inner = (
            algebra.vector([sum(value * next(entries) for value in z) for _ in x], x)
            for _ in range(1 + len(self._panels))
        )
        nodes = [(w, y, given[0] + t) for (t, w), y in zip(self._panels, inner, strict=True)]
        return Moved(following, summed(algebra, self.running, nodes, v, given))


class JumpingBranch(Branch):
    """Another branch, which begins where a jump puts the state."""

    def __init__(self, after: Branch, jump: VectorFormula) -> None:
        super().__init__(after.dynamics, after.running, after.grid, after.slots, after._fixed)
        self._after, self._jump = after, jump

    def advance(
        self, algebra: SchemeAlgebra, x: np.ndarray, v: np.ndarray, given: Given, at: Sequence[Any]
    ) -> Moved:
        return self._after.advance(algebra, self._jump(algebra, x, v, given), v, given, at)


def _with_drive(slopes: Array) -> Array:
    return np.hstack([slopes, np.eye(len(slopes), len(slopes) + 1)])


def matrix_reads(dynamics: Dynamics, slots: Slots, grid: Grid) -> frozenset[int] | None:
    """The slots on which A depends, if the mode is A x + a drive that is constant on a step."""
    if isinstance(dynamics, Affine):
        return frozenset()
    on_states = dependence(dynamics.formula, slots, slots.states)
    steady = grid.has_one_node or slots.time[0] not in on_states.reads
    return on_states.slopes_read if on_states.degree <= 1 and steady else None
