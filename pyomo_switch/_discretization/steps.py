"""A problem cut into steps: the one definition of a step that everything else evaluates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_switch._discretization import matrices
from pyomo_switch._discretization.algebra import NUMBERS, Recording, SchemeAlgebra, Symbolic
from pyomo_switch._discretization.matrices import Matrices
from pyomo_switch._discretization.schemes import TABLEAUS, Node, integrate
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import Formula, Recorder
from pyomo_switch._problem.terms import Affine, Squares

# A state bound is met to this share of its own size, by every method alike.
BOUND_TOLERANCE = 1e-9
_LARGEST_RECORDED = 64  # states times substeps


@dataclass(frozen=True, eq=False)
class Start:
    """Where a horizon begins: all that changes from one MPC sample to the next."""

    x: Array
    time: float = 0.0
    mode: int | None = None  # running before step 0
    dwell_owed: int = 0  # steps that this mode must still run


@dataclass(frozen=True, eq=False)
class _MatrixStep:
    map: Array
    running: Squares | None  # None: the running cost is an expression, summed over `nodes`
    nodes: list[Node]


class Steps:
    """Steps of one mode on any kind of value.

    With fractional u, the next state and the running cost are the u-weighted means of those of
    the modes. For Euler steps that is the paper's x + h sum_i u_i f_i(x).
    """

    def __init__(self, problem: Problem, scheme: str | None = None) -> None:
        self.problem, self.scheme = problem, scheme or problem.scheme
        self.compiled = compiled = problem._compiled
        self.count, self.dt, self.modes = problem.steps, problem.dt, len(problem.modes)
        self.states, self.inputs = len(problem.states), len(problem.inputs)
        self.rules, self.switch_cost = compiled.rules, compiled.switch_cost
        self.start = Start(problem.x0, 0.0, compiled.rules.initial_mode)
        low, high = compiled.state_limits
        self.lower = low - BOUND_TOLERANCE * np.abs(low)
        self.upper = high + BOUND_TOLERANCE * np.abs(high)
        self.bounded = bool(np.isfinite(compiled.state_limits).any())
        self._formulas: dict[int, Formula | None] = {}
        with np.errstate(all="ignore"):
            self._matrix_steps = [
                self._matrix_step(term.matrix) if isinstance(term, Affine) else None
                for term in compiled.dynamics
            ]

    def _matrix_step(self, rhs: Array) -> _MatrixStep:
        grid = (self.scheme, self.dt, self.problem.horizon.substeps)
        step, running = matrices.discretize(rhs, *grid), self.compiled.running
        if isinstance(running, Squares):
            factor = matrices.running_factor(rhs, running.factor, *grid)
            return _MatrixStep(step, Squares(factor), [])
        return _MatrixStep(step, None, matrices.quadrature(rhs, *grid))

    @cached_property
    def maps(self) -> Array | None:
        """[mode]: x+ = maps[i] @ [x, v, 1], if every mode is affine."""
        found = [step.map for step in self._matrix_steps if step is not None]
        return np.array(found) if len(found) == self.modes else None

    @property
    def needs_newton(self) -> bool:
        return self.maps is None and TABLEAUS[self.scheme].implicit

    @cached_property
    def matrices(self) -> Matrices | None:
        """The whole problem as finite matrices, if modes are affine and costs quadratic."""
        stage, terminal = self.compiled.stage, self.compiled.terminal
        running = [step.running for step in self._matrix_steps if step and step.running]
        if self.maps is None or len(running) < self.modes:
            return None
        if not (isinstance(stage, Squares) and isinstance(terminal, Squares)):
            return None
        parts = [matrices.compressed(np.vstack([stage.factor, each.factor])) for each in running]
        rows = max(map(len, parts))
        factors = np.array([np.pad(part, ((0, rows - len(part)), (0, 0))) for part in parts])
        if not (np.isfinite(self.maps).all() and np.isfinite(factors).all()):
            return None
        return Matrices(self.maps, factors, matrices.compressed(terminal.factor))

    def advance(
        self, algebra: SchemeAlgebra, mode: int, x: np.ndarray, v: np.ndarray, t: Any
    ) -> tuple[np.ndarray, Any]:
        """The next state under `mode`, and the running cost on the way."""
        step, running = self._matrix_steps[mode], self.compiled.running
        if step is None:
            rhs = self.compiled.dynamics[mode]
            following, nodes = integrate(
                algebra,
                TABLEAUS[self.scheme],
                lambda state, time: rhs(algebra, state, v, time),
                x,
                t,
                self.dt,
                self.problem.horizon.substeps,
            )
        else:
            following = algebra.affine(step.map, x, v)
            if step.running is not None:
                return following, step.running(algebra, x, v, t)
            nodes = [(w, algebra.affine(to, x, v), t + offset) for w, to, offset in step.nodes]
        return following, sum(w * running(algebra, state, v, time) for w, state, time in nodes)

    def mixed_step(
        self, algebra: Symbolic, u: Sequence[Any], x: np.ndarray, v: np.ndarray, t: Any
    ) -> tuple[np.ndarray, Any]:
        """On symbols: the next state, and the stage and running cost, for shares u of the modes."""
        results = [self.advance(algebra, mode, x, v, t) for mode in range(self.modes)]
        states, costs = zip(*results, strict=True)
        shares, common = u, algebra.vector([0.0] * self.states)
        if self.maps is not None:
            # As u sums to 1, what the modes have in common need not be multiplied by it. Fewer
            # products give a global solver much tighter envelopes.
            shares, common = u[1:], states[0]
            states = tuple(algebra.affine(other - self.maps[0], x, v) for other in self.maps[1:])
        following = [
            entry + sum(share * state[j] for share, state in zip(shares, states, strict=True))
            for j, entry in enumerate(common)
        ]
        running = sum(share * cost for share, cost in zip(u, costs, strict=True))
        if self._one_running_cost:
            running = costs[0]
        return algebra.vector(following), running + self.stage_cost(algebra, x, v, t)

    @cached_property
    def _one_running_cost(self) -> bool:
        """Whether the running cost of a step is the same whichever mode runs."""
        running, n = self.compiled.running, self.states
        if isinstance(running, Squares):
            reads_state = bool(running.factor[:, :n].any())
        else:
            reads_state = running.formula.reads(range(n))
        single_node = self.scheme == "euler" and self.problem.horizon.substeps == 1
        return single_node or not reads_state

    def stage_cost(self, algebra: SchemeAlgebra, x: np.ndarray, v: np.ndarray, t: Any) -> Any:
        return self.compiled.stage(algebra, x, v, t)

    def terminal_cost(self, algebra: SchemeAlgebra, x: np.ndarray, t: Any) -> Any:
        return self.compiled.terminal(algebra, x, np.zeros(self.inputs), t)

    def step(self, mode: int, x: Array, v: Array, t: Any) -> tuple[Array, Any]:
        """On numbers: the next state, and the stage and running cost. Either may be non-finite."""
        if x.ndim == 1 and (formula := self._recorded(mode)):
            *following, cost = formula.run(NUMBERS.call, [*x, *v, np.float64(t)])
            return np.array(following), cost
        return self._whole_step(NUMBERS, mode, x, v, t)

    def _whole_step(
        self, algebra: SchemeAlgebra, mode: int, x: np.ndarray, v: np.ndarray, t: Any
    ) -> tuple[np.ndarray, Any]:
        following, running = self.advance(algebra, mode, x, v, t)
        return following, running + self.stage_cost(algebra, x, v, t)

    def _recorded(self, mode: int) -> Formula | None:
        """A small explicit step as one Formula: on a single state, arrays are mostly overhead."""
        if mode not in self._formulas:
            self._formulas[mode] = None
            small = self.states * self.problem.horizon.substeps <= _LARGEST_RECORDED
            if small and self._matrix_steps[mode] is None and not self.needs_newton:
                recorder = Recorder(self.states + self.inputs + 1)
                x, v, t = np.split(np.asarray(recorder.symbols), [self.states, -1])
                following, cost = self._whole_step(Recording(), mode, x, v, t[0])
                self._formulas[mode] = recorder.finish([*following, cost])
        return self._formulas[mode]

    @cached_property
    def resting_inputs(self) -> Array:
        """(K, m): the inputs nearest to zero."""
        return np.clip(np.zeros((self.count, self.inputs)), *self.compiled.input_limits)

    def time(self, start: Start, step: Any) -> Any:
        return start.time + step * self.dt

    def admits(self, x: Array) -> Any:
        """Which of the states (n, ...) are finite and within their bounds."""
        admitted: Any = np.isfinite(x).all(axis=0)
        if self.bounded:
            admitted &= ((self.lower <= x.T) & (self.upper >= x.T)).T.all(axis=0)
        return admitted
