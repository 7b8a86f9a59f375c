"""The scheme that a problem is solved with: the one that it names, or else a stable one."""

import math
from contextlib import suppress

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._core.continuous import finer_steps
from pyomo_switch._core.stability import instability, misjudges_costs, strays
from pyomo_switch._core.start import Start
from pyomo_switch._core.steps import Steps
from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem import Problem
from pyomo_switch._problem.limits import MAX_INTEGRATION_STEPS, MAX_SUBSTEPS

# Just inside its limit, rk4 hardly damps what the plant damps at once. So steps count as sound if
# they would be stable at twice the length. The default is kept with less room, if its costs hold.
_SOUND, _BARELY = 2.0, 1.2
# Each with a factor on the substeps, by rising work. Few engines prove anything under radau.
_CANDIDATES = [("exact", 1), ("rk4", 4), ("rk4", 16), ("radau", 1), ("rk4", 64), ("radau", 4)]
_CANDIDATES += [("rk4", 256), ("radau", 16)]
_LEAST_SECONDS = 1.5  # for the test, which otherwise gets half of the time limit
UNTESTED = "Time ran out before the steps were tested for stability."


def stable_steps(problem: Problem, time_limit: float = math.inf) -> tuple[Steps, list[str]]:
    """The problem's steps, and what the user must be told about their scheme."""
    steps = Steps.of(problem)
    try:
        with Budget(max(time_limit / 2, _LEAST_SECONDS)).enforced(grace=0.0):
            return stabilised(steps, steps.start, named=problem.horizon.scheme is not None)
    except OutOfTime:
        return steps, [UNTESTED]


def with_scheme_of(steps: Steps, problem: Problem) -> Problem:
    """The problem, with the scheme that its steps were given."""
    if (steps.scheme, steps.grid.substeps) == (problem.scheme, problem.horizon.substeps):
        return problem
    return problem.replace(scheme=steps.scheme, substeps=steps.grid.substeps)


def stabilised(steps: Steps, start: Start, named: bool) -> tuple[Steps, list[str]]:
    """These steps or stable ones, from this start. A scheme that the user `named` is kept."""
    found = instability(steps, start, 1.0 if named else _SOUND)
    if found is None:
        return steps, []
    cause = (
        f"mode {shown(found.mode)} has a time scale of {1 / found.rate:.2g}, and a step lasts "
        f"{steps.dt:.3g}"
    )
    if named:
        return steps, [
            f"The {steps.scheme} steps are unstable: {cause}. They grow where the plant does not, "
            f"so the best schedule on them may be a poor one on the plant. {finer_steps(steps)}"
        ]
    near_the_limit = instability(steps, start, _BARELY)
    chosen, is_tested = _steadier(steps, start)
    if not (near_the_limit or misjudges_costs(steps, chosen, start)):
        return steps, []
    parts = chosen.grid.substeps
    substeps = f" with {parts} substeps" if parts > 1 and chosen.scheme != "exact" else ""
    doubt = "" if is_tested else " No scheme was found sound in time, so the answer may be wrong."
    return chosen, [
        f"The scheme {chosen.scheme}{substeps} is used, since the default would be unstable or "
        f"far off: {cause}.{doubt} To choose for yourself, set horizon.scheme and substeps."
    ]


def _steadier(steps: Steps, start: Start) -> tuple[Steps, bool]:
    """The first candidate that passes its test, and True. Else radau, and False."""
    with suppress(OutOfTime):
        for scheme, factor in _CANDIDATES:
            parts = factor * steps.grid.substeps
            too_many = parts > min(MAX_SUBSTEPS, MAX_INTEGRATION_STEPS // steps.count)
            if too_many or (scheme == "exact" and not steps.can_be_exact):
                continue
            with suppress(InputError):  # too many different matrices
                each = Steps(steps.core.with_scheme(scheme, parts))
                if (
                    not (instability(each, start, _SOUND) or strays(each, start))
                    and each.branch_codes
                ):
                    return each, True
    return Steps(steps.core.with_scheme("radau")), False
