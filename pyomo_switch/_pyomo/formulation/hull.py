"""The one-hot model with no products, for modes that are affine or piecewise affine.

Each mode gets its own copy of the step's variables, which is zero while it is off, and its
constants are multiplied by its u. This is the convex hull of one step, so its bound is far tighter
than that of the products u * x. With fractional u it is not the paper's relaxation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._budget import Budget
from pyomo_switch._core import Start, Steps
from pyomo_switch._core.branches import LinearBranch, Moved
from pyomo_switch._core.degree import cost_degree
from pyomo_switch._core.enclosure import enclose
from pyomo_switch._core.program import View, around
from pyomo_switch._core.sizes import sizes
from pyomo_switch._errors import InputError
from pyomo_switch._pyomo.formulation.algebra import StepAlgebra
from pyomo_switch._pyomo.formulation.model import Formulation
from pyomo_switch._pyomo.formulation.scaled import Scaled, Sum

_FAR = 1e3  # a limit this many times a usual value would, as a big M, let a mode act while off


@dataclass(frozen=True, eq=False)
class _Part(View):
    """The copies of some modes; `share` is the sum of their u."""

    def counted(self, value: Any) -> Any:
        return Sum(variable=(Sum(one=self.share) + value).joined())


@dataclass(frozen=True, eq=False)
class _Whole(View):
    """A step's variables, which can hand out the copies of any modes."""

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


def multiplies_variables(steps: Steps) -> bool:
    """Whether the plain model has a mode's u times a variable. If not, it needs no copies."""
    core, slots = steps.core, steps.core.slots
    if len(core.modes) == 1:
        return False
    branches: list[Any] = [steps.branch(code) for code in steps.branch_codes]
    if not all(isinstance(each, LinearBranch) and not each.running for each in branches):
        return True
    chosen = [range(slots.inputs.stop), slots.switches]
    own: list[Any] = [term for mode in core.modes for term in (mode.running, mode.stage)]
    own += [each.sides.formula for each in core.general if each.modes]
    driven = steps.inputs or len(steps.switches) > 1
    same = all(
        np.array_equal(b.map[:, : steps.states], branches[0].map[:, : steps.states])
        for b in branches
    )
    return bool(driven or not same or any(term.reads(part) for term in own for part in chosen))


def obstacle(steps: Steps, start: Start, budget: Budget) -> str | None:
    """Why the problem has no exact model of this kind, as a clause for the user."""
    if cost_degree(steps) > 2:
        return "its modes or constraints are not piecewise affine, or a cost is more than quadratic"
    if not multiplies_variables(steps):
        return None
    known, box = sizes(steps, start), enclose(steps, start, budget)
    far = np.abs(steps.core.input_limits).max(axis=0, initial=0.0) > _FAR * known.inputs
    for name in np.array(list(steps.core.names.inputs))[far]:
        return f"the input {name} has no min and max near the values that it needs"
    spans = np.nan_to_num(box.upper - box.lower, nan=np.inf).max(axis=0)
    near = _FAR * steps.count * known.largest_move + 1e-9 * np.abs(start.x)
    for name in np.array(steps.core.names.states)[spans > near]:
        return f"the state {name} can grow very large; give it a min and a max under bounds"
    return None


def require_hull(steps: Steps) -> None:
    if why := obstacle(steps, steps.start, Budget()):
        raise InputError(f"formulation: this problem has no linear model, as {why}.")


class Hull(Formulation):
    """Where a variable has no bound, the model admits more than the problem does."""

    def __init__(self, steps: Steps, relaxed: bool, budget: Budget) -> None:
        super().__init__(steps, relaxed, budget)
        self.model.name, self._kinks.linear = "linear", True
        self._multiplies = multiplies_variables(steps)
        self.model.copies = pyo.ConstraintList()
        self.model.copy_limit = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
        self._limited: list[tuple[Any, int, Any, list[Any]]] = []  # variable, end, Param, rows

    def _view(self, k: int, algebra: StepAlgebra) -> View:
        whole, modes = super()._view(k, algebra), self._switches[0].shares(k)
        if not self._multiplies:
            return whole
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
