"""Which runs to insert into a timetable or to drop from it. Only a solve shows if an edit pays."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_switch._core import Steps
from pyomo_switch._core.checker import cost_of_changes
from pyomo_switch._problem.arrays import Array
from pyomo_switch._refinement.gradient import Gradient
from pyomo_switch._refinement.rules import count_changes, keeps_rules, runs_of, shortest_runs
from pyomo_switch._refinement.timetable import Timetable, edges_of_runs

_SEED = 0.02  # an inserted run begins with this share of the run that it cuts
_HOPED = 0.25  # and is ranked as if it grew to this share
_SHORT = 0.05  # steps: a run that may be doing nothing
_MOST_EXAMINED = 600


@dataclass(frozen=True, eq=False)
class Edit:
    begin: float
    end: float
    values: dict[int, int]  # by switch
    inputs: Array | None = None
    run: int = 0  # that it changes
    hope: float = 0.0  # a guess at what it gains

    def applied(self, steps: Steps, timetable: Timetable) -> Timetable | None:
        """None if the result breaks a rule."""
        edited = timetable.overwritten(steps, self.begin, self.end, self.values, self.inputs)
        return edited if keeps_rules(steps, edited) else None


def insertions(
    steps: Steps, timetable: Timetable, gradient: Gradient, least_gain: float
) -> list[Edit]:
    """Those that keep the rules and may gain enough, the most promising first."""
    ranked = sorted(_proposed(steps, gradient, least_gain), key=lambda each: -each[0].hope)
    runs, price = len(edges_of_runs(timetable.combinations)), _price(steps, timetable)
    found = []
    for placings in ranked[:_MOST_EXAMINED]:
        for edit in placings:
            edited = edit.applied(steps, timetable)
            # If it adds no run, it only moves a switching time, as the solve has done.
            if edited and len(edges_of_runs(edited.combinations)) > runs:
                if edit.hope / _HOPED > _price(steps, edited) - price:
                    found.append(edit)
                break
    return found


def _price(steps: Steps, timetable: Timetable) -> float:
    return cost_of_changes(steps, steps.start, timetable.combinations)


def _proposed(steps: Steps, gradient: Gradient, least_gain: float) -> Iterator[list[Edit]]:
    """For each promising moment and combination, the ways to place it, the preferred one first."""
    for run, (first, stop) in enumerate(itertools.pairwise(edges_of_runs(gradient.running))):
        begin, end = gradient.times[first], gradient.times[stop - 1]
        now, seed = steps.combinations.values(int(gradient.running[first])), _SEED * (end - begin)
        for row, others in enumerate(gradient.others):
            new = enumerate(steps.combinations.values(int(others[first])))
            if not (values := {switch: value for switch, value in new if value != now[switch]}):
                continue
            dwells = (shortest_runs(steps.switches[s])[value] for s, value in values.items())
            width = max(seed, *dwells)
            for moment, slope in _steepest(gradient.slopes[row], first, stop):
                if not (hope := -slope * _HOPED * (end - begin)) > least_gain:
                    continue
                if moment == first:  # at either end it may join the next run, and need no dwell
                    spans = [(begin, begin + seed), (begin, begin + width)]
                elif moment == stop - 1:
                    spans = [(end - seed, end), (end - width, end)]
                else:
                    middles = (gradient.times[moment], (begin + end) / 2)
                    spans = [(middle - width / 2, middle + width / 2) for middle in middles]
                inside, inputs = np.clip(spans, 0, steps.count), gradient.inputs[row, moment]
                yield [Edit(a, b, values, inputs, run, hope) for a, b in inside]


def _steepest(slopes: Array, first: int, stop: int) -> Iterator[tuple[int, float]]:
    """The first moment of a run, its last, and the best between them, each with its slope."""
    yield first, slopes[first]
    # At the very end of the horizon there may be no time left to gain in, so look a little back.
    back = (stop - first) // 4 if stop == len(slopes) else 0
    yield stop - 1, slopes[stop - 1 - back : stop].min()
    if stop - first > 2:
        best = first + 1 + int(slopes[first + 1 : stop - 1].argmin())
        yield best, slopes[best]


def together(steps: Steps, timetable: Timetable, edits: list[Edit]) -> list[Timetable]:
    """The timetable after the first edit, the first two, and so on, with one edit to a run.

    It takes at most half of the changes that max_switches leaves, as the last are worth choosing.
    """
    limits = [np.inf if each.max_switches is None else each.max_switches for each in steps.switches]
    allowed = (count_changes(steps, timetable) + limits) / 2
    found = [timetable]
    taken: list[Edit] = []
    for edit in edits:
        if any(edit.run == e.run or (edit.begin <= e.end and e.begin <= edit.end) for e in taken):
            continue
        edited = edit.applied(steps, found[-1])
        if edited and (count_changes(steps, edited) <= allowed).all():
            found.append(edited)
            taken.append(edit)
    return found[1:]


def removals(steps: Steps, timetable: Timetable) -> list[Edit]:
    """Of the runs that cannot shrink away or that have a price, the shortest first."""
    found = []
    for switch, runs in enumerate(runs_of(steps, timetable)):
        times, values = timetable.times[runs.edges], runs.values.tolist()
        for run, (begin, end) in enumerate(itertools.pairwise(times)):
            if steps.switches[switch].priced or end - begin < runs.least[run] + _SHORT:
                beside = dict.fromkeys(values[max(run - 1, 0) : run] + values[run + 1 : run + 2])
                found += [Edit(begin, end, {switch: value}) for value in beside]
    return sorted(found, key=lambda edit: edit.end - edit.begin)
