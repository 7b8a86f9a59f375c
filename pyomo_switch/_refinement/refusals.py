"""The parts of a problem that have no meaning between its grid points, or are too large."""

from collections.abc import Iterator

from pyomo_switch._core import Steps
from pyomo_switch._errors import InputError
from pyomo_switch._problem.constraints import Where
from pyomo_switch._refinement.scope import Scope

_MOST_STATES = 30
_MOST_ENTRIES = 200_000  # fixed points times the square of the number of states and inputs
_PER_STEP = "since it is charged for whole steps; write it as a running cost"


def require_refinable(steps: Steps) -> None:
    for key, reason in _obstacles(steps):
        raise InputError(f"{key}: refine cannot take {reason}, or leave refine out.")


def _obstacles(steps: Steps) -> Iterator[tuple[str, str]]:
    core, slots = steps.core, steps.core.slots
    if steps.scheme == "discrete":
        yield (
            "horizon.discrete",
            "discrete time, with nothing between its steps; write it in continuous time",
        )
    for number, mode in enumerate(core.modes, start=1):
        if not mode.stage.is_zero:
            yield f"modes[{number}].stage", f"a mode's stage cost, {_PER_STEP}"
    if core.stage.reads(slots.inputs) or core.stage.reads(slots.switches):
        yield "cost.stage", f"a stage cost on an input or a switch, {_PER_STEP}"
    for needed in core.requirements:
        if needed.soft is not None and needed.where is not Where.END:
            found = "a soft constraint, which could be broken for free between the grid points"
            yield needed.key, f"{found}; make it hard, or a running cost like 10*max(0, 19 - T)"
        exact = needed.equal and needed.soft is None and not needed.tolerance
        if exact and needed.where is not Where.END and needed.sides.formula.reads(slots.states):
            remedy = 'give it a tolerance or at = "end"'
            yield needed.key, f"an equality on a state that must hold at every moment; {remedy}"
    width = steps.states + steps.inputs
    if width > _MOST_STATES:
        yield "states", f"more than {_MOST_STATES} states and inputs; use a smaller model"
    if steps.count > (most := _MOST_ENTRIES // width**2) and len(Scope(steps).fixed_points) > most:
        found = f"more than {most:,} steps with inputs, changing series or stage costs"
        yield "horizon.steps", f"{found} at this number of states; use fewer steps"
