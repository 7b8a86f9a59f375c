"""The forward pass of every beam search and dynamic programme over the states.

They differ in how a frontier grows, and in which of its partial schedules survive a step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from pyomo_switch._budget import Budget


class _Linked(Protocol):
    """A `Frontier`, or the `Heads` of the matrix search."""

    def __len__(self) -> int: ...

    @property
    def links(self) -> Any:
        """All that tracing back needs to know of the last step."""


FrontierT = TypeVar("FrontierT", bound=_Linked)


@dataclass(frozen=True, eq=False)
class Beam(Generic[FrontierT]):
    last: FrontierT  # empty if no partial schedule could go on
    history: list[Any]  # the links of each step
    finished: bool  # whether `last` holds whole schedules


def forward(
    frontier: FrontierT,
    steps: int,
    children: Callable[[int, FrontierT], FrontierT],
    survivors: Callable[[int, FrontierT], FrontierT],
    budget: Budget,
) -> Beam[FrontierT]:
    """On each step k, keeps the `survivors` of the `children`. It stops when the budget ends."""
    history: list[Any] = []
    for k in range(steps):
        frontier = children(k, frontier)
        if len(frontier):
            frontier = survivors(k, frontier)
        if not len(frontier) or budget.expired:
            return Beam(frontier, history, finished=False)
        history.append(frontier.links)
    return Beam(frontier, history, finished=True)
