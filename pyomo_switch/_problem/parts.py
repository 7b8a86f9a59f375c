"""The parts of a problem, one per table of a problem file. `Problem` checks them together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_switch._errors import InputError
from pyomo_switch._problem.arrays import choice, positive, whole
from pyomo_switch._problem.limits import MAX_INTEGRATION_STEPS, MAX_STEPS, MAX_SUBSTEPS

SCHEMES = ("euler", "exact", "rk4", "radau")


@dataclass(frozen=True)
class Horizon:
    """`steps` steps of length `dt`, or of `duration` in all.

    `scheme` is "euler", "exact", "rk4" or "radau"; by default "exact" for matrix modes, else
    "rk4". Each control step is integrated in `substeps` equal parts.
    """

    steps: int
    dt: float | None = None
    duration: float | None = None
    scheme: str | None = None
    substeps: int = 1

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
        if self.dt is None and self.duration is None:
            raise InputError("horizon: found neither dt nor duration; expected one of them.")
        if self.dt and self.duration and not math.isclose(self.dt * steps, self.duration):
            raise InputError(
                f"horizon: found dt = {self.dt:g} and duration = {self.duration:g}, but {steps} "
                f"steps of that dt last {self.dt * steps:g}; expected only one of dt and duration."
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class Mode:
    """One mode: x' = A x + b + B v, or x' = rhs.

    `rhs` is one expression per state, or a function of (x), (x, v), (x, t) or (x, v, t) written
    with arithmetic and NumPy's functions.
    """

    A: Any = None
    b: Any = None
    B: Any = None
    rhs: Any = None
    name: str | None = None
    min_dwell: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Cost:
    """J = terminal + the integral of running + the sum of stage + switch * (number of switches).

    Each of the first three is an expression, a function as for `Mode.rhs`, or a matrix Q that
    means (x - target)' Q (x - target).
    """

    terminal: Any = None
    running: Any = None
    stage: Any = None
    target: Any = None
    switch: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Switching:
    """Rules on the schedule. Dwell is in whole steps; modes are given by name."""

    min_dwell: int = 1
    max_switches: int | None = None
    forbidden: Sequence[Sequence[str]] = ()
    initial_mode: str | None = None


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
