"""The best times for one order of runs, and the check of them on the continuous plant."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from pyomo_switch._budget import Budget, progress
from pyomo_switch._core import Plan
from pyomo_switch._problem.arrays import Array
from pyomo_switch._refinement.collocation import NODES, Collocation
from pyomo_switch._refinement.gradient import Gradient
from pyomo_switch._refinement.mesh import Mesh
from pyomo_switch._refinement.program import Program, Solution
from pyomo_switch._refinement.scope import Scope
from pyomo_switch._refinement.simulation import Simulation, simulate
from pyomo_switch._refinement.timetable import Timetable
from pyomo_switch._refinement.variables import Variables

_FIRST_PIECES, _MOST_PIECES = 48, 1536  # over the horizon, besides those that segments add
_SLACK_PRICES = (1e3, 1e6)  # cost scales, for passing a limit by a step's usual change
_NEAR = 1e-2  # of a step's usual change: a limit that may come into play
_UNSEEN = 1e-4  # and how far the plant may move towards it between the nodes
# Shares of the cost scale:
NOISE = 2e-9  # a gain that is none
_AGREEMENT = 1e-8  # between the pieces and the simulation, at which the pieces are short enough
_ROUGH_AGREEMENT = 1e-4  # beyond which the pieces' optimum says little of the plant's


class Optimiser:
    """Keeps the `best` simulation that is admissible.

    `cost_scale` is the size of the part of the cost that switching can change.
    """

    def __init__(self, scope: Scope, plan: Plan, budget: Budget) -> None:
        self._scope, self._budget = scope, budget
        self._functions = Collocation(scope, plan)
        self._pieces, self._slack_price = _FIRST_PIECES, _SLACK_PRICES[0]
        self.gradient = lru_cache(1)(lambda solution: Gradient(scope, solution))
        self.cost_scale = 0.0  # not yet known
        self.best: Simulation | None = None
        self.any_finite = False
        self.idle_checks = 0  # since the best last got cheaper or simpler
        self._final: Solution | None = None  # of the last check

    def solved(self, timetable: Timetable, guess: Callable[[Array], Array]) -> Solution | None:
        """No switching time moves across a fixed point. `guess` gives the states at given times."""
        solution, longest = None, self._longest_piece
        for _ in range(8):
            if self._budget.expired:
                break
            mesh = Mesh.of(timetable, longest)
            program = Program(Variables(self._scope, self._functions, mesh, longest, guess))
            self.cost_scale = self.cost_scale or max(program.cost_sizes()) or 1.0
            found = program.solve(self.cost_scale, self._slack_price, self._budget)
            if not (found and found.held_back):
                return found or solution
            solution, timetable, guess = found, found.timetable, found.states_at
        return solution

    def solved_more_strictly(self, solution: Solution) -> Solution | None:
        """With a higher price for passing limits, unless it is the highest already."""
        if self._slack_price == _SLACK_PRICES[-1]:
            return None
        self._slack_price = _SLACK_PRICES[-1]
        return self.solved(solution.timetable, solution.states_at)

    def checked(self, solution: Solution) -> Solution:
        """Solves again until the solution is tidy, well scaled and accurate, and simulates it."""
        self.idle_checks += self.best is not None
        for _ in range(12):
            used, self.cost_scale = self.cost_scale, self._cost_scale_of(solution)
            if solution.mesh.timetable.is_tidy and 0.03 < used / self.cost_scale < 30:
                simulation = self._simulated(solution.mesh)
                if self._is_accurate(solution, simulation) or self._pieces >= _MOST_PIECES:
                    self._final = self._with_margins(solution, simulation)
                    if self._final.mesh.timetable.is_tidy:
                        return solution
                    solution = self._final  # a run lived only on what the nodes do not see
                else:
                    self._pieces *= 2
            again = self.solved(solution.timetable, solution.states_at)
            if not again or (solution.converged and not again.converged):
                break
            solution = again
        self._final = solution
        self.simulated(solution.timetable)
        return solution

    def simulated(self, timetable: Timetable) -> Simulation | None:
        return self._simulated(Mesh.of(timetable, self._longest_piece))

    @property
    def best_is_local_optimum(self) -> bool:
        """Whether the last check ended at a local optimum, and the best simulation is that."""
        final = self._final
        if not (final and final.converged and final.keeps_limits) or final.held_back:
            return False
        return self._agree(final, self.best, _ROUGH_AGREEMENT)

    @property
    def _longest_piece(self) -> float:
        return self._scope.steps.count / self._pieces

    def _cost_scale_of(self, solution: Solution) -> float:
        reach, (amount, nudged) = self.gradient(solution).reach, solution.sizes
        return max(min(amount, reach if reach > 1e-13 * amount else np.inf), nudged) or 1.0

    def _simulated(self, mesh: Mesh) -> Simulation | None:
        found = simulate(self._scope, mesh)
        self.any_finite |= found is not None
        to_beat = self.best.cost + NOISE * self.cost_scale if self.best else np.inf
        if found and found.admissible and mesh.timetable.is_tidy and found.cost <= to_beat:
            if self.best and self._is_progress(found, self.best):
                self.idle_checks = 0
            self.best = found
            progress.info("refining: cost %.7g", found.cost)
        return found

    def _is_progress(self, new: Simulation, old: Simulation) -> bool:
        fewer = len(new.trajectory.timetable.times) < len(old.trajectory.timetable.times)
        return fewer or new.cost < old.cost - NOISE * self.cost_scale

    def _agree(self, solution: Solution, simulation: Simulation | None, share: float) -> bool:
        room = share * self.cost_scale + 1e-10 * solution.sizes.amount
        return simulation is not None and abs(simulation.cost - solution.cost) <= room

    def _is_accurate(self, solution: Solution, simulation: Simulation | None) -> bool:
        if not solution.converged:
            return True  # shorter pieces would not help
        # At a kink shorter pieces gain little, so less is asked of them.
        share = _ROUGH_AGREEMENT / 2 if self._functions.has_kinks else _AGREEMENT
        if not (simulation and self._agree(solution, simulation, share)):
            return False
        return bool((self._unseen(solution, simulation) < _UNSEEN).all())

    def _unseen(self, solution: Solution, simulation: Simulation) -> Array:
        """[side, piece]: how much further the plant goes towards a near limit than the nodes do."""
        inside = solution.mesh.excesses(self._scope, NODES, solution.states).max(axis=-1)
        seen = np.column_stack([inside, self._scope.excesses_at_end(solution.states[-1, -1])])
        near = np.isfinite(seen) & np.isfinite(simulation.peaks) & (simulation.peaks > -_NEAR)
        return np.subtract(simulation.peaks, seen, out=np.zeros(seen.shape), where=near)

    def _with_margins(self, solution: Solution, simulation: Simulation | None) -> Solution:
        """Solves again with a margin from each limit for what the nodes do not see."""
        inequality = np.array([[not side.requirement.equal] for side in self._scope.sides])
        margins = np.zeros(1)
        for attempt in range(7):
            if not (simulation and simulation.broken):
                break
            if self._budget.expired or not solution.keeps_limits:
                break
            unseen = self._unseen(solution, simulation)
            # If exact margins do not settle, they are only ever widened, with a little to spare.
            generous = np.maximum(unseen, margins) + simulation.peaks.clip(0, 1)
            margins = np.where(inequality & (attempt >= 3), generous, unseen)
            again = solution.program.solve(
                self.cost_scale, self._slack_price, self._budget, margins
            )
            if again is None:
                break
            solution, simulation = again, self._simulated(again.mesh)
        return solution
