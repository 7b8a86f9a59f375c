"""The switching block on a user's pyomo.dae model."""

import bisect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet

from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem import Mode, Switching
from pyomo_switch._problem.arrays import listed, name
from pyomo_switch._problem.penalties import read_penalty
from pyomo_switch._problem.rules import rules_of_modes
from pyomo_switch._pyomo.formulation.switching import SwitchingBlock


def switching_block(
    time: Any,
    modes: Sequence[str],
    *,
    min_dwell: int | Mapping[str, int] = 1,
    max_switches: int | None = None,
    forbidden: Sequence[Sequence[str]] = (),
    initial_mode: str | None = None,
    penalty: Any = None,
    max_dwell: float | Mapping[str, float] | None = None,
    served: int | None = None,
    cost: Any = 0.0,
) -> Any:
    """A Pyomo block that runs one of `modes` on each finite element of a discretized `time`.

    Assign it to the model, and write the model's equations with `block.on[t, mode]`, which is 1
    while the mode runs. The variables are `block.u[element, mode]`, and `block.switches` counts
    mode changes. The rules are those of a problem; dwell is in finite elements, for all modes
    or by name. `cost` is that of a change, a number or a matrix [from][to], and
    `block.switch_cost` is its total, for the objective. With a `penalty`, u is continuous and
    `block.penalty` is for the objective too.
    """
    edges, looks_forward = _finite_elements(time)
    names = [name(mode, "modes") for mode in listed(modes, "modes", "a list of names")]
    if not names or len(set(names)) < len(names):
        raise InputError(f"modes: found {shown(modes)}; expected one or more different names.")
    switching = Switching(
        min_dwell=min_dwell,
        max_dwell=max_dwell,
        max_switches=max_switches,
        forbidden=forbidden,
        initial_mode=initial_mode,
        served=served,
    )
    rules = rules_of_modes(switching, [Mode(name=each) for each in names], cost)
    psi = None if penalty is None else read_penalty(penalty, len(names)).per_mode
    lengths = np.diff(edges).tolist()
    block = pyo.Block(concrete=True)
    SwitchingBlock(block, lengths, rules, psi, count_switches=True)
    block._step_lengths = lengths

    # A point on an edge belongs to the element whose equations use the slope there.
    find = bisect.bisect_right if looks_forward else bisect.bisect_left
    block.on = pyo.Expression(time, block.modes, doc="1 while the mode runs")
    for t in time:
        element = min(max(find(edges, t) - 1, 0), len(lengths) - 1)
        for mode in names:
            block.on[t, mode] = block.u[element, mode]
    return block


def step_length(variable: Any) -> float:
    """The time for which a binary holds, if it is the u of a switching block; else 1."""
    block = variable.parent_block()
    lengths = getattr(block, "__dict__", {}).get("_step_lengths")
    return (
        lengths[variable.index()[0]] if lengths and variable.parent_component() is block.u else 1.0
    )


def _finite_elements(time: Any) -> tuple[list[float], bool]:
    """Their edges, and whether the scheme takes each slope from the start of its element."""
    if not isinstance(time, ContinuousSet):
        raise InputError(f"time: found {shown(time)}; expected a pyomo.dae ContinuousSet.")
    scheme = time.get_discretization_info().get("scheme")
    if scheme is None:
        raise InputError(
            f"time: {time.name} is not discretized; apply dae.collocation or "
            "dae.finite_difference first."
        )
    if scheme.startswith("CENTRAL"):
        raise InputError(
            "time: a central difference spans two finite elements, and so two modes; use "
            "collocation, or a backward or forward difference."
        )
    return list(time.get_finite_elements()), scheme.startswith("FORWARD")
