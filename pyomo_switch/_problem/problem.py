"""The immutable, checked description of a problem."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, unknown_name
from pyomo_switch._problem import arrays, limits
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.compiler import Compiler
from pyomo_switch._problem.parts import Cost, Horizon, Mode, Relaxation, Switching, settle
from pyomo_switch._problem.penalties import Penalty, read_penalty, read_weight, recorded
from pyomo_switch._problem.rules import Rules, read_rules
from pyomo_switch._problem.tables import (
    ReadOnly,
    as_part,
    as_range,
    field_names,
    named_items,
    refuse_repeats,
)
from pyomo_switch._problem.terms import Affine, CostTerm, Dynamics


@dataclass(frozen=True, eq=False)
class Compiled:
    """A problem as the package works with it: defaults filled in, names turned into indices."""

    mode_names: tuple[str, ...]
    dynamics: tuple[Dynamics, ...]
    terminal: CostTerm
    running: CostTerm
    stage: CostTerm
    switch_cost: float
    rules: Rules
    state_limits: Array  # rows: min, max
    input_limits: Array
    penalty: Penalty
    weight: float | None  # None is "auto"


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A switched optimal control problem. The fields are the tables of a problem file.

    `modes` holds Mode objects, or plain matrices, functions or state-space systems. `bounds` and
    `inputs` map a name to (min, max), with None for no limit. With no `cost`, J is x[K]'x[K].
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
        return self.horizon.dt or (self.horizon.duration or 0.0) / self.steps

    @property
    def scheme(self) -> str:
        matrices = all(mode.rhs is None for mode in self.modes)
        return self.horizon.scheme or ("exact" if matrices else "rk4")

    def __post_init__(self) -> None:
        settle(
            self,
            x0=arrays.vector(self.x0, "x0"),
            horizon=as_part(Horizon, self.horizon),
            switching=as_part(Switching, self.switching),
            relaxation=as_part(Relaxation, self.relaxation),
        )
        self._settle_names()
        compiler = Compiler(self.states, list(self.inputs), self.parameters)
        dynamics = self._settle_modes(compiler)
        terms, switch_cost = self._settle_cost(compiler)
        names = tuple(mode.name for mode in self.modes)
        unlimited = (-math.inf, math.inf)
        compiled = Compiled(
            mode_names=names,
            dynamics=dynamics,
            **terms,
            switch_cost=switch_cost,
            rules=read_rules(self.switching, names, [mode.min_dwell for mode in self.modes]),
            state_limits=np.array([self.bounds.get(name, unlimited) for name in self.states]).T,
            input_limits=np.array(list(self.inputs.values())).reshape(-1, 2).T,
            penalty=read_penalty(self.relaxation.penalty, len(names), self.relaxation.force),
            weight=read_weight(self.relaxation.weight),
        )
        penalty = recorded(self.relaxation.penalty, compiled.penalty)
        relaxation = dataclasses.replace(self.relaxation, penalty=penalty)
        settle(self, relaxation=relaxation, _compiled=compiled)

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
            if name not in states:
                raise InputError(f"bounds.{name}: {unknown_name('state', name, states)}")
        parameters = {
            name: arrays.number(value, key)
            for name, key, value in named_items(self.parameters, "parameters")
        }
        refuse_repeats([*states, *inputs, *parameters, "t"], "states, inputs, parameters and t")
        settle(
            self,
            states=states,
            inputs=ReadOnly(inputs),
            bounds=ReadOnly(bounds),
            parameters=ReadOnly(parameters),
        )

    def _settle_modes(self, compiler: Compiler) -> tuple[Dynamics, ...]:
        given = arrays.listed(self.modes, "modes", "a list of modes")
        entries = compiler.n * (compiler.n + compiler.m + 1)
        most = min(limits.MAX_MODES, limits.MAX_MATRIX_ENTRIES // entries)
        arrays.whole(len(given), "the number of modes", 1, most)
        modes, dynamics = [], []
        for number, mode in enumerate(given, start=1):
            key = f"modes[{number}]"
            fields, term = compiler.mode(
                as_part(Mode, mode, key) if isinstance(mode, Mapping) else mode, key
            )
            name = arrays.name(number if fields["name"] is None else fields["name"], f"{key}.name")
            fields["name"] = name
            modes.append(Mode(**fields))
            dynamics.append(term)
            if self.horizon.scheme == "exact" and not isinstance(term, Affine):
                raise InputError(
                    f"horizon.scheme: found 'exact', which needs matrix modes, but {key} is "
                    "nonlinear or varies with time; expected 'rk4', 'radau' or 'euler'."
                )
        refuse_repeats([str(mode.name) for mode in modes], "modes")
        settle(self, modes=tuple(modes))
        return tuple(dynamics)

    def _settle_cost(self, compiler: Compiler) -> tuple[dict[str, CostTerm], float]:
        n = compiler.n
        cost = Cost(terminal=np.eye(n)) if self.cost is None else as_part(Cost, self.cost)
        target = None if cost.target is None else arrays.vector(cost.target, "cost.target", n)
        checked, terms = {}, {}
        for kind in ("terminal", "running", "stage"):
            checked[kind], terms[kind] = compiler.cost(
                getattr(cost, kind), f"cost.{kind}", np.zeros(n) if target is None else target
            )
        matrices = any(isinstance(value, np.ndarray) for value in checked.values())
        if target is not None and target.any() and not matrices:
            raise InputError(
                "cost.target: found a target but no cost matrix for it to apply to; expected a "
                "matrix as cost.terminal, running or stage, or the target inside the expressions."
            )
        switch = arrays.positive(cost.switch, "cost.switch", or_zero=True)
        if self.cost is not None:
            settle(self, cost=Cost(**checked, target=target, switch=switch))
        return terms, switch


def _merged(current: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    nested = {"horizon": field_names(Horizon), "relaxation": field_names(Relaxation)}
    known = field_names(Problem) + nested["horizon"] + nested["relaxation"]
    for name in changes:
        if name not in known:
            raise InputError(unknown_name("option", name, known))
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
