"""The immutable, checked description of a problem."""

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, require_known
from pyomo_switch._problem import arrays, limits
from pyomo_switch._problem.compiled import Compiled, CompiledMode
from pyomo_switch._problem.compiler import Compiler
from pyomo_switch._problem.constraints import Requirement, of_bound, of_constraint
from pyomo_switch._problem.dependence import Slots, dependence
from pyomo_switch._problem.parts import (
    Constraint,
    Cost,
    Horizon,
    Mode,
    Relaxation,
    Switch,
    Switching,
    settle,
)
from pyomo_switch._problem.penalties import read_penalty, read_weight, recorded
from pyomo_switch._problem.rules import Rules, read_cost, rules_of_modes, rules_of_switch
from pyomo_switch._problem.series import Clock, check_together, read_clock, read_series
from pyomo_switch._problem.systems import as_mode, horizon_for, with_matrices
from pyomo_switch._problem.tables import (
    ReadOnly,
    as_part,
    as_range,
    field_names,
    named_items,
    refuse_repeats,
)
from pyomo_switch._problem.terms import Affine, CostTerm, Dynamics


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A switched optimal control problem. The fields are the tables of a problem file.

    `modes` holds Mode objects, or plain matrices, functions or state-space systems. `bounds` and
    `inputs` map a name to (min, max), with None for no limit. `series` maps a name to its values,
    and `switches` to a Switch. With no cost given anywhere, J is x[K]'x[K].
    """

    x0: Any
    horizon: Horizon
    modes: Sequence[Any]
    states: Sequence[str] = ()
    cost: Cost | None = None
    switching: Switching = field(default_factory=Switching)
    bounds: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    relaxation: Relaxation = field(default_factory=Relaxation)
    series: Mapping[str, Any] = field(default_factory=dict)
    switches: Mapping[str, Any] = field(default_factory=dict)
    constraints: Sequence[Any] = ()
    _compiled: Compiled = field(init=False, repr=False)

    @classmethod
    def linear(cls, matrices: Sequence[Any], x0: Any, **options: Any) -> "Problem":
        """Modes x' = A_i x. `options` are those of `replace`: steps, dt, scheme, cost, ..."""
        return cls(**_merged({"modes": matrices, "x0": x0}, options))

    def replace(self, **changes: Any) -> "Problem":
        """A copy with other fields. Those of Horizon and Relaxation can be named directly."""
        current = {key: value for key, value in vars(self).items() if key != "_compiled"}
        return Problem(**_merged(current, changes)) if changes else self

    @property
    def steps(self) -> int:
        return self.horizon.steps

    @property
    def dt(self) -> float:
        return self.horizon._step_length

    @property
    def scheme(self) -> str:
        if self.horizon.discrete:
            return "discrete"
        matrices = all(mode.rhs is None for mode in self.modes)
        return self.horizon.scheme or ("exact" if matrices else "rk4")

    def __post_init__(self) -> None:
        given = arrays.listed(self.modes, "modes", "a list of modes")
        modes = [as_mode(mode, f"modes[{number}]") for number, mode in enumerate(given, start=1)]
        settle(
            self,
            x0=arrays.vector(self.x0, "x0"),
            horizon=horizon_for(modes, self.horizon),
            switching=as_part(Switching, self.switching),
            relaxation=as_part(Relaxation, self.relaxation),
        )
        clock, named = self._settle_series(), self._settle_switches()
        self._settle_names()
        values = {name: tuple(map(float, rules.labels)) for name, rules in named.items()}
        compiler = Compiler(self.states, [*self.inputs], [*self.series], values, self.parameters)
        cost = Cost() if self.cost is None else as_part(Cost, self.cost)
        if cost.target is not None:
            target = arrays.vector(cost.target, "cost.target", compiler.n)
            cost = dataclasses.replace(cost, target=target)
        compiled_modes = self._settle_modes(modes, compiler, cost)
        switches = (rules_of_modes(self.switching, self.modes, cost.switch), *named.values())
        if math.prod(map(len, switches)) > limits.MAX_COMBINATIONS:
            raise InputError(
                "switches: their values give more combinations than the limit, which is that of "
                f"{limits.MAX_COMBINATIONS.bit_length() - 1} on/off switches."
            )
        requirements = self._settle_constraints(compiler, switches[0].labels)
        columns = sum(map(len, switches))
        compiled = Compiled(
            slots=compiler.slots,
            clock=clock,
            modes=compiled_modes,
            switches=switches,
            **self._settle_cost(compiler, cost, switches),
            requirements=requirements,
            input_limits=np.array(list(self.inputs.values())).reshape(-1, 2).T,
            penalty=read_penalty(self.relaxation.penalty, columns, self.relaxation.force),
            weight=read_weight(self.relaxation.weight),
        )
        penalty = recorded(self.relaxation.penalty, compiled.penalty)
        relaxation = dataclasses.replace(self.relaxation, penalty=penalty)
        settle(self, relaxation=relaxation, _compiled=compiled)

    def _settle_series(self) -> Clock:
        horizon, items = self.horizon, named_items(self.series, "series")
        clock = read_clock(horizon.start, horizon.unit, horizon.timezone)
        arrays.whole(len(items), "the number of series", 0, limits.MAX_SERIES)
        series = {name: read_series(value, key, clock) for name, key, value in items}
        check_together(series.values(), clock)
        for each in series.values():
            each.means(0.0, self.dt, self.steps)  # refuses a table that is short or has a hole
        settle(self, series=ReadOnly(series))
        return clock

    def _settle_switches(self) -> dict[str, Rules]:
        items = named_items(self.switches, "switches")
        switches = {name: as_part(Switch, value, key) for name, key, value in items}
        settle(self, switches=ReadOnly(copy.deepcopy(switches)))
        return {name: rules_of_switch(each, f"switches.{name}") for name, each in switches.items()}

    def _settle_names(self) -> None:
        n = arrays.whole(len(self.x0), "the number of states in x0", 1, limits.MAX_STATES)
        given = arrays.listed(self.states, "states", "a list of names")
        states = tuple(arrays.name(name, "states") for name in given)
        states = states or tuple(f"x{index + 1}" for index in range(n))
        if len(states) != n:
            raise InputError(f"states: found {len(states)} names; expected {n}, as x0 has.")
        inputs = {
            name: as_range(value, key) for name, key, value in named_items(self.inputs, "inputs")
        }
        arrays.whole(len(inputs), "the number of inputs", 0, limits.MAX_INPUTS)
        bounds = {
            name: as_range(value, key) for name, key, value in named_items(self.bounds, "bounds")
        }
        for name in bounds:
            require_known("state", [name], states, f"bounds.{name}")
        parameters = {
            name: arrays.number(value, key)
            for name, key, value in named_items(self.parameters, "parameters")
        }
        refuse_repeats(
            [*states, *inputs, *parameters, *self.series, *self.switches, "t"],
            "states, inputs, parameters, series, switches and t",
        )
        settle(
            self,
            states=states,
            inputs=ReadOnly(inputs),
            bounds=ReadOnly(bounds),
            parameters=ReadOnly(parameters),
        )

    def _settle_modes(
        self, given: list[Mode], compiler: Compiler, cost: Cost
    ) -> tuple[CompiledMode, ...]:
        entries = compiler.n * (compiler.n + compiler.m + 1)
        most = min(limits.MAX_MODES, limits.MAX_MATRIX_ENTRIES // entries)
        arrays.whole(len(given), "the number of modes", 1, most)
        modes, compiled = [], []
        for number, mode in enumerate(given, start=1):
            key = f"modes[{number}]"
            fields, dynamics = compiler.dynamics(with_matrices(mode, key, compiler.m > 0), key)
            if self.horizon.scheme == "exact":
                _require_exact(dynamics, compiler.slots, key)
            costs, terms = _costs(compiler, mode, key, ("running", "stage"), cost.target)
            name = arrays.name(number if mode.name is None else mode.name, f"{key}.name")
            modes.append(dataclasses.replace(mode, name=name, **fields, **costs))
            compiled.append(CompiledMode(dynamics, terms["running"], terms["stage"]))
        refuse_repeats([str(mode.name) for mode in modes], "modes")
        settle(self, modes=tuple(modes))
        return tuple(compiled)

    def _settle_constraints(
        self, compiler: Compiler, mode_names: Sequence[str]
    ) -> tuple[Requirement, ...]:
        given = arrays.listed(self.constraints, "constraints", "a list of [[constraints]] tables")
        arrays.whole(len(given), "the number of constraints", 0, limits.MAX_CONSTRAINTS)
        requirements: list[Requirement] = []
        constraints = []
        for name, (low, high) in self.bounds.items():
            requirements += of_bound(name, self.states.index(name), low, high)
        for number, each in enumerate(given, start=1):
            key, bare = f"constraints[{number}]", isinstance(each, str) or callable(each)
            part = Constraint(each) if bare else as_part(Constraint, each, key)
            checked, rows = of_constraint(part, key, compiler, mode_names)
            constraints.append(checked)
            requirements += rows
        settle(self, constraints=tuple(constraints))
        return tuple(requirements)

    def _settle_cost(
        self, compiler: Compiler, cost: Cost, switches: Sequence[Rules]
    ) -> dict[str, Any]:
        elsewhere = [each for mode in self.modes for each in (mode.running, mode.stage)]
        elsewhere += [constraint.soft for constraint in self.constraints]
        priced = any(rules.priced for rules in switches) or any(c is not None for c in elsewhere)
        if self.cost is None and not priced:
            cost = Cost(terminal=np.eye(compiler.n))
        checked, terms = _costs(
            compiler, cost, "cost", ("terminal", "running", "stage"), cost.target
        )
        matrices = any(isinstance(value, np.ndarray) for value in [*checked.values(), *elsewhere])
        if cost.target is not None and cost.target.any() and not matrices:
            raise InputError(
                "cost.target: found a target but no cost matrix for it to apply to; expected a "
                "matrix as cost.terminal, running or stage, or the target inside the expressions."
            )
        if self.cost is not None:
            settle(
                self,
                cost=Cost(
                    **checked,
                    target=cost.target,
                    switch=read_cost(cost.switch, "cost.switch", len(self.modes)),
                ),
            )
        return terms


def _costs(
    compiler: Compiler, part: Cost | Mode, key: str, kinds: Sequence[str], target: Any
) -> tuple[dict[str, Any], dict[str, CostTerm]]:
    """Of each kind, the checked value and the term."""
    target = np.zeros(compiler.n) if target is None else target
    both = {kind: compiler.cost(getattr(part, kind), f"{key}.{kind}", target) for kind in kinds}
    return {kind: both[kind][0] for kind in kinds}, {kind: both[kind][1] for kind in kinds}


def _require_exact(dynamics: Dynamics, slots: Slots, key: str) -> None:
    if isinstance(dynamics, Affine):
        return
    on_states = dependence(dynamics.formula, slots, slots.states)
    steady = on_states.slopes_read.isdisjoint(slots.inputs) and slots.time[0] not in on_states.reads
    if on_states.degree > 1 or not steady:
        raise InputError(
            f"horizon.scheme: found 'exact', which needs matrix modes, but {key} is "
            "nonlinear or varies with time; expected 'rk4', 'radau' or 'euler'."
        )


def _merged(current: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    nested = {"horizon": field_names(Horizon), "relaxation": field_names(Relaxation)}
    known = field_names(Problem) + nested["horizon"] + nested["relaxation"]
    require_known("option", changes, known)
    merged = current | {name: changes[name] for name in field_names(Problem) if name in changes}
    for part, names in nested.items():
        old = merged.get(part, {})
        fields = dict(vars(old)) if dataclasses.is_dataclass(old) else dict(old)
        if part == "horizon":
            if "dt" in changes or "duration" in changes:
                fields |= {"dt": None, "duration": None}
            elif "steps" in changes and fields.get("dt"):
                fields["duration"] = None
        merged[part] = fields | {name: changes[name] for name in names if name in changes}
    return merged
