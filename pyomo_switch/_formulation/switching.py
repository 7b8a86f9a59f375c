"""The switching block: one-hot variables, the rules in linear form, and the penalty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._discretization.fractional import longest_run
from pyomo_switch._formulation.penalty import add_penalty
from pyomo_switch._problem import Held, Rules
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.penalties import Psi
from pyomo_switch._problem.rules import NO_LIMIT


class SwitchingBlock:
    """Puts one switch on a Pyomo block: `steps`, `modes`, `u[step, mode]`, `one_hot` and the rules.

    With a penalty, u is continuous and the block gets `penalty`; without one, u is binary. With
    rules, costs or `count_switches` it gets `switches` and `switch_cost`.
    """

    def __init__(
        self,
        block: pyo.Block,
        lengths: Sequence[float],
        rules: Rules,
        penalty: Sequence[Psi] | None,
        count_switches: bool = False,
    ) -> None:
        self.block, self._rules, self._names = block, rules, list(rules.labels)
        block.steps = pyo.RangeSet(0, len(lengths) - 1)
        block.modes = pyo.Set(initialize=self._names)
        block.u = pyo.Var(
            block.steps,
            block.modes,
            domain=pyo.Binary if penalty is None else pyo.UnitInterval,
            doc="1 where the mode runs on the step",
        )
        block.one_hot = pyo.Constraint(block.steps, rule=lambda _, k: sum(self.shares(k)) == 1)
        self._counts = bool(rules.in_force) or rules.priced or count_switches
        if self._counts:
            self._add_entries()
            self._add_costs()
            self._add_dwell()
            self._add_other_rules()
        self._roots = None
        self.begin_after(rules.held)
        self.u = np.full((len(lengths), len(rules)), 1 / len(rules))
        if penalty is not None:
            self._roots = add_penalty(
                block,
                (
                    (length, psi, share)
                    for k, length in enumerate(lengths)
                    for share, psi in zip(self.shares(k), penalty, strict=True)
                ),
            )

    def shares(self, k: int) -> list[Any]:
        return [self.block.u[k, name] for name in self._names]

    @property
    def u(self) -> Array:
        """The values of u, as (steps, modes)."""
        values = [variable.value for variable in self.block.u.values()]
        return np.array(values, dtype=float).reshape(-1, len(self._names))

    @u.setter
    def u(self, values: Array) -> None:
        block = self.block
        for variable, value in zip(block.u.values(), values.ravel().tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        if self._counts:
            for (k, i), variable in block.entered.items():
                rise = pyo.value(block.u[k, i] - self._previous(k, i))
                variable.set_value(max(rise, 0.0), skip_validation=True)
            for (k, i, j), variable in block.moved.items():
                both = pyo.value(self._previous(k, i) + block.u[k, j] - 1)
                variable.set_value(max(both, 0.0), skip_validation=True)
        if self._roots:
            self._roots.initialize()

    def begin_after(self, held: Held) -> None:
        """Say what runs before step 0, and for how long it has."""
        if not self._counts:
            return
        block, rules = self.block, self._rules
        for value, name in enumerate(self._names):
            served = held.steps if value == held.value else 0
            block.initial[name] = float(value == held.value)
            for k in block.steps:
                owed = value == held.value and served + k < rules.min_dwell[value]
                block.u[k, name].setlb(1.0 if owed else None)
                if (k, name) in block.longest:
                    block.longest[k, name] = int(longest_run(rules.max_dwell[value], served, k))

    def _previous(self, k: int, name: Any) -> Any:
        return self.block.u[k - 1, name] if k else self.block.initial[name]

    def _add_entries(self) -> None:
        block = self.block
        block.initial = pyo.Param(block.modes, initialize=0.0, mutable=True, doc="u before step 0")
        block.entered = pyo.Var(
            block.steps, block.modes, domain=pyo.UnitInterval, doc="1 where a run begins"
        )
        block.entry = pyo.Constraint(
            block.steps,
            block.modes,
            rule=lambda b, k, i: b.entered[k, i] >= b.u[k, i] - self._previous(k, i),
        )
        block.switches = pyo.Expression(expr=self._entries(np.ones(len(self._names))))

    def _entries(self, prices: Array) -> Any:
        """With no initial mode, the run that begins at step 0 is no switch."""
        block = self.block
        priced = [
            (name, price) for name, price in zip(self._names, prices.tolist(), strict=True) if price
        ]
        first, *later = (
            sum(price * block.entered[k, i] for i, price in priced) for k in block.steps
        )
        return sum(block.initial.values()) * first + sum(later)

    def _add_costs(self) -> None:
        """A change costs the least for entering its value, and what its own pair costs more."""
        block, rules, names = self.block, self._rules, self._names
        size = float(rules.costs.max()) or 1.0
        extra = {
            (names[i], names[j]): float(price) / size
            for (i, j), price in np.ndenumerate(rules.extra_costs)
            if price
        }
        index = [(k, *pair) for k in block.steps for pair in extra]
        block.moved = pyo.Var(index, domain=pyo.UnitInterval, doc="1 where this pair follows")
        block.move = pyo.Constraint(
            index, rule=lambda b, k, i, j: b.moved[k, i, j] >= self._previous(k, i) + b.u[k, j] - 1
        )
        pairs = sum(extra[i, j] * variable for (_, i, j), variable in block.moved.items())
        self.cost_over_largest = self._entries(rules.entry_costs / size) + pairs
        block.switch_cost = pyo.Expression(expr=size * self.cost_over_largest)

    def _add_dwell(self) -> None:
        block, rules = self.block, self._rules
        least, most = (
            dict(zip(self._names, d.tolist(), strict=True))
            for d in (rules.min_dwell, rules.max_dwell)
        )

        def recent(variables: pyo.Var, k: int, name: Any, count: int) -> Any:
            return sum(variables[j, name] for j in range(max(0, k - count + 1), k + 1))

        # The turn-on inequalities of unit commitment: the convex hull for one mode.
        block.min_dwell = pyo.Constraint(
            [(k, i) for k in block.steps for i in least if least[i] > 1],
            rule=lambda b, k, i: recent(b.entered, k, i, least[i]) <= b.u[k, i],
        )
        limited = [(k, i) for k in block.steps for i in most if most[i] < NO_LIMIT]
        block.longest = pyo.Param(limited, initialize=0, mutable=True)
        block.max_dwell = pyo.Constraint(
            limited, rule=lambda b, k, i: recent(b.u, k, i, most[i] + 1) <= b.longest[k, i]
        )

    def _add_other_rules(self) -> None:
        block, names, rules = self.block, self._names, self._rules
        if rules.max_switches is not None:
            block.max_switches = pyo.Constraint(expr=block.switches <= rules.max_switches)
        if not rules.allowed.all():
            # One clique for all the pairs from a mode, and one for all into it.
            after, before = _banned(names, rules.allowed), _banned(names, rules.allowed.T)
            block.forbidden_from = pyo.Constraint(
                block.steps,
                list(after),
                rule=lambda b, k, i: self._previous(k, i) + sum(b.u[k, j] for j in after[i]) <= 1,
            )
            block.forbidden_into = pyo.Constraint(
                block.steps,
                [name for name, sources in before.items() if len(sources) > 1],
                rule=lambda b, k, j: b.u[k, j] + sum(self._previous(k, i) for i in before[j]) <= 1,
            )


def _banned(names: list[Any], allowed: np.ndarray) -> dict[Any, list[Any]]:
    return {
        name: [names[other] for other in np.flatnonzero(~row)]
        for name, row in zip(names, allowed, strict=True)
        if not row.all()
    }
