"""A piece of a segment, a grid point and the end, as CasADi functions of scaled variables.

A piece is one step of Radau IIA, whatever the problem's scheme: it serves stiff plants too, and its
stages are moments at which to hold the requirements. Each piece has a *slack* by which it may pass
them at a high price, so that a timetable which breaks them shows the way to one that does not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np

from pyomo_switch._core import Plan, Symbolic
from pyomo_switch._core.branches import summed
from pyomo_switch._core.intervals import Interval
from pyomo_switch._core.kinks import Trend, Trends, has_kinks
from pyomo_switch._core.program import Part, Row, View, requirements
from pyomo_switch._core.schemes import TABLEAUS, integrate
from pyomo_switch._core.sizes import sizes
from pyomo_switch._engines.local_solves.casadi_steps import Piece, named_symbols, stacked
from pyomo_switch._problem.constraints import Where
from pyomo_switch._refinement.kinks import KinkSizes, SmoothKinks
from pyomo_switch._refinement.scope import Scope

NODES = np.array([0.0, *map(sum, TABLEAUS["radau"].a)])  # shares of a piece: its start, each stage


@dataclass(frozen=True)
class _Values:
    """What a piece or a point is worked out from, in the problem's own units."""

    x: np.ndarray
    on_step: Sequence[Any]  # the time, and the mean of each series
    at_point: Sequence[Any]  # the time, and the value of each series
    slack: Any
    v: Any = None
    shares: Sequence[Any] = ()
    length: Any = None
    reached: Any = None  # the variable that the end of the piece must equal


