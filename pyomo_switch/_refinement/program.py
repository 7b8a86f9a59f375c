"""The nonlinear program for one order of runs: their times and the inputs are its variables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import NUMBERS
from pyomo_switch._core.checker import cost_of_changes
from pyomo_switch._engines.local_solves.ipopt import Ipopt
from pyomo_switch._problem.arrays import Array
from pyomo_switch._refinement.collocation import NODES
from pyomo_switch._refinement.mesh import Mesh
from pyomo_switch._refinement.rules import runs_of
from pyomo_switch._refinement.timetable import Indices, Timetable, interpolated
from pyomo_switch._refinement.variables import Group, Variables

_NUDGE = 1e-3  # of a state's scale
_NO_SLACK = 1e-8
# The start is nearly optimal, so Ipopt should not push it far from its bounds.
_SETTINGS = {"mu_init": 1e-6, "bound_push": 1e-4, "slack_bound_push": 1e-4, "max_iter": 200}
_ACCURACY = {"tol": 1e-10, "acceptable_tol": 1e-7, "nlp_scaling_method": "none"}


class CostSizes(NamedTuple):
    amount: float  # the sum of the sizes of the cost's parts, which cannot cancel
    nudged: float  # what a small change of the states does to it, which is not 0 at a cost of 0


@dataclass(frozen=True, eq=False)
class Solution:
    """What the program says. Its cost is that of the pieces, and is not yet simulated."""

    program: "Program"
    mesh: Mesh
    timetable: Timetable  # the mesh's, tidied
    states: Array  # [piece, node, state]
    costates: Array  # [piece, start or end, state]: the slope of the cost to go
    cost: float
    sizes: CostSizes
    slack: float
    converged: bool
    held_back: bool  # a segment would have grown further, had its pieces been enough

    @property
    def keeps_limits(self) -> bool:
        return self.slack <= _NO_SLACK

    def states_at(self, times: Array) -> Array:
        known = self.mesh.times(NODES).ravel()
        return interpolated(known, self.states.reshape(len(known), -1), times)


class Program:
    def __init__(self, variables: Variables) -> None:
        self._scope, self._mesh, self._variables = variables.scope, variables.mesh, variables
        self._point = variables.start
        symbols, prices = ca.MX.sym("point", len(self._point)), ca.MX.sym("prices", 2)

        def at(places: Indices) -> Any:
            """With a column for each row of `places`."""
            entries = symbols[places.ravel().tolist()] if places.size else ca.MX(0, 1)
            return ca.reshape(entries, -1, len(places)) if places.ndim > 1 else entries

        rows, costs = [], []
        for group in variables.groups:
            mapped = group.function.function.map(len(group.pieces))
            own_rows, own_costs = mapped(at(group.states), at(group.variables), group.data.T)
            rows.append(ca.vec(own_rows))
            costs.append(own_costs)
        moving = np.flatnonzero(~self._mesh.timetable.rigid)
        begins, ends = variables.times[moving], variables.times[moving + 1]
        rows.append(at(ends) - at(begins) - at(variables.lengths[moving]))
        self._linear_limits = [np.zeros((2, len(moving)))]
        for begins, ends, limits in self._dwells():
            rows.append(at(ends) - at(begins))
            self._linear_limits.append(limits)
        parts = ca.horzcat(*costs)
        objective = prices[0] * ca.sum2(parts) + prices[1] * ca.sum1(at(variables.slacks))
        program = {"x": symbols, "p": prices, "f": objective, "g": ca.vertcat(*rows)}
        self._solver = Ipopt(program, {**_SETTINGS, **_ACCURACY})
        self._costs = ca.Function("costs", [symbols], [parts])

    def _dwells(self) -> Iterator[tuple[Indices, Indices, Array]]:
        """For each switch: the times that begin and end its limited runs, and their limits."""
        table, times = self._mesh.timetable, self._variables.times
        for runs in runs_of(self._scope.steps, table):
            first, last = runs.edges[:-1], runs.edges[1:]
            limited = (runs.least > 0) | (runs.most < np.inf)
            own = limited & ~(table.fixed[first] & table.fixed[last])
            yield times[first[own]], times[last[own]], np.array([runs.least[own], runs.most[own]])

    def cost_sizes(self) -> CostSizes:
        nudged = self._point.copy()
        for group in self._variables.groups:
            nudged[np.hstack([group.states, group.named("stages")])] += _NUDGE
        both = [self._costs(point).full() for point in (self._point, nudged)]
        parts, moved = np.nan_to_num(both, posinf=0, neginf=0)
        return CostSizes(float(np.abs(parts).sum()), float(np.abs(moved - parts).sum()))

    def solve(
        self, cost_scale: float, slack_price: float, budget: Budget, margins: Array | None = None
    ) -> Solution | None:
        """From where the last solve ended. `margins` [side, piece] are kept from the limits."""
        variables = self._variables
        limits = [self._limits(group, margins) for group in variables.groups]
        least, most = np.hstack([*limits, *self._linear_limits])
        bounds = {"lbx": variables.lower, "ubx": variables.upper, "lbg": least, "ubg": most}
        for rounding in variables.roundings:
            variables.lower[variables.rounding] = variables.upper[variables.rounding] = rounding
            prices = [1 / cost_scale, slack_price]
            if (result := self._solver.run(budget, x0=self._point, p=prices, **bounds)) is None:
                return None
            self._point = result["x"].full().ravel()
        ends = np.cumsum([each.shape[1] for each in limits])
        return self._solution(np.split(result["lam_g"].full().ravel() * cost_scale, ends))

    def _limits(self, group: Group, margins: Array | None) -> Array:
        """[least or most, row]"""
        function, mesh = group.function, self._mesh
        least, most = limits = np.zeros((2, len(group.pieces), function.height))
        least[:, function.rows["equations"].stop :] = -np.inf
        most[:, function.rows["down"]] = np.inf
        room = 0.0 if margins is None else -margins[function.requirements][:, group.pieces].T
        anchors = np.append(mesh.timetable.anchors[mesh.segments], np.inf)[group.pieces, None]
        early = anchors < [self._scope.sides[side].holds_from for side in function.requirements]
        most[:, function.rows["required"]] = np.where(early, np.inf, room)
        return limits.reshape(2, -1)

    def _solution(self, multipliers: list[Array]) -> Solution | None:
        steps, variables, point = self._scope.steps, self._variables, self._point
        old = self._mesh.timetable
        times = np.maximum.accumulate(point[variables.times].clip(0, steps.count))
        inputs = (point[variables.inputs] * variables.input_scale).clip(*steps.core.input_limits)
        table = replace(old, times=np.where(old.fixed, old.times, times), inputs=inputs)
        tidy, at_start = table.tidied(), steps.given(self._scope.on_steps[:, 0])
        cost = self._costs(point).full().sum()
        cost += cost_of_changes(steps, steps.start, tidy.combinations)
        cost += steps.core.stage(NUMBERS, steps.start.x, inputs[0], at_start)
        if not np.isfinite(cost):
            return None
        stretched = point[variables.lengths] > 0.99 * variables.upper[variables.lengths]
        return Solution(
            self,
            Mesh(table, self._mesh.counts),
            tidy,
            *self._states_and_costates(multipliers),
            cost=float(cost),
            sizes=self.cost_sizes(),
            slack=float(point[variables.slacks].sum()),
            converged=self._solver.converged,
            held_back=bool((stretched & ~old.rigid).any()),
        )

    def _states_and_costates(self, multipliers: list[Array]) -> tuple[Array, Array]:
        variables, scale = self._variables, self._variables.scale
        count, n = len(scale) - 1, self._scope.steps.states
        scaled, costates = np.empty((count, len(NODES), n)), np.empty((count, 2, n))
        for group, of_rows in zip(variables.of_modes, multipliers, strict=False):
            pieces, shape = group.pieces, (len(group.pieces), len(NODES), n)
            places = np.hstack([group.states, group.named("stages")])
            scaled[pieces] = self._point[places].reshape(shape)
            # The first equation gives the next state, and the others the stages from this one.
            of_equations = of_rows.reshape(len(pieces), -1)[:, : len(NODES) * n].reshape(shape)
            costates[pieces, 0] = -of_equations[:, 1:].sum(axis=1) / scale[pieces]
            costates[pieces, 1] = of_equations[:, 0] / scale[pieces + 1]
        return variables.origin + scaled * scale[:-1, None], costates
