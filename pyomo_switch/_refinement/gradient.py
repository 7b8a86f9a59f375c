"""How fast the cost would change if another combination ran for a moment: the insertion gradient.

It is the difference between the Hamiltonians of the two, each with the inputs that suit it best.
"""

import numpy as np

from pyomo_switch._discretization import NUMBERS, Schedule
from pyomo_switch._discretization.sizes import sizes
from pyomo_switch._problem.arrays import Array
from pyomo_switch._refinement.program import Solution
from pyomo_switch._refinement.scope import Scope
from pyomo_switch._refinement.timetable import NO_LENGTH, Indices

_FEW_COMBINATIONS = 32
_INPUT_TRIALS = np.outer([-1, 1], 3.0 ** np.arange(-5, 3)).ravel()  # times an input's size
_ROOM = 1e-4  # of a step's usual change: by which another combination may pass a requirement


class Gradient:
    """It is known at *moments*: the start and the end of each piece that has a length."""

    def __init__(self, scope: Scope, solution: Solution) -> None:
        self._scope, mesh, table = scope, solution.mesh, solution.mesh.timetable
        pieces = np.flatnonzero(table.lengths[mesh.segments] >= NO_LENGTH)
        own, n = np.repeat(mesh.segments[pieces], 2), scope.steps.states
        self.times = mesh.times(np.array([0.0, 1.0]))[pieces].ravel()
        self.running, self._anchors = table.combinations[own], table.anchors[own]
        self._x = solution.states[pieces][:, [0, -1]].reshape(-1, n).T
        self._costates, self._v = solution.costates[pieces].reshape(-1, n).T, table.inputs[own].T
        everywhere = np.arange(len(own))
        present = self._hamiltonian(everywhere, self.running, self._v, judged=False)
        self._present = np.minimum(present, self._least(everywhere, self.running)[0])
        self.others = self._others()  # [alternative, moment]
        found = [self.towards(everywhere, row) for row in self.others]
        self.slopes, self.inputs = (np.array(each) for each in zip(*found, strict=True))

    def _others(self) -> Schedule:
        """Every combination, or if they are many, each change of one switch."""
        combinations = self._scope.steps.combinations
        if combinations.count <= _FEW_COMBINATIONS:
            return np.arange(combinations.count)[:, None] + 0 * self.running
        each = zip(
            combinations.values(self.running), combinations.sizes, combinations.strides, strict=True
        )
        return np.array(
            [
                self.running + (value - now) * stride
                for now, size, stride in each
                for value in range(size)
            ]
        )

    @property
    def reach(self) -> float:
        """What switching can do to the cost, to first order. A constant does not count."""
        steepest = np.abs(np.where(np.isfinite(self.slopes), self.slopes, 0.0)).max(axis=0)
        return float(np.trapezoid(steepest, self.times))

    def first_after(self, times: Array) -> Indices:
        return 2 * self.times[1::2].searchsorted(times + NO_LENGTH / 2).clip(
            max=len(self.times) // 2 - 1
        )

    def towards(self, moments: Indices, combinations: Schedule) -> tuple[Array, Array]:
        """The change of the cost for each step of time, and the inputs for it; inf if barred."""
        values, inputs = self._least(moments, combinations)
        return (values - self._present[moments]) * self._scope.steps.dt, inputs.T

    def _least(self, moments: Indices, combinations: Schedule) -> tuple[Array, Array]:
        steps, best_inputs = self._scope.steps, self._v[:, moments]
        best = self._hamiltonian(moments, combinations, best_inputs)
        for row, size in enumerate(sizes(steps, steps.start).inputs):
            around = best_inputs[row].copy()
            for change in size * _INPUT_TRIALS:
                tried = best_inputs.copy()
                tried[row] = np.clip(around + change, *steps.compiled.input_limits[:, row])
                values = self._hamiltonian(moments, combinations, tried)
                best, best_inputs = (
                    np.minimum(values, best),
                    np.where(values < best, tried, best_inputs),
                )
        return best, best_inputs

    @np.errstate(all="ignore")
    def _hamiltonian(
        self, moments: Indices, combinations: Schedule, inputs: Array, judged: bool = True
    ) -> Array:
        scope, compiled, values = self._scope, self._scope.steps.compiled, np.empty(len(moments))
        modes = scope.steps.mode_of(combinations)
        for mode in np.unique(modes).tolist():
            own, terms = np.flatnonzero(modes == mode), compiled.modes[mode]
            at = moments[own]
            where = (self.times[at], self._anchors[at], combinations[own])
            arguments = (NUMBERS, self._x[:, at], inputs[:, own], scope.given(*where))
            values[own] = (self._costates[:, at] * terms.dynamics(*arguments)).sum(axis=0)
            values[own] += compiled.running(*arguments) + terms.running(*arguments)
            if judged and scope.sides_on_choices:
                excesses = scope.excesses(*where, *arguments[1:3])[scope.sides_on_choices]
                values[own[(excesses > _ROOM).any(axis=0)]] = np.inf
        return np.where(np.isnan(values), np.inf, values)
