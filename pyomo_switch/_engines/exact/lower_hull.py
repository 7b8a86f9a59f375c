"""Thinning a set of points from below, so that each has a kept one, or a mix of them, under it.

The points that are covered worst are kept, round by round as in quickhull, and then lowered until
they cover the rest. One host loses in proportion to the spacing of the kept points, and a convex
mix in proportion to its square. The lowering is worked out from the mix that was found, so a poor
search for it can weaken a bound but cannot make it wrong.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_switch._engines.frontier import Indices
from pyomo_switch._engines.grouping import least_of_each
from pyomo_switch._problem.arrays import Array

Poll = Callable[[], None]  # raises to stop the work


@dataclass(frozen=True)
class Tuning:
    growth: float = 0.3  # of the kept points, in a round
    unmixed: float = 0.125  # the share of them that is chosen before mixes are sought
    least_mixed: int = 64  # with fewer kept points, mixes gain nothing
    most_mixed: int = 16  # coordinates; with more, mixes take too long
    pivots: int = 3  # of the simplex method, in a round
    last_pivots: int = 20
    negligible: float = 1e-9  # of a scale
    block: int = 65_536  # pairs compared at once; so many stay in the processor's cache


TUNING = Tuning()


def blocks(count: int, size: int, poll: Poll) -> Iterator[slice]:
    """Cuts `count` rows of `size` entries into blocks."""
    length = TUNING.block // max(size, 1) + 1
    for first in range(0, count, length):
        poll()
        yield slice(first, first + length)


def thinned(points: Array, scales: Array, width: int, mixes: bool, poll: Poll) -> Array:
    """At most `width` points. Each old one is at or above one, or if `mixes`, a convex mix.

    Losses are measured in the positive `scales`, which are inf where a coordinate does not matter.
    """
    if len(points) <= width:
        return points
    used = np.ptp(points, axis=0) > TUNING.negligible * scales.min(axis=0)
    if not used.any():
        return points.min(axis=0, keepdims=True)
    unit = scales[:, used].mean(axis=0)
    own, scale = points[:, used] / unit, scales[:, used] / unit
    mixes = mixes and width >= TUNING.least_mixed and len(unit) <= TUNING.most_mixed
    cover = _Hosts(own, scale, poll)
    kept = _grown(cover, np.zeros(1, dtype=np.intp), int(width * (TUNING.unmixed if mixes else 1)))
    if mixes:
        cover = _Mixes(own, scale, cover.host, poll)
        kept = _grown(cover, kept, width)
    return cover.lowered(points, np.where(used, scales, 1.0), kept)


class _Hosts:
    """For each point, the kept one that would have to be lowered least."""

    def __init__(self, points: Array, scales: Array, poll: Poll) -> None:
        self._points, self._scales, self._poll, self._seen = points, scales, poll, 0
        self.host, self.loss = np.zeros(len(points), dtype=np.intp), np.full(len(points), np.inf)

    def improve(self, kept: Indices, last: bool) -> None:
        new, self._seen = kept[self._seen :], len(kept)
        offered, todo = self._points[new].T.copy(), np.flatnonzero(self.loss > 0)
        for block in blocks(len(todo), len(new), self._poll):
            own = todo[block]
            table = np.zeros((len(new), len(own)))
            columns = (each[own].T.copy() for each in (self._points, self._scales))
            for theirs, mine, scale in zip(offered, *columns, strict=True):
                table += np.maximum(theirs[:, None] - mine, 0.0) / scale
            loss = table.min(axis=0)
            self.host[own] = np.where(loss < self.loss[own], new[table.argmin(0)], self.host[own])
            self.loss[own] = np.fmin(loss, self.loss[own])

    def lowered(self, points: Array, scales: Array, kept: Indices) -> Array:
        result, self.host[kept] = points.copy(), kept
        np.minimum.at(result, self.host, points)
        return result[kept]


class _Mixes(_Hosts):
    """For each point, the least t with mix + slack = point + t scale, by the simplex method.

    The variables are t, which stays first in the basis, the share of each point, and the slacks.
    """

    def __init__(self, points: Array, scales: Array, host: Indices, poll: Poll) -> None:
        (count, size), self._poll = points.shape, poll
        self._columns = np.block([[points, np.ones((count, 1))], [np.eye(size, size + 1)]])
        self._slacks = count + np.arange(size)
        self._basis = np.tile(np.append(0, self._slacks), (count, 1))
        self._basis[np.arange(count), 1 + ((points[host] - points) / scales).argmax(axis=1)] = host
        matrix = self._columns[self._basis]
        matrix[:, 0, :-1], matrix[:, 0, -1] = -scales, 0.0
        self._inverse = np.linalg.inv(matrix.mT)
        self._values = np.einsum("nij,nj->ni", self._inverse, self._columns[:count])
        self.host, self.loss = host, self._values[:, 0]

    def improve(self, kept: Indices, last: bool) -> None:
        names, todo = np.append(kept, self._slacks), np.arange(len(self.host))
        offered, tiny = self._columns[names].T.copy(), TUNING.negligible
        for _ in range(TUNING.last_pivots if last else TUNING.pivots):
            if not len(todo := todo[self.loss[todo] > 0]):
                break
            prices, parts = self._inverse[todo, 0], blocks(len(todo), len(names), self._poll)
            enters = names[np.concatenate([(prices[b] @ offered).argmax(axis=1) for b in parts])]
            gains = np.einsum("ni,ni->n", prices, self._columns[enters]) > tiny
            todo, enters = todo[gains], enters[gains]
            inverse, values, each = self._inverse[todo], self._values[todo], np.arange(len(todo))
            way = np.einsum("nij,nj->ni", inverse, self._columns[enters])
            leaves = 1 + np.where(way > tiny, values / way, np.inf)[:, 1:].argmin(axis=1)
            way = (way - np.eye(way.shape[1])[leaves]) / way[each, leaves, None]
            self._inverse[todo] = inverse - way[:, :, None] * inverse[each, leaves, None]
            self._values[todo] = values - way * values[each, leaves, None]
            self._basis[todo, leaves] = enters
        hosts, shares = self._mix()
        self.host = hosts[np.arange(len(hosts)), shares.argmax(axis=1)]

    def _mix(self) -> tuple[Indices, Array]:
        """[point, part]. Where the simplex method broke down, the mix is of point 0 alone."""
        hosts, values = self._basis[:, 1:], self._values[:, 1:]
        shares = np.where((hosts < len(hosts)) & (values > 0), values, 0.0)
        shares /= shares.sum(axis=1, keepdims=True)
        broken = ~np.isfinite(shares).all(axis=1)
        hosts, shares[broken] = np.where(shares > 0, hosts, 0), 1 / shares.shape[1]
        return hosts, shares

    def lowered(self, points: Array, scales: Array, kept: Indices) -> Array:
        guests = np.setdiff1d(np.arange(len(points)), kept)
        hosts, shares = self._mix()
        hosts, shares = hosts[guests], shares[guests]
        mix, size, scale = (
            np.einsum("np,npi->ni", shares, each[hosts]) for each in (points, abs(points), scales)
        )
        excess = (mix - points[guests]).clip(0)
        excess += 4 * shares.shape[1] * np.finfo(float).eps * (size + excess)
        lowering, (guest, part) = np.zeros_like(points), shares.nonzero()
        np.maximum.at(lowering, hosts[guest, part], (excess / scale)[guest])
        return (points - lowering * scales)[kept]


def _grown(cover: _Hosts, kept: Indices, width: int) -> Indices:
    """Adds the worst covered guests of different hosts, until all are covered or it is full."""
    while True:
        cover.improve(kept, last=len(kept) >= width)
        cover.loss[kept] = 0.0
        bare = np.flatnonzero(cover.loss > TUNING.negligible)
        if len(kept) >= width or not len(bare):
            return kept
        worst = bare[least_of_each(cover.host[bare], -cover.loss[bare])]
        room = min(width - len(kept), int(TUNING.growth * len(kept)) + 2)
        kept = np.append(kept, worst[np.argsort(-cover.loss[worst])[:room]])
