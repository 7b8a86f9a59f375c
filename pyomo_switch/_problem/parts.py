"""The parts of a problem, one per table of a problem file. `Problem` checks them together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_switch._errors import InputError
from pyomo_switch._problem.arrays import choice, positive, truth, whole
from pyomo_switch._problem.limits import MAX_INTEGRATION_STEPS, MAX_STEPS, MAX_SUBSTEPS

SCHEMES = ("euler", "exact", "rk4", "radau")


@dataclass(frozen=True)
class Horizon:
    """`steps` steps of length `dt`, or of `duration` in all.

    `scheme` is "euler", "exact", "rk4" or "radau"; by default "exact" for matrix modes, else
    "rk4". Each control step is integrated in `substeps` equal parts. With `discrete`, the modes
    give the next state, and `dt` defaults to 1.

    Series with dates need `start`, the date of time 0, and `unit`, such as "h". `timezone` is
    for dates that have no offset.
    """

    steps: int
    dt: float | None = None
    duration: float | None = None
    scheme: str | None = None
    substeps: int = 1
    discrete: bool = False
    start: Any = None
    unit: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        steps = whole(self.steps, "horizon.steps", 1, MAX_STEPS)
        most = min(MAX_SUBSTEPS, MAX_INTEGRATION_STEPS // steps)
        settle(self, steps=steps, substeps=whole(self.substeps, "horizon.substeps", 1, most))
        if self.scheme is not None:
            settle(self, scheme=choice(self.scheme, "horizon.scheme", SCHEMES))
        if self.dt is not None:
            settle(self, dt=positive(self.dt, "horizon.dt"))
        if self.duration is not None:
            settle(self, duration=positive(self.duration, "horizon.duration"))
        settle(self, discrete=truth(self.discrete, "horizon.discrete"))
        if self.discrete and (self.scheme or self.substeps > 1):
            raise InputError(
                f"horizon.{'scheme' if self.scheme else 'substeps'}: in discrete time the modes "
                "give the next state, and nothing is integrated; leave it out."
            )
        if self.dt is None and self.duration is None and not self.discrete:
            raise InputError("horizon: found neither dt nor duration; expected one of them.")
        if self.dt and self.duration and not math.isclose(self.dt * steps, self.duration):
            raise InputError(
                f"horizon: found dt = {self.dt:g} and duration = {self.duration:g}, but {steps} "
                f"steps of that dt last {self.dt * steps:g}; expected only one of dt and duration."
            )

    @property
    def _step_length(self) -> float:
        return self.dt or (self.duration / self.steps if self.duration else 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Mode:
    """One mode: x' = A x + b + B v, or x' = rhs.

    `rhs` is one expression per state, or a function of (x), (x, v), (x, t) or (x, v, t) written
    with arithmetic and NumPy's functions. It can also take series, switches and parameters by
    their names. `running` and `stage` are added to the problem's while this mode runs.
    """

    A: Any = None
    b: Any = None
    B: Any = None
    rhs: Any = None
    name: str | None = None
    min_dwell: int | None = None
    max_dwell: float | None = None
    running: Any = None
    stage: Any = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Cost:
    """J = terminal + the integral of running + the sum of stage + switch * (number of switches).

    Each of the first three is an expression, a function as for `Mode.rhs`, or a matrix Q that
    means (x - target)' Q (x - target). `switch` is a number, or a matrix [from][to] over the modes.
    """

    terminal: Any = None
    running: Any = None
    stage: Any = None
    target: Any = None
    switch: Any = 0.0


@dataclass(frozen=True, kw_only=True)
class Switching:
    """Rules on the modes, which are given by name. Dwell is in whole steps.

    `served` is the number of steps for which `initial_mode` has run.
    """

    min_dwell: Any = 1
    max_switches: int | None = None
    forbidden: Sequence[Sequence[str]] = ()
    initial_mode: str | None = None
    max_dwell: Any = None
    served: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Switch:
    """A name in expressions that takes one of its `values` on each step.

    The rules are those of `Switching`, with values in place of modes. A dwell is one number, or
    one per value. `cost` is that of a change: a number, or a matrix [from][to].
    """

    values: Sequence[float] = (0, 1)
    initial: float | None = None
    served: int | None = None
    min_dwell: Any = 1
    max_dwell: Any = None
    max_switches: int | None = None
    forbidden: Sequence[Sequence[float]] = ()
    cost: Any = 0.0


@dataclass(frozen=True, eq=False)
class Constraint:
    """`require` is "left <= right", with >= or == too, or a function that returns a comparison.

    It holds at x[1] ... x[K], or with at="end" at x[K] alone. If it names an input or a switch,
    or has a `mode`, it holds on each step. With `soft` it may be broken at that cost per unit.
    """

    require: Any
    at: str | None = None
    mode: Any = None
    soft: float | None = None
    tolerance: float | None = None


@dataclass(frozen=True, kw_only=True)
class Relaxation:
    """The penalty psi and its weight, a number or "auto".

    `penalty` is "quadratic", "lp", "lp(0.3)", "mcp", "mcp(0.25)", an expression in `u`, a
    function of u, or a list of these, one per mode. `force` admits a penalty that is zero
    between 0 and 1, as a negative control.
    """

    penalty: Any = "quadratic"
    weight: float | str = "auto"
    force: bool = False


def settle(frozen_instance: object, **values: Any) -> None:
    """Store checked values on a frozen dataclass while it is being made."""
    vars(frozen_instance).update(values)
