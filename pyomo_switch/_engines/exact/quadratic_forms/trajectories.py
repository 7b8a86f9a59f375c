"""Simulates schedules with their best inputs, ignoring all limits. This only steers the pruning."""

from dataclasses import dataclass

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._engines.exact.quadratic_forms.quadratic_model import QuadraticModel, symmetric
from pyomo_switch._engines.exact.quadratic_forms.riccati import best_last_input
from pyomo_switch._engines.frontier import Indices
from pyomo_switch._problem.arrays import Array


@dataclass(frozen=True, eq=False)
class Trajectories:
    schedules: Indices  # [schedule, step]
    z: Array  # [schedule, point]: y and the inputs, which are zero at the last point
    rule_states: Indices  # [schedule, point]: -1 once a rule is broken
    costs: Array  # with the changes that keep the rules; inf if not finite

    @property
    def lawful_costs(self) -> Array:
        """The costs, with inf where a rule is broken."""
        return np.where(self.rule_states[:, -1] >= 0, self.costs, np.inf)

    def take(self, indices: Indices) -> "Trajectories":
        return Trajectories(*(each[indices] for each in vars(self).values()))

    def joined(self, other: "Trajectories") -> "Trajectories":
        return Trajectories(
            *(np.concatenate([each, vars(other)[key]]) for key, each in vars(self).items())
        )


@dataclass(frozen=True, eq=False)
class Simulator:
    """Runs schedules on the model, under the rules, from the rule state `root`."""

    model: QuadraticModel
    automaton: Automaton
    root: int

    def run(self, schedules: Indices, budget: Budget, shakes: Array | None = None) -> Trajectories:
        """`shakes[schedule, step, input]` moves an input off its best, at a cost of its square."""
        model, (count, length), size = self.model, schedules.shape, self.model.size
        laws, curvatures, _ = self.riccati(schedules[: count if model.width > size else 1], budget)
        z, costs = np.zeros((count, length + 1, model.width)), np.zeros(count)
        states = np.full((count, length + 1), self.root)
        z[:, 0, :size] = model.origin
        for k, choices in enumerate(schedules.T):
            budget.require_time()
            here = z[:, k]
            for j in range(model.width - size):
                here[:, size + j] = (laws[:, k, j] * here).sum(axis=1)
                if shakes is not None:
                    here[:, size + j] += shakes[:, k, j] / np.sqrt(curvatures[:, k, j])
            z[:, k + 1, :size] = np.einsum("nij,nj->ni", model.maps[k, choices], here)
            costs += np.einsum("ni,nij,nj->n", here, model.costs[k, choices], here)
            following = np.where(
                states[:, k] < 0, -1, self.automaton.successor[states[:, k], choices]
            )
            costs += np.where(following < 0, 0.0, self.automaton.toll[states[:, k], choices])
            states[:, k + 1] = following
        costs += np.einsum("ni,ij,nj->n", z[:, -1, :size], model.terminal, z[:, -1, :size])
        finite = np.isfinite(costs) & np.isfinite(z).all(axis=(1, 2))
        return Trajectories(schedules, z, states, np.where(finite, costs, np.inf))

    def riccati(self, schedules: Indices, budget: Budget) -> tuple[Array, Array, Array]:
        """The best inputs along each schedule, by Riccati's recursion.

        Returns, by [schedule, step, input], the best value as a row on z and the curvature of the
        cost in that input; then the cost to go of the first schedule, as a form at each point.
        """
        model, inputs = self.model, self.model.width - self.model.size
        laws = np.zeros((*schedules.shape, inputs, model.width))
        curvatures, forms = np.zeros(laws.shape[:-1]), model.terminal
        to_go = np.empty((schedules.shape[1] + 1, model.size, model.size))
        to_go[:] = forms
        for k in reversed(range(schedules.shape[1])):
            budget.require_time()
            maps = model.maps[k, schedules[:, k]]
            forms = symmetric(maps.swapaxes(1, 2) @ forms @ maps) + model.costs[k, schedules[:, k]]
            for j in reversed(range(inputs)):
                curvatures[:, k, j] = forms[:, -1, -1]
                rest, gained, laws[:, k, j, : model.size + j] = best_last_input(forms)
                forms = rest - gained
            to_go[k] = forms[0]
        return laws, np.where(curvatures > 0, curvatures, np.inf), to_go

    def random_schedule(self, rng: np.random.Generator) -> Indices:
        """One that keeps the rules, given that there is one."""
        state, choices = self.root, []
        for left in reversed(range(len(self.model.maps))):
            choices.append(rng.choice(np.flatnonzero(self.automaton.allowed(state, left))))
            state = self.automaton.successor[state, choices[-1]]
        return np.array(choices)
