"""The switching block: one-hot variables, the rules in linear form, and the penalty."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core.fractional import dwell_limits, linear_rules, recent
from pyomo_switch._problem import Held, Rules
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.penalties import Psi
from pyomo_switch._problem.rules import NO_LIMIT
from pyomo_switch._pyomo.formulation.penalty import add_penalty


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
        self._add_rows("one_hot", [block.steps], lambda k: sum(self.shares(k)) == 1)
        self._counts = bool(rules.in_force) or rules.priced or count_switches
        if self._counts:
            self._add_entries()
            self._add_costs()
            self._add_rules(binary=penalty is None)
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

    def _add_rows(self, name: str, sets: list[Any], row: Callable[..., Any]) -> None:
        """Filled in here, as Pyomo would log the OutOfTime that a rule raised as an error."""
        rows = pyo.Constraint(*sets)
        self.block.add_component(name, rows)
        for index in rows.index_set():
            stop_if_overdue()
            rows[index] = row(*index) if isinstance(index, tuple) else row(index)

    def shares(self, k: int) -> list[Any]:
        stop_if_overdue()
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
            stop_if_overdue()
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
        block = self.block
        owed, longest = dwell_limits(self._rules, held, len(block.steps))
        for value, name in enumerate(self._names):
            block.initial[name] = float(value == held.value)
            for k in block.steps:
                block.u[k, name].setlb(1.0 if owed[k, value] else None)
                if (k, name) in block.longest:
                    block.longest[k, name] = int(longest[k, value])

    def _previous(self, k: int, name: Any) -> Any:
        stop_if_overdue()
        return self.block.u[k - 1, name] if k else self.block.initial[name]

    def _add_entries(self) -> None:
        block = self.block
        block.initial = pyo.Param(block.modes, initialize=0.0, mutable=True, doc="u before step 0")
        block.entered = pyo.Var(
            block.steps, block.modes, domain=pyo.UnitInterval, doc="1 where a run begins"
        )
        self._add_rows(
            "entry",
            [block.steps, block.modes],
            lambda k, i: block.entered[k, i] >= block.u[k, i] - self._previous(k, i),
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
        """A change pays the least cost of entering its new value, plus any extra for its pair."""
        block, rules, names = self.block, self._rules, self._names
        size = float(rules.costs.max()) or 1.0
        extra = {
            (names[i], names[j]): float(price) / size
            for (i, j), price in np.ndenumerate(rules.extra_costs)
            if price
        }
        index = [(k, *pair) for k in block.steps for pair in extra]
        block.moved = pyo.Var(index, domain=pyo.UnitInterval, doc="1 where this pair follows")
        self._add_rows(
            "move",
            [index],
            lambda k, i, j: block.moved[k, i, j] >= self._previous(k, i) + block.u[k, j] - 1,
        )
        pairs = sum(extra[i, j] * variable for (_, i, j), variable in block.moved.items())
        self.cost_over_largest = self._entries(rules.entry_costs / size) + pairs
        block.switch_cost = pyo.Expression(expr=size * self.cost_over_largest)

    def _add_rules(self, binary: bool) -> None:
        block, rules, names = self.block, self._rules, self._names
        most, number = rules.max_dwell, {name: value for value, name in enumerate(names)}
        limited = [(k, i) for k in block.steps for i in names if most[number[i]] < NO_LIMIT]
        block.longest = pyo.Param(limited, initialize=0, mutable=True)
        u, entered, longest = tables = np.empty((3, len(block.steps), len(names)), object)
        for table, part in zip(tables, (block.u, block.entered, block.longest), strict=True):
            for (k, name), entry in part.items():
                stop_if_overdue()
                table[k, number[name]] = entry
        before = np.vstack([np.fromiter(block.initial.values(), object), u[:-1]])
        families = linear_rules(rules, u, before, entered, longest)

        def add(rule: str) -> None:
            applies, sides = families[rule]
            index = [(k, i) for k in block.steps for i in names if applies[number[i]]]
            self._add_rows(rule, [index], lambda k, i: operator.le(*sides(k, number[i])))

        add("min_dwell")
        add("max_dwell")
        # Every schedule keeps this. It cuts off u = 0.5 throughout, which would pay for no entry.
        self._add_rows(
            "recently_entered",
            [[(k, i) for k, i in limited if binary and k >= most[number[i]]]],
            lambda k, i: block.u[k, i] <= recent(entered[:, number[i]], k, most[number[i]]),
        )
        if rules.max_switches is not None:
            block.max_switches = pyo.Constraint(expr=block.switches <= rules.max_switches)
        if not rules.allowed.all():
            add("forbidden_from")
            add("forbidden_into")
