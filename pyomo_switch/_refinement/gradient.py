"""How fast the cost would change if another combination ran for a moment: the insertion gradient.

It is the difference between the Hamiltonians of the two, each with the inputs that suit it best.
"""

import numpy as np

from pyomo_switch._core import NUMBERS, Schedule
from pyomo_switch._core.sizes import sizes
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
        present = self._terms(everywhere, self.running, self._v).sum(axis=0)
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
    @np.errstate(all="ignore")
    def reach(self) -> float:
        """How much of the cost the states and the switching move. A constant does not count."""
        rates = self._terms(np.arange(len(self.times)), self.running, self._v)
        varying = np.abs([rates[0], rates[1] - rates[1].min()]) * self._scope.steps.dt
        amounts = np.nan_to_num(np.abs([*self.slopes, *varying]), posinf=0.0)
        return float(np.trapezoid(amounts.max(axis=0), self.times))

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
                tried[row] = np.clip(around + change, *steps.core.input_limits[:, row])
                values = self._hamiltonian(moments, combinations, tried)
                best, best_inputs = (
                    np.minimum(values, best),
                    np.where(values < best, tried, best_inputs),
                )
        return best, best_inputs

    def _hamiltonian(self, moments: Indices, combinations: Schedule, inputs: Array) -> Array:
        """inf where the combination and the inputs are barred or undefined."""
        values, scope = self._terms(moments, combinations, inputs).sum(axis=0), self._scope
        if scope.sides_on_choices:
            where = (self.times[moments], self._anchors[moments], combinations)
            excesses = scope.excesses(*where, self._x[:, moments], inputs)[scope.sides_on_choices]
            values[(excesses > _ROOM).any(axis=0)] = np.inf
        return np.where(np.isnan(values), np.inf, values)

    @np.errstate(all="ignore")
    def _terms(self, moments: Indices, combinations: Schedule, inputs: Array) -> Array:
        """The Hamiltonian's two: what the motion does to the cost to go, and the running cost."""
        scope, core = self._scope, self._scope.steps.core
        modes, terms = scope.steps.mode_of(combinations), np.empty((2, len(moments)))
        for number in np.unique(modes).tolist():
            own, mode = np.flatnonzero(modes == number), core.modes[number]
            at = moments[own]
            given = scope.given(self.times[at], self._anchors[at], combinations[own])
            arguments = (NUMBERS, self._x[:, at], inputs[:, own], given)
            terms[0, own] = (self._costates[:, at] * mode.dynamics(*arguments)).sum(axis=0)
            terms[1, own] = core.running(*arguments) + mode.running(*arguments)
        return terms
