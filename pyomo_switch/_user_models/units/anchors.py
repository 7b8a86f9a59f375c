"""What a model's constants say of its variables: where they lie, and how far they move."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyomo_switch._user_models.reformulation.ranges import value_range
from pyomo_switch._user_models.units.sums import Operation, Sum

RESIDUE = 1e-14  # of the largest number in a sum: what is smaller is taken for rounding
_OFFSET = 1e-2  # numbers that differ by less than this share have a common offset

Origins = dict[int, float]  # by the id of a variable


@dataclass(frozen=True)
class RangedRow:
    """low <= body <= high. With no constraint, the body is the argument of a function."""

    constraint: Any
    low: float | None
    body: Sum
    high: float | None


def find_origins(rows: list[RangedRow]) -> Origins:
    """A value to measure each variable from, in case it is a small quantity on a large offset.

    That is where all the values lie that it is compared with, or else its bound nearest to 0.
    """
    origins: Origins = {}
    thresholds: dict[int, list[float]] = {}
    for row in rows:
        terms = row.body.continuous_terms
        for coefficient, atom in terms:
            if not isinstance(atom, Operation) and id(atom) not in origins:
                low, high = atom.bounds
                origins[id(atom)] = max(low or 0.0, 0.0) + min(high or 0.0, 0.0)
            if len(terms) == 1 and coefficient and id(atom) in origins:
                sides = {side for side in (row.low, row.high) if side is not None}
                values = [(side - row.body.constant) / coefficient for side in sides]
                thresholds.setdefault(id(atom), []).extend(filter(None, values))
    for key, values in thresholds.items():
        nearest = min(values, key=abs, default=0.0)
        if nearest and RESIDUE < (max(values) - min(values)) / abs(nearest) < _OFFSET:
            origins[key] = nearest
    return origins


def anchors(row: RangedRow, origins: Origins) -> Iterator[tuple[float, bool]]:
    """For each side, the least that it asks of the continuous terms, and if that is only a limit.

    The integers are tried at both extremes, which takes the M out of x <= 2 + M (1 - y).
    """
    body = row.body
    steps = [_extremes(c, atom) for c, atom in body.terms if not atom.is_continuous()]
    least, most = (sum(step[end] for step in steps) + body.constant for end in (0, 1))
    offsets = [coefficient * origins.get(id(atom), 0.0) for coefficient, atom in body.terms]
    reaches = [c * _reach(atom) for c, atom in body.terms if not isinstance(atom, Operation)]
    sides = [(-1, row.low), (1, row.high)] if row.low != row.high else [(0, row.low)]
    for sign, side in sides:
        if side is not None:
            noise = RESIDUE * max(map(abs, [side, least, most, *offsets, *reaches]))
            rooms = [_without(side - end, sum(offsets)) for end in (least, most)]
            rooms.append((sign or 1) * (most - least))
            if rooms := [room for room in rooms if noise < abs(room) < math.inf]:
                room = min(rooms, key=abs)
                yield abs(room), sign * room > 0


def _reach(variable: Any) -> float:
    """Its largest bound, of those too small to stand for none."""
    return max((abs(end) for end in variable.bounds if end and abs(end) < 1e6), default=0.0)


def _without(room: float, offset: float) -> float:
    return room - offset if abs(room - offset) < _OFFSET * abs(room) else room


def _extremes(coefficient: float, integer: Any) -> list[float]:
    """The least and the most that the term can be. With no bound, one step stands for the rest."""
    ends = value_range(integer.node) if isinstance(integer, Operation) else integer.bounds
    known = [end for end in ends if end is not None and math.isfinite(end)] or [0]
    low, high = known if len(known) == 2 else (known[0], known[0] + 1)
    return sorted([coefficient * low, coefficient * high])
