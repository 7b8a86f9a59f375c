"""Discreteness-promoting penalties psi, each checked against the theorem's Assumption 1."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem.arrays import Array, is_number_text, number, plain, positive
from pyomo_switch._problem.formula import Call, Formula, Recorder, call_on_numbers, explain
from pyomo_switch._problem.parser import parse

_NAMED = re.compile(r"([a-z][a-z0-9_-]+)\s*(?:\(([^()a-df-z]*)\))?")
_KEY = "relaxation.penalty"


@dataclass(frozen=True)
class Psi:
    """The penalty on one mode's u. It is zero at 0 and 1 and never negative, even when forced."""

    name: str
    formula: Formula
    floor: float | None  # a proved c with psi(u) >= c u (1 - u) on [0, 1], where one is known

    def of(self, call: Call, u: Any) -> Any:
        return self.formula.run(call, [u])[0]

    def values(self, u: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.of(call_on_numbers, u) + np.zeros_like(u)


@dataclass(frozen=True)
class Penalty:
    per_mode: tuple[Psi, ...]

    @property
    def name(self) -> str:
        names = [psi.name for psi in self.per_mode]
        return names[0] if len(set(names)) == 1 else "; ".join(names)

    def per_step(self, u: Array) -> Array:
        """sum_i psi_i(u[..., i]), exactly zero where u is one-hot."""
        terms = [psi.values(u[..., i]) for i, psi in enumerate(self.per_mode)]
        return np.where((u > 0) & (u < 1), np.stack(terms, axis=-1), 0.0).sum(axis=-1)


@dataclass(frozen=True, repr=False)
class RecordedPenalty:
    """What `problem.relaxation.penalty` holds in place of a user's function."""

    _psi: Psi

    def __repr__(self) -> str:
        return f"<the penalty {self._psi.name}>"


def read_penalty(value: Any, modes: int, force: bool = False) -> Penalty:
    if not isinstance(value, list | tuple):
        return Penalty((read_psi(value, force),) * modes)
    if len(value) != modes:
        raise InputError(f"{_KEY}: found {len(value)} penalties; expected one, or {modes}.")
    return Penalty(tuple(read_psi(each, force) for each in value))


def read_weight(value: Any) -> float | None:
    """The weight, or None for "auto"."""
    if isinstance(value, str) and not is_number_text(value):
        if plain(value).casefold() == "auto":
            return None
        if "," not in value:
            raise InputError(
                f'relaxation.weight: found {shown(value)}; expected a number or "auto".'
            )
    return positive(value, "relaxation.weight", or_zero=True)


def recorded(value: Any, penalty: Penalty) -> Any:
    """`value` with each function replaced by its record, which is fixed and can be pickled."""
    if isinstance(value, list | tuple):
        pairs = zip(value, penalty.per_mode, strict=True)
        return tuple(RecordedPenalty(psi) if callable(each) else each for each, psi in pairs)
    return RecordedPenalty(penalty.per_mode[0]) if callable(value) else value


def read_psi(value: Any, force: bool = False) -> Psi:
    value = value._psi if isinstance(value, RecordedPenalty) else value
    psi = value if isinstance(value, Psi) else _record(value)
    if not psi.floor:
        _check_assumption(psi, force)
    return psi


def _record(value: Any) -> Psi:
    if not (isinstance(value, str) or callable(value)):
        raise InputError(f"{_KEY}: found {shown(value)}; expected a name or an expression in u.")
    recorder = Recorder(1)
    floor = None
    if isinstance(value, str):
        label, value, floor = _named(value) or (plain(value), value, None)
    else:
        label = getattr(value, "__name__", "custom").replace("<lambda>", "custom")
    try:
        u = recorder.symbols[0]
        formula = recorder.finish([parse(value, {"u": u}) if isinstance(value, str) else value(u)])
    except Exception as error:
        raise InputError(f"{_KEY}: {explain(error)}") from None
    return Psi(label, formula, floor)


def _named(text: str) -> tuple[str, str, float] | None:
    """Label, expression and floor of a built-in penalty; None for a user's expression."""
    match = _NAMED.fullmatch(plain(text).casefold())
    if match is None or match[1].startswith("u-"):
        return None
    label, kind, argument = match[0], match[1], match[2]
    if kind == "quadratic" and argument is None:
        return label, "u*(1 - u)", 1.0
    if kind in ("soav", "abs", "l1") and argument is None:
        return label, "abs(u) + abs(1 - u) - 1", 0.0
    if kind not in ("lp", "mcp"):
        known = unknown_name("penalty", text, ["quadratic", "lp", "mcp", "soav"])
        raise InputError(f"{_KEY}: {known} An expression in u serves too.")
    shape = 0.5 if argument is None else number(argument, _KEY)
    if not 0.01 <= shape < 1:
        raise InputError(f"{_KEY}: found {shown(text)}; expected a number from 0.01 to below 1.")
    # Both have the linear term u taken off, so that they vanish at 1.
    if kind == "lp":
        return label, f"u**{shape!r} - u", 1 - shape
    return label, f"1 - max(0, 1 - u/{shape!r})**2 - u", 1.0


def _check_assumption(psi: Psi, force: bool) -> None:
    """Look for a zero on a fine grid, refined at each local minimum. Finding none is no proof."""
    grid = np.linspace(0.0, 1.0, 2049)
    values = psi.values(grid)
    refusal = f"{_KEY}: {shown(psi.name)} breaks Assumption 1:"
    if not np.isfinite(values).all():
        where = grid[~np.isfinite(values)][0]
        raise InputError(f"{refusal} it is undefined at u = {where:g}; expected a value on [0, 1].")
    size = np.abs(values).max()
    noise = 1e-13 * size if size > 1e-14 else 1e-14
    if max(abs(values[0]), abs(values[-1])) > noise:
        raise InputError(
            f"{refusal} found psi(0) = {values[0]:g} and psi(1) = {values[-1]:g}; expected both "
            "to be zero. Take a linear term off."
        )
    inner = values[1:-1]
    dips = grid[1:-1][(inner <= values[:-2]) & (inner <= values[2:])]
    for width in grid[1] / 8.0 ** np.arange(14):
        near = np.clip(dips[:, None] + width * np.linspace(-1, 1, 17), grid[1], grid[-2])
        dips = near[np.arange(len(dips)), psi.values(near).argmin(axis=1)]
    depths = psi.values(dips)
    if not (depths >= -noise).all():
        where = dips[np.argmin(depths)]
        raise InputError(f"{refusal} it is negative at u = {where:.6g}; expected positive values.")
    if (depths <= noise).any() and not force:
        where = "all of [0, 1], the whole simplex"
        if values.max() > noise:
            where = f"u = {dips[np.argmin(depths)]:.6g}"
        raise InputError(
            f"{refusal} it is zero at {where}, so it does not push u to 0 or 1; expected a "
            "positive value between them. To run it as a negative control, set relaxation.force "
            "(--force-penalty)."
        )
