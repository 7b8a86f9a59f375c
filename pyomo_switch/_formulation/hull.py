"""The one-hot model with no products, for modes that are affine or piecewise affine.

Each mode gets its own copy of the step's variables, which is zero while it is off, and its
constants are multiplied by its u. This is the convex hull of one step, so its bound is far tighter
than that of the products u * x. With fractional u it is not the paper's relaxation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo

from pyomo_switch._budget import Budget
from pyomo_switch._discretization import Steps
from pyomo_switch._discretization.branches import Moved
from pyomo_switch._discretization.program import View, around
from pyomo_switch._formulation.algebra import StepAlgebra
from pyomo_switch._formulation.model import Formulation
from pyomo_switch._formulation.scaled import Scaled, Sum


@dataclass(frozen=True, eq=False)
class _Part(View):
    """The copies of some modes; `share` is the sum of their u."""

    def counted(self, value: Any) -> Any:
        return Sum(variable=(Sum(one=self.share) + value).joined())


@dataclass(frozen=True, eq=False)
class _Whole(View):
    values: Sequence[tuple[Sum, list[Any]]] = ()  # x, v and u, each with its copies
    modes: Sequence[Any] = ()  # their u

    def under(self, steps: Steps, modes: Sequence[int]) -> View:
        assert isinstance(self.algebra, StepAlgebra)
        one = Scaled(sum(self.modes[mode] for mode in modes))
        own = [
            replace(
                value, variable=replace(value.variable, body=sum(copies[m] for m in modes)), one=one
            )
            if copies
            else value
            for value, copies in self.values
        ]
        n, m, vector = steps.states, steps.inputs, self.algebra.vector
        positions = steps.combinations.means(own[n + m :])
        return _Part(
            self.algebra.under(one), vector(own[:n]), vector(own[n : n + m]), positions, one
        )

    def of_branch(self, steps: Steps, code: int) -> View:
        return self.under(steps, [code])

    def mixed(
        self, steps: Steps, views: list[View], moves: list[Moved], origin: Sequence[Any]
    ) -> list[Any]:
        return around(origin, views, moves)


class Hull(Formulation):
    """Where a variable has no bound, the model admits more than the problem does."""

    def __init__(self, steps: Steps, relaxed: bool, budget: Budget) -> None:
        super().__init__(steps, relaxed, budget)
        self.model.copies = pyo.ConstraintList()
        self.model.copy_limit = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
        self._limited: list[tuple[Any, int, Any, list[Any]]] = []  # variable, end, Param, rows

    def _view(self, k: int, algebra: StepAlgebra) -> View:
        whole, modes = super()._view(k, algebra), self._switches[0].shares(k)
        named = [Sum(variable=Scaled(u)) for each in self._switches[1:] for u in each.shares(k)]
        values = [
            (value, self._copies(value.variable.body, modes) if value.variable else [])
            for value in [*whole.x, *whole.v, *[Sum()] * len(modes), *named]
        ]
        return _Whole(algebra, whole.x, whole.v, whole.positions, values=values, modes=modes)

    def _copies(self, variable: Any, modes: list[Any]) -> list[Any]:
        model, copies = self.model, [self._stages.add(u * variable) for u in modes]
        model.copies.add(sum(copies) == variable)
        for end, sign in enumerate((-1, 1)):
            model.copy_limit[len(self._limited)] = 0.0
            limit = model.copy_limit[len(self._limited)]
            pairs = zip(copies, modes, strict=True)
            rows = [model.copies.add(sign * (copy - limit * u) <= 0) for copy, u in pairs]
            self._limited.append((variable, end, limit, rows))
        return copies

    def _set_limits(self) -> None:
        super()._set_limits()
        for variable, end, limit, rows in self._limited:
            limit.set_value(variable.bounds[end] or 0.0)
            for row in rows:
                row.deactivate() if variable.bounds[end] is None else row.activate()
