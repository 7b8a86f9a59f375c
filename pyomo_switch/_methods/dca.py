"""The relaxation by DC programming: replace the concave penalty by its tangent, and solve again."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._budget import Budget
from pyomo_switch._core import Blend, Steps
from pyomo_switch._errors import InputError, shown
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.penalty_method import WARM_IPOPT, Stage
from pyomo_switch._methods.problem_model import RelaxedProblem
from pyomo_switch._methods.relaxed import Relaxed
from pyomo_switch._methods.scaled_solve import with_defaults
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.penalties import Psi
from pyomo_switch._pyomo.solvers import Stop

_MOST_TANGENTS = 50
_SETTLED = 1e-6  # the largest move of a share
_SECANT = 1e-7  # half the width over which a slope is taken, as u**p has none at 0


class _TangentProblem(RelaxedProblem):
    """The tangent lies above a concave penalty, so each solve lowers the true objective."""

    def __init__(self, steps: Steps, options: Options, repeated: bool = False) -> None:
        for psi in steps.core.penalty.per_mode:
            values = psi.values(np.linspace(0.0, 1.0, 1025))
            if np.diff(values, 2).max() > 1e-12 * max(values.max(), 1e-3):
                raise InputError(
                    f"solver: dca needs a concave penalty, and {shown(psi.name)} is not; use "
                    "quadratic, lp or mcp, or the solver ipopt."
                )
        super().__init__(steps, options, repeated)

    def minimise(
        self, guess: Blend, weight: float, options: Options, budget: Budget
    ) -> Stage[Blend]:
        last = None
        for _ in range(_MOST_TANGENTS):
            self._set_tangent(guess.u)
            stage = super().minimise(guess, weight, options, budget)
            if stage.point is None:
                return replace(last, outcome=stage.outcome) if last else stage
            settled = not weight or np.abs(stage.point.u - guess.u).max() <= _SETTLED
            if settled or stage.outcome.stop != Stop.CONVERGED:
                return stage
            last, guess, options = stage, stage.point, with_defaults(options, "ipopt", WARM_IPOPT)
        return replace(stage, outcome=replace(stage.outcome, stop=Stop.LIMIT))

    def _set_tangent(self, u: Array) -> None:
        model, steps = self.formulation.model, self.steps
        if not hasattr(model, "tangent"):
            shares = [share for k in model.steps for share in self.formulation.shares(k)]
            model.tangent = pyo.Param(range(u.size), initialize=0.0, mutable=True)
            pairs = zip(model.tangent.values(), shares, strict=True)
            model.penalty.set_value(steps.dt * sum(slope * share for slope, share in pairs))
            for block in (model, *model.switch.values()):
                block.root_definition.deactivate()
        slopes = np.column_stack(list(map(_slope, steps.core.penalty.per_mode, u.T)))
        # On a simplex only the differences count. Without the rest, the objective stays small.
        slopes = np.hstack(
            [s - s.min(axis=1, keepdims=True) for s in steps.combinations.split(slopes)]
        )
        model.tangent.store_values(dict(enumerate(slopes.ravel().tolist())))


class Dca(Relaxed):
    _kind = _TangentProblem


def _slope(psi: Psi, u: Array) -> Array:
    low, high = np.maximum(u - _SECANT, 0.0), np.minimum(u + _SECANT, 1.0)
    return (psi.values(high) - psi.values(low)) / (high - low)
