"""The switching block: one-hot variables, the rules in linear form, and the penalty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._formulation.penalty import add_penalty
from pyomo_switch._problem import Penalty, Rules
from pyomo_switch._problem.arrays import Array


class SwitchingBlock:
    """Puts `steps`, `modes`, `u[step, mode]` and `one_hot` on a Pyomo block, and the rules.

    With a penalty, u is continuous and the block gets `penalty`; without one, u is binary.
    With rules or `count_switches` it gets `switches`.
    """

    def __init__(
        self,
        block: pyo.Block,
        names: Sequence[str],
        lengths: Sequence[float],
        rules: Rules,
        penalty: Penalty | None,
        count_switches: bool = False,
    ) -> None:
        self._block, self._names = block, list(names)
        block.steps = pyo.RangeSet(0, len(lengths) - 1)
        block.modes = pyo.Set(initialize=self._names)
        block.u = pyo.Var(
            block.steps,
            block.modes,
            domain=pyo.Binary if penalty is None else pyo.UnitInterval,
            doc="1 where the mode runs on the step",
        )
        block.one_hot = pyo.Constraint(
            block.steps, rule=lambda b, k: sum(b.u[k, i] for i in names) == 1
        )
        self._counts = rules.any or count_switches
        if self._counts:
            self._add_entries()
            self._add_rules(rules)
        self._roots = None
        self.begin_after(rules.initial_mode, 0)
        self.u = np.full((len(lengths), len(names)), 1 / len(names))
        if penalty is not None:
            self._roots = add_penalty(
                block,
                (
                    (length, psi, block.u[k, name])
                    for k, length in enumerate(lengths)
                    for name, psi in zip(names, penalty.per_mode, strict=True)
                ),
            )

    @property
    def u(self) -> Array:
        """The values of u, as (steps, modes)."""
        values = [variable.value for variable in self._block.u.values()]
        return np.array(values, dtype=float).reshape(-1, len(self._names))

    @u.setter
    def u(self, values: Array) -> None:
        block = self._block
        for variable, value in zip(block.u.values(), values.ravel().tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        if self._counts:
            for (k, i), variable in block.entered.items():
                rise = pyo.value(block.u[k, i] - self._previous(k, i))
                variable.set_value(max(rise, 0.0), skip_validation=True)
        if self._roots:
            self._roots.initialize()

    def begin_after(self, mode: int | None, dwell_owed: int) -> None:
        """Say which mode runs before step 0, and for how many more steps it must."""
        if not self._counts:
            return
        running = None if mode is None else self._names[mode]
        for name in self._names:
            self._block.initial[name] = float(name == running)
        for (k, name), variable in self._block.u.items():
            variable.setlb(1.0 if name == running and k < dwell_owed else None)

    def _previous(self, k: int, name: str) -> Any:
        return self._block.u[k - 1, name] if k else self._block.initial[name]

    def _add_entries(self) -> None:
        block = self._block
        block.initial = pyo.Param(block.modes, initialize=0.0, mutable=True, doc="u before step 0")
        block.entered = pyo.Var(
            block.steps, block.modes, domain=pyo.UnitInterval, doc="1 where a run begins"
        )
        block.entry = pyo.Constraint(
            block.steps,
            block.modes,
            rule=lambda b, k, i: b.entered[k, i] >= b.u[k, i] - self._previous(k, i),
        )
        # With no initial mode, the run that begins at step 0 is no switch.
        first = sum(block.initial.values()) * sum(block.entered[0, i] for i in self._names)
        later = sum(variable for (k, _), variable in block.entered.items() if k)
        block.switches = pyo.Expression(expr=first + later)

    def _add_rules(self, rules: Rules) -> None:
        block, names = self._block, self._names
        dwell = {name: int(d) for name, d in zip(names, rules.dwell, strict=True) if d > 1}
        if dwell:
            # The turn-on inequalities of unit commitment: the convex hull for one mode.
            block.min_dwell = pyo.Constraint(
                block.steps,
                list(dwell),
                rule=lambda b, k, i: (
                    sum(b.entered[j, i] for j in range(max(0, k - dwell[i] + 1), k + 1))
                    <= b.u[k, i]
                ),
            )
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


def _banned(names: list[str], allowed: np.ndarray) -> dict[str, list[str]]:
    return {
        name: [names[other] for other in np.flatnonzero(~row)]
        for name, row in zip(names, allowed, strict=True)
        if not row.all()
    }
