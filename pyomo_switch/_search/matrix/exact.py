"""The exact search: heads grow forwards, tails backwards, and the two meet in the middle."""

import math
from functools import partial

import numpy as np

from pyomo_switch._budget import Budget, progress
from pyomo_switch._search.matrix import tree
from pyomo_switch._search.matrix.dense import Dense
from pyomo_switch._search.matrix.heads import Heads, grow, trace
from pyomo_switch._search.matrix.plant import Ints, Plant
from pyomo_switch._search.matrix.record import Record
from pyomo_switch._search.matrix.tails import Tails, batches

# Up to this many pairs times states, NumPy is done before the compiled loops have loaded.
DENSE_WORK = 1 << 25
_FREE_HEADS = 1 << 21  # grown before asking whether there is any hope
_MAX_HEADS = 1 << 30  # indices have 32 bits
_LEAST_SECONDS_EACH = 1e-7  # for one head or tail, on a quick machine
_LONGEST_SECONDS = 86_400.0  # "no time limit" does not mean for ever
_TRIAL_SECONDS = 1.5  # of matching, before its pace is believed
_WORKING_BYTES = 100e6  # batches of tails and other temporaries


class Unfinished(Exception):
    """The search stopped early. The text says why, to end the sentence "No proof: ..."."""


def _out_of_time() -> Unfinished:
    return Unfinished("the search was stopped before it had covered every schedule")


def _hopeless(seconds: float) -> Unfinished:
    if seconds > _LONGEST_SECONDS:
        return Unfinished("there are far too many schedules to cover")
    return Unfinished(f"covering every schedule would take {seconds:.0f} s or more")


def search(
    plant: Plant,
    first: Heads,
    end: Tails,
    steps: int,
    record: Record,
    budget: Budget,
    memory: float,
) -> None:
    """Put before `record` every way from `first` to `end` in `steps` steps that could beat it."""
    heads, origins, dense = _grow_heads(plant, first, steps, record, budget, memory)
    if not len(heads):
        return
    matcher: Dense | tree.Forest | None = Dense(plant, heads) if dense else None
    pace, done = Budget(), 0.0
    try:
        for tails, share in batches(plant, heads, end, steps - len(origins), record.below):
            if len(tails) and not matcher:
                progress.info("search: matching %d first halves", len(heads))
                kernels = tree.load_kernels(budget)
                if not kernels:
                    raise _out_of_time()
                matcher = tree.Forest(plant, heads, kernels)
                matcher.build(tails, budget)
                pace = Budget()
            if len(tails) and matcher and not budget.expired:
                schedule = partial(_schedule, origins, tails, plant.modes)
                for shortlist in matcher.shortlists(tails, record, budget):
                    record.consider(shortlist, schedule)
            if budget.expired:
                raise _out_of_time()
            if record.cost == 0:
                return
            done += share
            if done and pace.elapsed > _TRIAL_SECONDS:
                needed = pace.elapsed * (1 - done) / done
                if needed > 3 * min(budget.remaining, _LONGEST_SECONDS):
                    raise _hopeless(needed / 3)
    finally:
        if matcher:
            matcher.close()


def _schedule(origins: list[Ints], tails: Tails, modes: int, head: int, tail: int) -> list[int]:
    return trace(origins, head, modes) + tails.code[tail].tolist()


def _grow_heads(
    plant: Plant,
    heads: Heads,
    steps: int,
    record: Record,
    budget: Budget,
    memory: float,
) -> tuple[Heads, list[Ints], bool]:
    """Heads up to the best meeting point, their ancestry, and whether NumPy should match them."""
    origins: list[Ints] = []
    grown, rate = 0, float(plant.modes)
    room = max(memory - _WORKING_BYTES, memory / 2)
    for left in range(steps, -1, -1):
        count = len(heads)
        if not count:
            break
        most = min((room - 4 * grown) / tree.bytes_per_head(plant), _MAX_HEADS)
        tails, pairs = _count_tails(plant, heads, left)
        dense = count * tails * plant.size <= DENSE_WORK or left == 0
        full = count * plant.modes > max(most, plant.modes)
        # A tail costs more than a head, the more so the more states there are.
        balanced = count >= tails if dense else count * rate >= tails * (1 + plant.size**2 / 4)
        if left <= plant.longest_tail and (balanced or full or left == 0):
            if tails * _LEAST_SECONDS_EACH > _LONGEST_SECONDS and not (
                plant.ruled or plant.bounded
            ):
                raise Unfinished("the memory limit holds too few of the schedules")
            return heads, origins, dense
        if full:
            raise Unfinished("the memory limit holds too few of the schedules")
        if grown > _FREE_HEADS:
            pairs = min(pairs, count * math.exp(min(left * math.log(rate), 400)))
            seconds = _LEAST_SECONDS_EACH * max(2 * math.sqrt(pairs), pairs / most)
            if seconds > min(budget.remaining, _LONGEST_SECONDS):
                raise _hopeless(seconds)
        children = grow(heads, plant, record.below, budget)
        if children is None:
            raise _out_of_time()
        heads = children
        origins.append(heads.origin)
        grown, rate = grown + len(heads), max(len(heads) / count, 1.0)
    return heads, origins, True


def _count_tails(plant: Plant, heads: Heads, left: int) -> tuple[float, float]:
    """At most how many tails, and how many pairs, keep the rules."""
    ways = plant.ways(left)
    if not plant.ruled:
        return ways.item(), ways.item() * len(heads)
    in_state = np.bincount(heads.state, minlength=len(ways))
    unruled = float(plant.modes) ** min(left, 50)
    tails = float(ways @ (in_state > 0))
    return (min(tails, unruled) if left <= 50 else tails), float(ways @ in_state)
