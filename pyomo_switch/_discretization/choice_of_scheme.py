"""The scheme that a problem is solved with: the one that it names, or else a stable one."""

import math
from collections.abc import Iterator
from contextlib import suppress

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._discretization.continuous import finer_steps
from pyomo_switch._discretization.stability import instability
from pyomo_switch._discretization.start import Start
from pyomo_switch._discretization.steps import Steps
from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem import Problem

# Just inside its limit, rk4 hardly damps what the plant damps at once. So the default is kept only
# if it would be stable on steps this much longer, and a replacement is given more room still.
_MARGIN_TO_KEEP, _MARGIN_TO_CHOOSE = 1.2, 2.0
_MORE_SUBSTEPS = (4, 16)  # beyond that, radau is less work
_LEAST_SECONDS = 1.0  # for the test, which otherwise gets half of the time limit
UNTESTED = "Time ran out before the steps were tested for stability."


def stable_steps(problem: Problem, time_limit: float = math.inf) -> tuple[Steps, list[str]]:
    """The problem's steps, and what the user must be told about their scheme."""
    steps = Steps(problem)
    try:
        with Budget(max(time_limit / 2, _LEAST_SECONDS)).enforced(grace=0.0):
            return stabilised(steps, steps.start, named=problem.horizon.scheme is not None)
    except OutOfTime:
        return steps, [UNTESTED]


def stabilised(steps: Steps, start: Start, named: bool) -> tuple[Steps, list[str]]:
    """These steps or stable ones, from this start. A scheme that the user `named` is kept."""
    found = instability(steps, start, 1.0 if named else _MARGIN_TO_KEEP)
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
    chosen = next(
        each for each in _steadier(steps) if not instability(each, start, _MARGIN_TO_CHOOSE)
    )
    substeps = f" with {chosen.grid.substeps} substeps" if chosen.scheme == "rk4" else ""
    return chosen, [
        f"The scheme {chosen.scheme}{substeps} is used, since the default would be unstable or "
        f"nearly so: {cause}. To choose for yourself, set horizon.scheme."
    ]


def _steadier(steps: Steps) -> Iterator[Steps]:
    """In the order of preference. Radau is always stable, but few engines prove anything of it."""
    problem = steps.problem
    with suppress(InputError):  # not linear, or too many different matrices
        if (exact := Steps(problem.replace(scheme="exact"))).branch_codes:
            yield exact
    for factor in _MORE_SUBSTEPS:
        with suppress(InputError):  # over the limit of substeps
            yield Steps(problem.replace(scheme="rk4", substeps=factor * steps.grid.substeps))
    yield Steps(problem.replace(scheme="radau"))
