"""The exact search: heads grow forwards, tails backwards, and the two meet in the middle."""

import math
from functools import partial

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._engines.exact.matrix.heads import Heads, grow, trace
from pyomo_switch._engines.exact.matrix.plant import Ints, Plant
from pyomo_switch._engines.exact.matrix.proof import kd_forest
from pyomo_switch._engines.exact.matrix.proof.all_pairs import AllPairs
from pyomo_switch._engines.exact.matrix.proof.incumbent import Incumbent
from pyomo_switch._engines.exact.matrix.proof.tail_batches import batches, sample
from pyomo_switch._engines.exact.matrix.tails import Tails
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._engines.runtime.threads import load_compiled

_MAX_HEADS = 1 << 30  # indices have 32 bits


class Unfinished(Exception):
    """The search stopped early. The text says why, as a clause for the user."""


def _out_of_time() -> Unfinished:
    return Unfinished("the search was stopped before it had covered every schedule")


def _hopeless(seconds: float) -> Unfinished:
    if seconds > TUNING.longest_seconds:
        return Unfinished("there are far too many schedules to cover")
    return Unfinished(f"covering every schedule would take too long (over {seconds:.0f} s)")


def search(
    plant: Plant,
    first: Heads,
    end: Tails,
    steps: int,
    incumbent: Incumbent,
    budget: Budget,
    memory: float,
) -> None:
    """Shows `incumbent` every way from `first` to `end` in `steps` steps that could beat it.

    Raises Unfinished if the time or the memory does not suffice.
    """
    heads, origins = first, list[Ints]()
    balance = _Balance(plant, memory)
    try:
        while len(heads) and not balance.reached(heads, steps - len(origins), budget):
            children = grow(heads, plant, incumbent.below, budget)
            if children is None:
                raise _out_of_time()
            heads = children
            origins.append(heads.origin)
        if len(heads):
            _match(plant, heads, origins, end, steps, balance.dense, incumbent, budget, memory)
    except Unfinished:
        incumbent.give_up(heads.cost.min())
        raise


class _Balance:
    """Decides how many steps the heads take, so that they and the tails are about equal work."""

    def __init__(self, plant: Plant, memory: float) -> None:
        self._plant, self._room = plant, max(memory - TUNING.working_bytes, memory / 2)
        self._grown, self._count = 0, 1 / plant.modes
        self._free = (
            TUNING.free_heads if plant.accrues or plant.ruled or plant.bounded else TUNING.few_heads
        )
        self.dense = True  # whether `AllPairs` should match them

    def reached(self, heads: Heads, left: int, budget: Budget) -> bool:
        """Whether to stop growing with `left` steps to go. Raises Unfinished if hopeless."""
        plant, count = self._plant, len(heads)
        rate, self._count = max(count / self._count, 1.0), count
        self._grown += count
        most = min((self._room - 4 * self._grown) / kd_forest.bytes_per_head(plant), _MAX_HEADS)
        most = max(most, plant.modes * TUNING.few_heads / 16)
        tails, pairs = _count_tails(plant, heads, left)
        fits = 16 * count * plant.size**2 < self._room
        self.dense = fits and count * tails * plant.size <= TUNING.dense_work
        # In a tree a tail costs more than a head, the more so the more states there are.
        enough = count >= tails if self.dense else count * rate >= tails * max(2, plant.size**2 / 8)
        full = count * plant.modes > most
        if self._grown > self._free and not enough:
            pairs = min(pairs, count * math.exp(min(left * math.log(rate), 400)))
            seconds = TUNING.least_seconds_each * max(2 * math.sqrt(pairs), pairs / most)
            if seconds > min(budget.remaining, TUNING.longest_seconds):
                raise _hopeless(seconds)
        if full and left > plant.longest_tail:
            raise Unfinished("the memory limit holds too few of the schedules")
        return not left or ((enough or full) and left <= plant.longest_tail)


def _count_tails(plant: Plant, heads: Heads, left: int) -> tuple[float, float]:
    """About how many tails, and how many pairs, keep the rules."""
    ways = plant.automaton.counts(left, quick=True)
    if not plant.ruled:
        return ways.item(), ways.item() * len(heads)
    in_state = np.bincount(heads.state, minlength=len(ways))
    return min(float(ways @ (in_state > 0)), ways.max()), float(ways @ in_state)


def _match(
    plant: Plant,
    heads: Heads,
    origins: list[Ints],
    end: Tails,
    steps: int,
    dense: bool,
    incumbent: Incumbent,
    budget: Budget,
    memory: float,
) -> None:
    """Matches the heads with every batch of tails."""
    left = steps - len(origins)
    matcher: AllPairs | kd_forest.KdForest | None = AllPairs(plant, heads) if dense else None
    pace, done = Budget(), 0.0
    try:
        for tails, share in batches(plant, heads, end, left, incumbent.below, budget, memory):
            if len(tails) and not matcher:
                progress.info("search: matching %d first halves of schedules", len(heads))
                try:
                    kernels = load_compiled(f"{__package__}.kd_kernels", budget)
                except OutOfTime:
                    raise _out_of_time() from None
                matcher = kd_forest.KdForest(plant, heads, kernels)
                matcher.build(sample(plant, end, left), budget)
                pace = Budget()
            if len(tails) and matcher and not budget.expired:
                schedule = partial(_schedule, origins, tails, plant.modes)
                for shortlist in matcher.shortlists(tails, incumbent, budget):
                    incumbent.consider(shortlist, schedule)
            if incumbent.cost == 0:
                return
            done += share
            if pace.elapsed > TUNING.trial_seconds and not budget.expired:
                # The first batches are the slowest, so an early prediction is scaled down.
                needed = pace.elapsed * (1 - done) / (done + 1e-300) / (1.1 + 3 / pace.elapsed)
                if needed > min(budget.remaining, TUNING.longest_seconds):
                    raise _hopeless(needed)
        if budget.expired:
            raise _out_of_time()
    finally:
        if matcher:
            matcher.close()


def _schedule(origins: list[Ints], tails: Tails, modes: int, head: int, tail: int) -> list[int]:
    return trace(origins, head, modes) + tails.modes[tail].tolist()
