"""Heads in k-d trees, one for each rule state, so that a tail skips most of the heads."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._engines.exact.matrix.heads import Heads
from pyomo_switch._engines.exact.matrix.plant import Ints, Plant
from pyomo_switch._engines.exact.matrix.proof.batched_qr import gains, triangles
from pyomo_switch._engines.exact.matrix.proof.incumbent import Incumbent, Shortlist
from pyomo_switch._engines.exact.matrix.tails import Tails
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._engines.runtime.threads import POLL_SECONDS, thread_count
from pyomo_switch._problem.arrays import Array


def bytes_per_head(plant: Plant) -> int:
    """At the peak: a head, its point, its place in the order, and its share of the nodes."""
    width = plant.size - plant.affine + plant.accrues
    node = 16 * (8 * (2 * width + 2) + 12)
    return (8 * plant.size + 16) + 8 * width + 4 + node // TUNING.heads_per_node


class KdForest:
    """A head is the point p = [z, sqrt(cost)], so a pair costs |diag(factor, 1) @ p|^2 + toll.

    The trees hold y, with p = basis @ [y, 1].
    """

    def __init__(self, plant: Plant, heads: Heads, kernels: Any) -> None:
        self._plant, self._heads, self._kernels = plant, heads, kernels
        self._threads = thread_count()
        self._pool = ThreadPoolExecutor(self._threads)
        self._stop = np.zeros(1, np.int32)

    def close(self) -> None:
        self._stop[0] = 1
        self._pool.shutdown(cancel_futures=True)

    def build(self, sample: Array, budget: Budget) -> None:
        """`sample` holds factors of typical tails. If the budget ends, the trees are unusable."""
        heads, kernels = self._heads, self._kernels
        inverse = self._choose_basis(sample)
        counts = np.array([len(heads)])
        if self._plant.ruled:
            counts = np.bincount(heads.state)
            keys = heads.state.astype(np.min_scalar_type(len(counts)))
            self._order = keys.argsort(kind="stable").astype(np.int32)
        else:
            self._order = np.arange(len(heads), dtype=np.int32)
        self._points = np.zeros((len(inverse), len(heads) + kernels.LANES))

        @np.errstate(all="ignore")
        def place(first: int, stop: Ints) -> None:
            if not stop[0]:
                rows = slice(first, min(first + TUNING.job_heads, len(heads)))
                part = heads[self._order[rows] if self._plant.ruled else rows]
                self._points[:, rows] = inverse[:, :-1] @ part.z.T
                if inverse[:, -1].any():
                    self._points[:, rows] += inverse[:, -1:] * np.sqrt(part.cost)

        self._run(place, [(first,) for first in range(0, len(heads), TUNING.job_heads)], budget)
        self._states = counts.nonzero()[0].astype(np.int32)
        ends = counts.cumsum()
        ranges = np.column_stack([ends - counts, ends])[self._states]

        # Level by level. Should the nodes run out, the last leaves are merely large.
        most = len(ranges) + len(heads) // TUNING.heads_per_node
        self._boxes = boxes = np.empty((most, 2 * len(inverse) + 2, kernels.LANES))
        self._links = links = np.zeros((most, kernels.LANES, 3), np.int32)
        first = 0
        for depth in range(1, kernels.MAX_DEPTH + 1):
            end = first + len(ranges)
            links[first:end, 0, :2] = ranges
            cuts = np.linspace(first, end, min(end - first, 8 * self._threads) + 1).astype(int)
            jobs = [
                (self._points, self._order, boxes[a:b], links[a:b], self._scratch())
                for a, b in itertools.pairwise(cuts)
            ]
            self._run(kernels.split, jobs, budget)
            branches = links[first:end].reshape(-1, 3)
            large = (branches[:, 1] - branches[:, 0] > kernels.LEAF).nonzero()[0][: most - end]
            if self._stop[0] or not len(large) or depth == kernels.MAX_DEPTH:
                return
            branches[large, 2] = np.arange(end, end + len(large))
            first, ranges = end, branches[large, :2]

    def _scratch(self) -> Array:
        return np.empty((len(self._points) + 1, self._kernels.LANES))

    def _choose_basis(self, sample: Array) -> Array:
        """Axes in which a typical tail's cost is round and the heads lie along the axes."""
        plant, heads = self._plant, self._heads
        picked = np.random.default_rng(0).integers(len(heads), size=TUNING.sampled_heads)
        p = np.column_stack([heads.z[picked], np.sqrt(heads.cost[picked])])
        free = np.ones(plant.size + 1, bool)
        free[plant.size - 1] = not plant.affine
        free[plant.size] = heads.cost.any()
        p = p[:, free]
        typical = np.median(np.abs(p), axis=0)
        scale = np.where(typical > 0, typical, typical.max() or 1.0)
        p = p / scale

        forms = _with_cost_row(sample)[:, :, free] * scale
        forms = np.nan_to_num(forms / np.abs(forms).max(axis=(1, 2), keepdims=True))
        forms = forms.reshape(-1, len(scale))
        weights, axes = np.linalg.eigh(forms.T @ forms)
        stretch = np.sqrt(np.maximum(weights / (weights[-1] or 1.0), 1e-4))
        p = p @ axes * stretch
        p = np.nan_to_num(p - np.median(p, axis=0))
        limit = np.median(np.abs(p).max(axis=1)) or 1.0
        p = p / np.maximum(np.abs(p).max(axis=1, keepdims=True), limit)  # outliers count as one
        turn = np.linalg.eigh(p.T @ p)[1][:, ::-1]

        self._basis = np.zeros((len(free), len(scale) + 1))
        self._basis[free, :-1] = scale[:, None] * (axes / stretch) @ turn
        self._basis[plant.size - 1, -1] = plant.affine
        # How far p can be from basis @ [y, 1], per unit of |y| and fixed.
        self._errors = np.zeros((len(free), 2))
        self._errors[free, 0] = scale * (stretch[-1] / stretch[0]) / stretch[0]
        self._errors[:, 1] = self._basis[:, -1]
        self._errors *= plant.rounding
        inverse = np.zeros((len(scale), len(free)))
        inverse[:, free] = turn.T @ (axes * stretch).T / scale
        return inverse

    def shortlists(self, tails: Tails, incumbent: Incumbent, budget: Budget) -> Iterator[Shortlist]:
        step = -(-len(tails) // self._threads)
        firsts = range(0, len(tails), step)
        lists = np.full((len(firsts), incumbent.nominees, 3), incumbent.below)
        jobs = [
            (tails[first : first + step], incumbent.margin, shortlist)
            for first, shortlist in zip(firsts, lists, strict=True)
        ]
        self._run(self._query, jobs, budget)
        for first, shortlist in zip(firsts, lists, strict=True):
            listed = shortlist[shortlist[:, 0] < incumbent.below].tolist()
            yield [(estimate, int(head), first + int(tail)) for estimate, head, tail in listed]

    @np.errstate(all="ignore")
    def _query(self, tails: Tails, margin: float, shortlist: Array, stop: Ints) -> None:
        heads, basis, kernels = self._heads, self._basis, self._kernels
        factor = _with_cost_row(tails.factor) if basis[-1].any() else tails.factor
        by_row = basis[: factor.shape[2]].T @ factor.transpose(1, 2, 0)
        triangle = triangles(by_row.transpose(1, 0, 2))
        forms = np.ascontiguousarray(triangle.T)
        errors = np.hstack([tails.size @ self._errors[:-1], tails.wall_size @ self._errors[:-1]])
        errors[:, 0] += self._errors[-1, 0]
        own = (tails.factor, tails.walls, tails.size, tails.wall_size, tails.toll)
        kernels.query(
            *(self._points, self._order, self._boxes, self._links, self._states),
            *(heads.z, heads.cost, forms, gains(triangle), _times(tails.walls, basis[:-1]), errors),
            *map(np.ascontiguousarray, own),
            *(self._plant.rounding, margin, shortlist, self._scratch()),
            *(np.empty(kernels.LANES * kernels.MAX_DEPTH, np.int32), stop),
        )

    def _run(self, work: Callable[..., None], jobs: Sequence[tuple], budget: Budget) -> None:
        """Kernels release the GIL, and return early once `stop` is set."""
        running = [self._pool.submit(work, *job, self._stop) for job in jobs]
        while wait(running, POLL_SECONDS).not_done:
            if budget.expired:
                self._stop[0] = 1
        for job in running:
            job.result()


def _with_cost_row(factor: Array) -> Array:
    count, rows, size = factor.shape
    lifted = np.zeros((count, rows + 1, size + 1))
    lifted[:, :rows, :size], lifted[:, rows, size] = factor, 1.0
    return lifted


def _times(stack: Array, matrix: Array) -> Array:
    """stack @ matrix as one large product, which is much quicker than many small ones."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:2], matrix.shape[1])
