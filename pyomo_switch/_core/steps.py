"""A problem cut into steps: the one definition of a step that everything else evaluates."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core import matrices
from pyomo_switch._core.algebra import NUMBERS, WRITTEN, Numbers, SchemeAlgebra
from pyomo_switch._core.branches import (
    Branch,
    JumpingBranch,
    LinearBranch,
    VaryingBranch,
    matrix_reads,
    summed,
)
from pyomo_switch._core.combinations import Combinations, share_of
from pyomo_switch._core.core import Core
from pyomo_switch._core.recorded import RecordedStep
from pyomo_switch._core.schemes import TABLEAUS
from pyomo_switch._core.start import Start, per_start
from pyomo_switch._errors import InputError
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.dependence import Dependence, dependence
from pyomo_switch._problem.formula import Position
from pyomo_switch._problem.limits import MAX_EXACT_MATRICES
from pyomo_switch._problem.terms import Affine, CostTerm, Given

At = Any  # the data of a step or a point: the time, each series, and any varying matrices
_MOST_DATA = 50_000_000
_RADAU_COMBINATIONS = 9
_RADAU_DATA = 200_000


class Steps:
    """Steps on any kind of value.

    With fractional u, the next state and the cost are the u-weighted means of those of the
    branches, in which a named switch stands for the mean of its values. For modes on Euler steps
    that is the paper's x + h sum_i u_i f_i(x).
    """

    def __init__(self, core: Core) -> None:
        self.core, self.grid, self.start = core, core.grid, core.start
        self.count, self.dt, self.scheme = self.grid.count, self.grid.dt, self.grid.scheme
        self.states, self.inputs = len(core.slots.states), len(core.slots.inputs)
        self.switches = switches = core.switches
        self.combinations = Combinations([len(rules) for rules in switches])
        self.ruled = any(rules.in_force for rules in switches)
        self.priced = any(rules.priced for rules in switches)
        self.bounded = bool(np.isfinite(core.state_limits).any())

        slots = core.slots
        self._reads = [matrix_reads(mode.dynamics, slots, self.grid) for mode in core.modes]
        if not self._has_table_of_matrices():
            self._reads = [None if reads else reads for reads in self._reads]
        in_matrix = {slot for reads in self._reads for slot in reads or ()}
        # The switches that select a branch: the modes, and any that change the matrix of a step.
        self.branching = [0] + [1 + i for i, slot in enumerate(slots.switches) if slot in in_matrix]
        self._flows: dict[int, Branch] = {}
        self._recorded: dict[int, RecordedStep | None] = {}
        self._varying: list[VaryingBranch] = []
        if not in_matrix.isdisjoint(slots.series):
            self._prepare_varying()

    @classmethod
    def of(cls, problem: Problem) -> "Steps":
        return cls(Core.of(problem))

    def _has_table_of_matrices(self) -> bool:
        """Whether an A that series and switches change is worked into matrices for each step.

        "exact" has no other way. For "radau" it spares Newton's method, of which no solver can
        prove anything, but only while the matrices are few.
        """
        if self.scheme != "radau":
            return self.scheme == "exact"
        slots, read = self.core.slots, {slot for reads in self._reads for slot in reads or ()}
        modes, *named = self.combinations.sizes
        count = math.prod(n for n, slot in zip(named, slots.switches, strict=True) if slot in read)
        entries = modes * count * self.count * 8 * self.grid.substeps * self.states**2
        few = count <= _RADAU_COMBINATIONS and modes * count <= MAX_EXACT_MATRICES
        return few and entries <= _RADAU_DATA and read.isdisjoint(slots.inputs)

    def _prepare_varying(self) -> None:
        series, slots = self._series_table(self.start, points=False), self.core.slots
        for code in self.branch_codes:
            if not set(self._reads[self.mode_of(code)] or ()).isdisjoint(slots.series):
                linear = self._flow(code)
                assert isinstance(linear, LinearBranch)
                self._flows[code] = varying = VaryingBranch(linear, series, self.data_rows)
                self._varying.append(varying)
        if self.data_rows * self.count > _MOST_DATA:
            raise InputError(
                "horizon.scheme: 'exact' would need too many matrices, since a series changes "
                "them at every step; use 'rk4' or 'radau'."
            )

    @property
    def data_rows(self) -> int:
        return self._varying[-1].rows.stop if self._varying else 1 + len(self.core.names.series)

    @property
    def bits(self) -> float:
        """There are 2^bits schedules, if no rule forbids any."""
        return self.count * math.log2(self.combinations.count)

    @cached_property
    def branch_codes(self) -> list[int]:
        if (
            np.prod([float(self.combinations.sizes[s]) for s in self.branching])
            > MAX_EXACT_MATRICES
        ):
            raise InputError(
                "horizon.scheme: under 'exact' each combination of the switches that multiply a "
                f"state has a matrix of its own, and there are over {MAX_EXACT_MATRICES}; use "
                "'rk4' or 'radau'."
            )
        return self.combinations.of(self.branching).tolist()

    def mode_of(self, combination: Any) -> Any:
        return combination % self.combinations.sizes[0]

    def branch(self, code: int) -> Branch:
        """`code` is a combination of the `branching` switches."""
        jump = self.core.modes[self.mode_of(code)].jump
        return JumpingBranch(self._flow(code), jump) if jump else self._flow(code)

    def _flow(self, code: int) -> Branch:
        if code not in self._flows:
            core, number = self.core, self.mode_of(code)
            mode, reads = core.modes[number], self._reads[number]
            running = [term for term in (core.running, mode.running) if self._on_the_way(term)]
            positions = self.combinations.positions(code)
            fixed = {switch: positions[switch] for switch in self.branching}
            kind = Branch if reads is None else LinearBranch
            self._flows[code] = kind(mode.dynamics, running, self.grid, core.slots, fixed)
        return self._flows[code]

    def share(self, code: int, positions: Sequence[Position]) -> Any:
        """How much of the step this branch has."""
        values, sizes = self.combinations.values(code), self.combinations.sizes
        product = share_of(positions[0], [values[0]], sizes[0])
        for switch in self.branching[1:]:
            product = product * share_of(positions[switch], [values[switch]], sizes[switch])
        return product

    def _on_the_way(self, running: CostTerm) -> bool:
        """Whether a running cost depends on the states inside a step."""
        moves = not self.grid.has_one_node or any(mode.jump for mode in self.core.modes)
        return moves and running.reads(self.core.slots.states)

    @cached_property
    def maps(self) -> Array | None:
        """[mode]: x+ = maps[i] @ [x, v, 1], if the modes are constant matrices."""
        if not all(isinstance(term, Affine) for term in self.core.motions):
            return None
        return np.array([self.branch(code).map for code in self.branch_codes])  # type: ignore[attr-defined]

    @cached_property
    def _on_states(self) -> Dependence:
        """Of the right-hand sides of all modes together."""
        slots = self.core.slots
        formulas = (getattr(term, "formula", None) for term in self.core.motions)
        return sum((dependence(f, slots, slots.states) for f in formulas if f), Dependence())

    @property
    def is_linear(self) -> bool:
        """Whether every mode is affine in the states, whatever else enters it."""
        return self._on_states.degree <= 1

    @cached_property
    def has_constant_slopes(self) -> bool:
        """Whether, besides, neither the time nor a series multiplies a state."""
        slots = self.core.slots
        data = range(slots.time.start, slots.series.stop)
        return self.is_linear and self._on_states.slopes_read.isdisjoint(data)

    @property
    def can_be_exact(self) -> bool:
        """Whether each mode is A x + a drive, with neither changing within a step."""
        grid, slots = self.core.with_scheme("exact").grid, self.core.slots
        reads = (matrix_reads(mode.dynamics, slots, grid) for mode in self.core.modes)
        return all(each is not None and each.isdisjoint(slots.inputs) for each in reads)

    @cached_property
    def needs_newton(self) -> bool:
        implicit = self.scheme != "exact" and TABLEAUS[self.scheme].implicit
        return implicit and None in self._reads

    @cached_property
    def varies(self) -> bool:
        """Whether time or a series enters the dynamics or the costs."""
        slots = self.core.slots
        data = range(slots.time.start, slots.series.stop)
        return any(formula.reads(data) for formula in self.core.formulas)

    @cached_property
    def resting_inputs(self) -> Array:
        """(K, m): the inputs nearest to zero."""
        return np.clip(np.zeros((self.count, self.inputs)), *self.core.input_limits)

    # The data of each step.

    @per_start
    def on_steps(self, start: Start) -> Array:
        """[:, k] is the time at which step k begins, and the mean of each series on it."""
        table = self._series_table(start, points=False)
        return np.vstack([table, *(branch.table(table) for branch in self._varying)])

    @per_start
    def at_points(self, start: Start) -> Array:
        """[:, k] is the time of x[k], and the value of each series that begins there."""
        return self._series_table(start, points=True)

    def _series_table(self, start: Start, points: bool) -> Array:
        span = (start.time, self.dt, self.count)
        series = (start.series[name] for name in self.core.names.series)
        rows = [each.at(*span) if points else each.means(*span) for each in series]
        return np.array([start.time + self.dt * np.arange(self.count + points), *rows])

    def given(self, at: At, positions: Sequence[Position] | None = None) -> Given:
        """The arguments of a formula after x and v. At a point, no switch has a position."""
        named = [None] * (len(self.switches) - 1) if positions is None else positions[1:]
        return (*at[: 1 + len(self.core.names.series)], *named)

    # The costs that do not depend on the way a step takes.

    def shared_cost(self, algebra: SchemeAlgebra, x: Any, v: Any, given: Given) -> Any:
        return self._direct(algebra, self.core, x, v, given)

    def mode_cost(self, algebra: SchemeAlgebra, mode: int, x: Any, v: Any, given: Given) -> Any:
        return self._direct(algebra, self.core.modes[mode], x, v, given)

    def _direct(self, algebra: SchemeAlgebra, costs: Any, x: Any, v: Any, given: Given) -> Any:
        cost, running = costs.stage(algebra, x, v, given), costs.running
        if running.is_zero or self._on_the_way(running):
            return cost
        if not running.reads(self.core.slots.time):
            return cost + self.dt * running(algebra, x, v, given)
        nodes = [(weight, x, given[0] + offset) for weight, _, offset in self._clock_nodes]
        return cost + summed(algebra, [running], nodes, v, given)

    @cached_property
    def _clock_nodes(self) -> list[Any]:
        return matrices.quadrature(np.zeros((1, 2)), *self.grid.arguments)

    def terminal_cost(self, algebra: SchemeAlgebra, x: np.ndarray, at: At) -> Any:
        return self.core.terminal(algebra, x, np.zeros(self.inputs), self.given(at))

    # Whole steps.

    def whole_step(
        self,
        algebra: SchemeAlgebra,
        code: int,
        x: np.ndarray,
        v: np.ndarray,
        at: At,
        positions: Sequence[Position],
    ) -> tuple[np.ndarray, Any]:
        """The next state under one branch, and the stage and running cost."""
        branch = self.branch(code)
        moved = branch.advance(algebra, x, v, branch.given(at, positions), at)
        return moved.state, moved.cost + self.direct_cost(algebra, code, x, v, at, positions)

    def direct_cost(
        self, algebra: SchemeAlgebra, code: int, x: Any, v: Any, at: At, positions: Sequence[Any]
    ) -> Any:
        given = self.given(at, positions)
        own = self.mode_cost(algebra, self.mode_of(code), x, v, given)
        return own + self.shared_cost(algebra, x, v, given)

    def step(
        self, combination: Any, x: Array, v: Array, at: At, numbers: Numbers = NUMBERS
    ) -> tuple[Array, Any]:
        """On numbers: the next state, and the stage and running cost. Either may be non-finite.

        An array of combinations runs along the first batch axis of x.
        """
        codes = self.combinations.only(self.branching, combination)
        if not isinstance(combination, np.ndarray):
            positions = self.combinations.positions(combination)
            return self.branch_step(int(codes), x, v, at, positions, numbers)
        combination = combination.reshape(-1, *(1,) * (x.ndim - 2))
        if len(codes) and (codes == codes[0]).all():
            positions = self.combinations.positions(combination)
            return self.branch_step(int(codes[0]), x, v, at, positions, numbers)
        following, cost = np.empty(x.shape), np.empty(x.shape[1:])
        for code in np.unique(codes).tolist():
            rows = np.flatnonzero(codes == code)
            own = (a[:, rows] if a.ndim > 1 and a.shape[1] > 1 else a for a in (x, v, at))
            positions = self.combinations.positions(combination[rows])
            following[:, rows], cost[rows] = self.branch_step(code, *own, positions, numbers)  # type: ignore[call-arg,arg-type]
        return following, cost

    def branch_step(
        self,
        code: int,
        x: Array,
        v: Array,
        at: At,
        positions: Sequence[Position],
        numbers: Numbers = NUMBERS,
    ) -> tuple[Array, Any]:
        stop_if_overdue()
        if x.ndim > 1:
            return self.whole_step(numbers, code, x, v, at, positions)
        if code not in self._recorded:
            sizes = (self.states, self.inputs, self.data_rows, len(self.switches))
            direct = partial(self.direct_cost, code=code)
            self._recorded[code] = RecordedStep.of(self.branch(code), direct, sizes)
        if recorded := self._recorded[code]:
            return recorded.run(x, v, at, positions)
        return self.whole_step(WRITTEN, code, x, v, at, positions)
