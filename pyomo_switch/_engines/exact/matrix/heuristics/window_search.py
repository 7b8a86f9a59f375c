"""Improves a schedule by solving one window of steps after another exactly, with the rest fixed."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._engines.exact.matrix.heads import Heads
from pyomo_switch._engines.exact.matrix.plant import Plant, squares
from pyomo_switch._engines.exact.matrix.proof import meet_in_the_middle
from pyomo_switch._engines.exact.matrix.proof.incumbent import Incumbent
from pyomo_switch._engines.exact.matrix.tails import Tails
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._problem.arrays import Array


def improve_windows(
    plant: Plant,
    modes: list[int],
    path: Array,
    state: int,
    length: int,
    feasible: Callable[[list[int]], bool],
    budget: Budget,
    memory: float,
) -> list[int]:
    """Improves `modes` in windows of `length` steps. It takes `path` from rule state `state`.

    Going from the end to the start, the path up to a window stays valid and all that follows it is
    one tail, so a window's work does not depend on the horizon.
    """
    modes, states = list(modes), [state]
    for mode in modes:
        states.append(plant.successor.item(states[-1], mode))
    begin = end = len(modes)

    def judge(window: list[int], estimate: float) -> float:
        if window != modes[begin:end]:
            # The tail knows only of the nearest bounds.
            if plant.bounded and not feasible(modes[:begin] + window + modes[end:]):
                return math.inf
            modes[begin:end] = window
        return estimate

    tail = Tails.empty(plant)
    while not budget.expired:
        begin = max(0, end - length)
        incumbent = Incumbent(judge, math.inf, margin=1.0, nominees=4)
        first = Heads.at(path[begin], states[begin], begin)
        with contextlib.suppress(meet_in_the_middle.Unfinished):
            meet_in_the_middle.search(plant, first, tail, end - begin, incumbent, budget, memory)
        if not begin:
            break
        stride = (length + 1) // 2
        for mode in reversed(modes[end - stride : end]):
            tail = tail.parents(plant, slice(mode, mode + 1))
        end -= stride
        z = path[begin]
        for step in range(begin, end):
            z = plant.maps[step, modes[step]] @ z
        _trim(tail, z)
    return modes


def _trim(tail: Tails, z: Array) -> None:
    """Forget what would grow with the length of a tail that starts near z."""
    tail.shorten_factor()
    tail.modes = tail.modes[:, :0]
    walls = tail.walls[0]
    distances = -(walls @ z) / np.sqrt(squares(walls[:, :-1]))
    tail.walls = tail.walls[:, distances.argsort()[: TUNING.nearest_walls]]
    tail.size, tail.wall_size = np.abs(tail.factor).sum(axis=1), np.zeros_like(tail.wall_size)