class Collocation:
    def __init__(self, scope: Scope, plan: Plan) -> None:
        """The plan gives the sizes of the kinks."""
        self._scope, self._steps, self._plan = scope, scope.steps, plan
        self.has_kinks, self.rounds_kinks = has_kinks(scope.steps), False
        self._of_modes: dict[int, Piece] = {}

    def of_mode(self, mode: int) -> Piece:
        if mode not in self._of_modes:
            self._of_modes[mode] = self._built(partial(self._moving, mode), moves=True)
        return self._of_modes[mode]

    @cached_property
    def point(self) -> Piece:
        return self._built(self._at_point)

    @cached_property
    def end(self) -> Piece:
        return self._built(self._at_end)

    def _moving(self, mode: int, algebra: Symbolic, at: _Values) -> Part:
        steps, own = self._steps, self._steps.core.modes[mode]
        positions = steps.combinations.means(at.shares)
        on_step, at_point = (steps.given(each, positions) for each in (at.on_step, at.at_point))

        def slope(x: np.ndarray, share: float) -> np.ndarray:
            rates = own.dynamics(algebra, x, at.v, (on_step[0] + at.length * share, *on_step[1:]))
            return algebra.vector([at.length * rate for rate in rates])

        following, stages = integrate(algebra, TABLEAUS["radau"], slope, at.x, 0.0, 1.0, 1)
        nodes = [(weight, x, on_step[0] + at.length * share) for weight, x, share in stages]
        rate = summed(algebra, [steps.core.running, own.running], nodes, at.v, on_step)
        part = Part(at.length * rate, following=list(following))
        inner = [(x, time) for _, x, time in nodes[:-1]]
        for x, time in [(at.x, on_step[0]), *inner, (at.reached, nodes[-1][2])]:
            for number, side in enumerate(self._scope.sides):
                if side.applies_to(mode):
                    series = on_step if side.requirement.where is Where.STEPS else at_point
                    excess = side.excess(algebra, x, at.v, (time, *series[1:]))
                    part.rows.append(Row(number, excess - at.slack, False))
        return part

    def _at_point(self, algebra: Symbolic, at: _Values) -> Part:
        steps = self._steps
        stage = steps.core.stage(algebra, at.x, np.zeros(steps.inputs), steps.given(at.on_step))
        return Part(stage)

    def _at_end(self, algebra: Symbolic, at: _Values) -> Part:
        steps = self._steps
        part = Part(steps.terminal_cost(algebra, at.x, at.at_point))
        for number, side in enumerate(self._scope.sides):
            if side.applies_at_end:
                excess = side.excess(
                    algebra, at.x, np.zeros(steps.inputs), steps.given(at.at_point)
                )
                part.rows.append(Row(number, excess - at.slack, False))
        view = View(algebra, at.x, np.zeros(steps.inputs), ())
        for number, needed in requirements(steps, Where.END):
            if needed.soft:
                part.require(number, needed, view, steps.given(at.at_point))
        return part

    def _built(self, work: Callable[[Symbolic, _Values], Part], moves: bool = False) -> Piece:
        steps, n, rows = self._steps, self._steps.states, len(self._scope.on_steps)
        x, variables = ca.SX.sym("x", n), named_symbols(slack=1, rounding=1)
        data = named_symbols(
            origin=n, now=n, units=len(self._scope.sides), on_step=rows, at_point=rows
        )
        kinks = (self._kink_sizes(work), self._unsafe_kinks(work))
        self.rounds_kinks |= bool(kinks[1])
        algebra = SmoothKinks(data["origin"], data["now"], *kinks, variables["rounding"])
        state = algebra.entries(data["origin"] + data["now"] * x)
        on_step, at_point = (list(algebra.entries(data[each])) for each in ("on_step", "at_point"))
        if not moves:
            part = work(algebra, _Values(state, on_step, at_point, variables["slack"]))
            return Piece(algebra, x, variables, data, [], [part])
        # `begin` and `length` are those of the segment, in steps; `count` is its number of pieces.
        variables |= named_symbols(next=n, begin=1, length=1, v=steps.inputs)
        data |= named_symbols(then=n, input_scale=steps.inputs, shares=steps.combinations.width)
        data |= named_symbols(rank=1, count=1)
        length = steps.dt * variables["length"] / data["count"]
        on_step[0] = steps.dt * variables["begin"] + data["rank"] * length
        inputs = algebra.entries(data["input_scale"] * variables["v"])
        reached = algebra.entries(data["origin"] + data["then"] * variables["next"])
        shares = list(algebra.entries(data["shares"]))
        part = work(
            algebra,
            _Values(state, on_step, at_point, variables["slack"], inputs, shares, length, reached),
        )
        equation = (stacked(part.following) - data["origin"]) / data["then"] - variables["next"]
        return Piece(algebra, x, variables, data, [equation], [part])

    @np.errstate(all="ignore")
    def _kink_sizes(self, work: Callable[[Symbolic, _Values], Part]) -> list[float]:
        """On each step of the plan, with its states and inputs moved a little either way."""
        steps, plan, algebra = self._steps, self._plan, KinkSizes()
        usual, ways = sizes(steps, steps.start), np.array([[[-1.0]], [[1.0]]])
        x = algebra.vector(list((plan.states[1:] + ways * usual.usual_move).T))
        v = algebra.vector(list((plan.inputs + ways * usual.inputs).T))
        on_step, at_point = self._scope.on_steps[..., None], self._scope.at_points[:, 1:, None]
        shares = steps.combinations.one_hot(plan.schedule).T[..., None]
        work(algebra, _Values(x, [*on_step], [*at_point], 0.0, v, [*shares], steps.dt, x))
        return algebra.sizes

    @np.errstate(all="ignore")
    def _unsafe_kinks(self, work: Callable[[Symbolic, _Values], Part]) -> set[int]:
        steps, algebra = self._steps, Trends()

        def ranges(low: Any, high: Any) -> np.ndarray:
            return algebra.vector([Trend(Interval(*ends)) for ends in zip(low, high, strict=True)])

        x = ranges([-np.inf] * steps.states, [np.inf] * steps.states)
        tables = (self._scope.on_steps, self._scope.at_points)
        on_step, at_point = (list(ranges(each.min(axis=1), each.max(axis=1))) for each in tables)
        v, length = ranges(*steps.core.input_limits), Trend(Interval(0, steps.count * steps.dt))
        shares = [Trend(Interval(0, 1))] * steps.combinations.width
        algebra.take(work(algebra, _Values(x, on_step, at_point, 0.0, v, shares, length, x)))
        return algebra.unsafe
