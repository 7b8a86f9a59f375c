"""`verify_model`: does the relaxation of a user's model keep its optimum?"""

import math
from dataclasses import replace
from typing import Any

from pyomo.gdp import GDP_Error
from pyomo.gdp.util import get_src_constraint

from pyomo_switch._budget import Budget, stop_on_ctrl_c
from pyomo_switch._errors import InputError
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.penalty_method import PenaltyMethod
from pyomo_switch._pyomo.solvers import Outcome, Stop
from pyomo_switch._pyomo.solvers.turns import pyomo_turn
from pyomo_switch._user_models.answer import Answer, Fractional
from pyomo_switch._user_models.minlp import solve_minlp
from pyomo_switch._user_models.relaxed.model import RelaxedCopy
from pyomo_switch._user_models.relaxed.roundings import Roundings
from pyomo_switch._user_models.relaxed.search import solve_relaxed
from pyomo_switch._user_models.results import ModelVerification, ModelWitness
from pyomo_switch._user_models.scaled_cost import RESCALINGS
from pyomo_switch._user_models.solve import conclude, configure
from pyomo_switch._user_models.working_copy import WorkingCopy
from pyomo_switch._verification.evidence import Evidence
from pyomo_switch._verification.verdict import Wording, find_weight, findings, require_global

_WORDING = Wording("integer solution", "does better than", "integer", "A longer time limit")


def verify_model(model: Any, **options: Any) -> ModelVerification:
    """Compare a model's integer optimum with its relaxation's global one. The model is unchanged.

    The options are those of `solve_model`. `solver` is "scip" (default) or "couenne". The weight
    "auto" (default) is raised until the relaxation's global optimum is the integer one.
    """
    given = options | {"solver": options.get("solver") or "scip"}
    globally, weight, psi = configure("relaxed", given)
    require_global(globally.solver)
    exactly = replace(globally, method="minlp", starts=None)
    locally = replace(globally, solver="ipopt", solver_options=None, starts=globally.starts or 1)
    budget = Budget(globally.time_limit)
    with stop_on_ctrl_c(), pyomo_turn():
        copy = WorkingCopy(model, budget)
        relaxation = RelaxedCopy(copy, psi, budget)
        relaxation.integers.require_bounds()
        exact = solve_minlp(copy, exactly, budget.part(0.45))
        optimum = conclude(copy, exact, exactly, psi, budget.elapsed)
        known = _ModelEvidence(relaxation, globally, exact)
        limit = budget.part(0.3)
        near = _solve_locally(relaxation, locally, weight, limit)
        local = conclude(copy, near, locally, psi, limit.elapsed)
        known.add(near.cost, near.stage.point if near.stage else None)
        relaxation.scale_for(known.cost)
        if weight is None:
            weight = find_weight(known, relaxation.unit_weight, known.solve_globally, budget)
        elif not known.settles(weight):
            known.solve_globally(weight, budget)

        def as_witness(point: Fractional) -> ModelWitness:
            return ModelWitness(point.by_name, copy.sign * point.objective(weight))

        notes = [_outside_the_theorem(relaxation.integers.coupling), *copy.doubts]
        notes += dict.fromkeys(filter(None, known.doubts))
        return ModelVerification(
            **findings(known, weight, budget, replace(_WORDING, sign=copy.sign), as_witness, notes),
            optimum=optimum,
            local=local,
            penalty=psi.name,
        )


def _solve_locally(
    relaxation: RelaxedCopy, options: Options, weight: float | None, budget: Budget
) -> Answer:
    """The verdict does not need Ipopt, so a model that it refuses still gets one."""
    try:
        return solve_relaxed(relaxation, options, weight, budget)
    except InputError as error:
        cause = str(error).partition(";")[0].rstrip(".")  # its remedy is the global solver
        return Answer("ipopt", Outcome(Stop.FAILED, message=cause), None)


class _ModelEvidence(Evidence[Fractional]):
    """Takes in only what was checked on the model, or proved by the global solver."""

    def __init__(self, relaxation: RelaxedCopy, options: Options, exact: Answer) -> None:
        self._relaxation, self._options, self._cost = relaxation, options, math.inf
        self._roundings = Roundings(relaxation, exact.solver)
        self.doubts = [*exact.notes, exact.outcome.doubt]  # why bounds were not taken
        super().__init__(options.gap, -math.inf, exact.bound, str(options.solver))
        if exact.point:
            self._roundings.offer(exact.point)
        self.add(exact.cost, None)

    @property
    def cost(self) -> float:
        return self._cost

    def _closes(self, cost: float, bound: float) -> bool:
        return self._relaxation.copy.cost.is_proved(cost, bound, self.gap)

    def _margin(self, bound: float) -> float:
        """A checked point keeps its constraints only to a tolerance, which may lower its cost."""
        cost = self._relaxation.copy.cost
        near_zero = cost.absolute_gap if abs(bound) < cost.ordinary else 0.0
        return max(max(self.gap, 1e-6) * abs(bound), near_zero)

    def add(self, cost: float, found: Fractional | None) -> None:
        """The cost of an integer solution, and a point of the relaxation."""
        self._cost = min(self._cost, cost)
        if found and found.feasible and found.penalty > 0:
            self.points.append(found)
        self._review()

    def solve_globally(self, weight: float, budget: Budget) -> None:
        relaxation, options = self._relaxation, self._options
        relaxation.tilt[:] = 0.0
        for _ in range(RESCALINGS):
            stage = PenaltyMethod(relaxation, options).at_weight(None, weight, budget.part(0.9))
            if stage.is_whole:
                self._roundings.round(stage, budget)
            self.add(self._roundings.best.cost, stage.point)
            self.doubts.append(stage.outcome.doubt)
            if stage.bound is not None:
                self.add_bound(weight, stage.bound, f"a global solve with {options.solver}")
            if self.decides(weight) or stage.outcome.stop is not Stop.CONVERGED:
                return
            if not relaxation.copy.cost.rescale(self.cost, stage.bound, self.gap):
                return


def _outside_the_theorem(coupling: list[Any]) -> str:
    names = list(dict.fromkeys(_source(row).parent_component().name for row in coupling))
    here = f" (here {', '.join(names[:5])}{', ...' * (len(names) > 5)})" if names else ""
    return (
        f"Constraints that couple the integers{here} lie outside the theorem, which is about "
        "switched dynamics with one-hot constraints alone. The verdict is for this model and "
        "weight only."
    )


def _source(row: Any) -> Any:
    """The constraint as the user wrote it, if a GDP reformulation made this one."""
    try:
        return get_src_constraint(row)
    except GDP_Error:
        return row
