"""The immutable, checked description of a problem."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem import arrays, limits
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.compiler import Compiler
from pyomo_switch._problem.parts import Cost, Horizon, Mode, Relaxation, Switching, settle
from pyomo_switch._problem.penalties import Penalty, read_penalty, read_weight, recorded
from pyomo_switch._problem.rules import Rules, read_rules
from pyomo_switch._problem.terms import Affine, CostTerm, Dynamics

_Part = TypeVar("_Part")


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
            horizon=_part(Horizon, self.horizon),
            switching=_part(Switching, self.switching),
            relaxation=_part(Relaxation, self.relaxation),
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
        inputs = {name: _range(value, key) for name, key, value in _items(self.inputs, "inputs")}
        arrays.whole(len(inputs), "the number of inputs", 0, limits.MAX_INPUTS)
        bounds = {name: _range(value, key) for name, key, value in _items(self.bounds, "bounds")}
        for name in bounds:
            if name not in states:
                raise InputError(f"bounds.{name}: {unknown_name('state', name, states)}")
        parameters = {
            name: arrays.number(value, key)
            for name, key, value in _items(self.parameters, "parameters")
        }
        _refuse_repeats([*states, *inputs, *parameters, "t"], "states, inputs, parameters and t")
        settle(
            self,
            states=states,
            inputs=_ReadOnly(inputs),
            bounds=_ReadOnly(bounds),
            parameters=_ReadOnly(parameters),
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
                _part(Mode, mode, key) if isinstance(mode, Mapping) else mode, key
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
        _refuse_repeats([str(mode.name) for mode in modes], "modes")
        settle(self, modes=tuple(modes))
        return tuple(dynamics)

    def _settle_cost(self, compiler: Compiler) -> tuple[dict[str, CostTerm], float]:
        n = compiler.n
        cost = Cost(terminal=np.eye(n)) if self.cost is None else _part(Cost, self.cost)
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


class _ReadOnly(Mapping[str, Any]):
    """Unlike MappingProxyType it can be pickled, which sweeps need."""

    def __init__(self, entries: dict[str, Any]) -> None:
        self._entries = entries

    def __getitem__(self, name: str) -> Any:
        return self._entries[name]

    def __iter__(self) -> Any:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(self._entries)


def _field_names(kind: Any) -> list[str]:
    return [each.name for each in dataclasses.fields(kind) if each.init]


def _part(kind: type[_Part], value: Any, key: str = "") -> _Part:
    """A part, from itself or from a mapping of its fields."""
    key = key or kind.__name__.lower()
    if isinstance(value, kind):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"{key}: found {shown(value)}; expected a {kind.__name__} or a table.")
    for name in value:
        if name not in _field_names(kind):
            raise InputError(f"{key}: {unknown_name('key', name, _field_names(kind))}")
    if kind is Horizon and "steps" not in value:
        raise InputError("horizon.steps: found nothing; expected the number of steps.")
    return kind(**value)


def _merged(current: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    nested = {"horizon": _field_names(Horizon), "relaxation": _field_names(Relaxation)}
    known = _field_names(Problem) + nested["horizon"] + nested["relaxation"]
    for name in changes:
        if name not in known:
            raise InputError(unknown_name("option", name, known))
    merged = current | {name: changes[name] for name in _field_names(Problem) if name in changes}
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


def _items(table: Any, key: str) -> list[tuple[str, str, Any]]:
    if not isinstance(table, Mapping):
        raise InputError(f"{key}: found {shown(table)}; expected a table of names.")
    items = [(arrays.name(name, key), f"{key}.{name}", value) for name, value in table.items()]
    _refuse_repeats([name for name, _, _ in items], key)
    return items


def _range(value: Any, key: str) -> tuple[float, float]:
    if isinstance(value, Mapping):
        for name in value:
            if name not in ("min", "max"):
                raise InputError(f"{key}: {unknown_name('key', name, ['min', 'max'])}")
        value = (value.get("min"), value.get("max"))
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise InputError(f"{key}: found {shown(value)}; expected {{ min = ..., max = ... }}.")
    low = -math.inf if value[0] is None else arrays.number(value[0], f"{key}.min", infinite=True)
    high = math.inf if value[1] is None else arrays.number(value[1], f"{key}.max", infinite=True)
    if low > high or low == math.inf or high == -math.inf:
        raise InputError(f"{key}: found min {low:g} and max {high:g}; expected min <= max.")
    return low, high


def _refuse_repeats(names: Sequence[str], among: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InputError(f"{among}: found the name {shown(name)} twice; expected each once.")
        seen.add(name)
