"""A step as part of an optimisation model: what Pyomo and CasADi both build from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_switch._core.algebra import Symbolic
from pyomo_switch._core.branches import LinearBranch, Moved
from pyomo_switch._core.combinations import share_of
from pyomo_switch._core.steps import At, Steps
from pyomo_switch._problem.constraints import Requirement, Where
from pyomo_switch._problem.formula import Position
from pyomo_switch._problem.terms import Given


@dataclass(frozen=True, eq=False)
class Row:
    """value <= 0, or value == 0."""

    number: int  # of the general requirement
    value: Any
    equal: bool
    share: Any = 1.0  # of the modes under which it applies; a factor of `value` already


@dataclass(frozen=True, eq=False)
class View:
    """The variables as some of the modes see them. What those do counts by their `share`."""

    algebra: Symbolic
    x: np.ndarray
    v: np.ndarray
    positions: Sequence[Position]
    share: Any = 1.0

    def under(self, steps: Steps, modes: Sequence[int]) -> "View":
        share = share_of(self.positions[0], modes, len(steps.switches[0]))
        return View(self.algebra, self.x, self.v, self.positions, share)

    def of_branch(self, steps: Steps, code: int) -> "View":
        return View(self.algebra, self.x, self.v, self.positions, steps.share(code, self.positions))

    def counted(self, value: Any) -> Any:
        return self.share * value

    def mixed(
        self, steps: Steps, views: list["View"], moves: list[Moved], origin: Sequence[Any]
    ) -> list[Any]:
        """The next state. No share multiplies `origin`, which may be far from zero."""
        branches: list[Any] = [steps.branch(code) for code in steps.branch_codes]
        if not all(isinstance(branch, LinearBranch) for branch in branches):
            return around(origin, views, moves)
        # As the shares sum to 1, what the branches have in common need not be multiplied by them.
        # Fewer products give a global solver much tighter envelopes, and often a linear model.
        following = list(moves[0].state)
        for view, branch, moved in zip(views[1:], branches[1:], moves[1:], strict=True):
            more = _difference(self, branch.map, moved.drive, branches[0].map, moves[0].drive)
            following = [a + view.counted(b) for a, b in zip(following, more, strict=True)]
        return following


def around(origin: Sequence[Any], views: list[View], moves: list[Moved]) -> list[Any]:
    pairs = list(zip(views, moves, strict=True))
    return [
        zero + sum(view.counted(moved.state[j] - zero) for view, moved in pairs)
        for j, zero in enumerate(origin)
    ]


def _difference(view: View, own: Any, drive: Any, other: Any, other_drive: Any) -> Any:
    """own @ [x, drive, 1] - other @ [x, other_drive, 1], without the terms that cancel."""
    algebra, n = view.algebra, len(view.x)
    if drive is other_drive:
        return algebra.affine(own - other, view.x, drive)
    blocks = [own[:, :n] - other[:, :n], own[:, n:-1], -other[:, n:-1], own[:, -1:] - other[:, -1:]]
    return algebra.affine(np.hstack(blocks), view.x, algebra.vector([*drive, *other_drive]))


@dataclass(eq=False)
class Part:
    """What a step, a point or the end adds to the model."""

    cost: Any = 0.0
    rows: list[Row] = field(default_factory=list)
    following: Any = None

    def require(self, number: int, needed: Requirement, view: View, given: Given) -> None:
        sides = needed.excesses(needed.difference(view.algebra, view.x, view.v, given))
        if needed.soft is not None:
            broken = sum(view.algebra.call("larger", side, 0.0) for side in sides)
            self.cost = self.cost + needed.soft * view.counted(needed.masked(broken, given))
            return
        equal, share = needed.equal and not needed.tolerance, needed.masked(view.share, given)
        for side in sides[:1] if equal else sides:
            self.rows.append(Row(number, view.counted(needed.masked(side, given)), equal, share))


def requirements(steps: Steps, where: Where) -> Iterator[tuple[int, Requirement]]:
    return (each for each in enumerate(steps.core.general) if each[1].where is where)


def point_part(steps: Steps, algebra: Symbolic, x: np.ndarray, at: At) -> Part:
    return _at_point(steps, algebra, Where.POINTS, x, at, Part())


def end_part(steps: Steps, algebra: Symbolic, x: np.ndarray, at: At) -> Part:
    return _at_point(steps, algebra, Where.END, x, at, Part(steps.terminal_cost(algebra, x, at)))


def _at_point(
    steps: Steps, algebra: Symbolic, where: Where, x: np.ndarray, at: At, part: Part
) -> Part:
    for number, needed in requirements(steps, where):
        part.require(number, needed, View(algebra, x, np.zeros(steps.inputs), ()), steps.given(at))
    return part


def step_part(steps: Steps, whole: View, at: At, origin: Sequence[Any]) -> Part:
    part = Part(
        steps.shared_cost(whole.algebra, whole.x, whole.v, steps.given(at, whole.positions))
    )
    views, moves = [whole.of_branch(steps, code) for code in steps.branch_codes], []
    for code, view in zip(steps.branch_codes, views, strict=True):
        branch = steps.branch(code)
        moves.append(
            branch.advance(view.algebra, view.x, view.v, branch.given(at, view.positions), at)
        )
        part.cost = part.cost + view.counted(moves[-1].cost)
    for mode in range(len(steps.switches[0])):
        view = whole.under(steps, [mode])
        own = steps.mode_cost(view.algebra, mode, view.x, view.v, steps.given(at, view.positions))
        part.cost = part.cost + view.counted(own)
    part.following = whole.mixed(steps, views, moves, origin)
    for number, needed in requirements(steps, Where.STEPS):
        view = whole.under(steps, needed.modes) if needed.modes else whole
        part.require(number, needed, view, steps.given(at, view.positions))
    return part
