"""The switching rules in continuous time. A dwell of d steps is a time of d steps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pyomo_switch._core import Steps
from pyomo_switch._core.checker import broken_rule, by_switch, changes
from pyomo_switch._problem import Held, Rules
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.rules import NO_LIMIT
from pyomo_switch._refinement.timetable import Indices, Timetable, edges_of_runs

_ROUNDING = 1e-9  # steps by which a dwell may be missed


@dataclass(frozen=True, eq=False)
class Runs:
    """The runs of one switch, and how long each may be."""

    edges: Indices  # places in the timetable's times
    values: Indices
    least: Array
    most: Array


@lru_cache(64)
def shortest_runs(rules: Rules) -> Array:
    """[value]: a min_dwell of 1 is no limit, unless a run of no length would get round a rule.

    Such a run could bridge a forbidden change, reset a max_dwell, or make a change cheaper.
    """
    costs = rules.costs
    cheaper_by_detour = rules.priced and any(
        (costs[:, [via]] + costs[via] < costs).any() for via in range(len(rules))
    )
    guarded = cheaper_by_detour or {"forbidden", "max_dwell"}.intersection(rules.in_force)
    return np.where(rules.min_dwell > 1, rules.min_dwell, float(bool(guarded)))


def runs_of(steps: Steps, timetable: Timetable) -> Iterator[Runs]:
    settings = steps.combinations.values(timetable.combinations)
    for rules, held, setting in zip(steps.switches, steps.start.held, settings, strict=True):
        edges = edges_of_runs(setting)
        values = setting[edges[:-1]]
        least = shortest_runs(rules)[values]
        most = np.where(rules.max_dwell < NO_LIMIT, rules.max_dwell, np.inf)[values]
        if values[0] == held.value:
            least[0] = max(rules.min_dwell[held.value] - held.steps, 0)
            most[0] -= held.steps
        least[-1] = 0.0  # the horizon may cut the last run short
        yield Runs(edges, values, least, most)


def keeps_rules(steps: Steps, timetable: Timetable) -> bool:
    for rules, held, runs in zip(
        steps.switches, steps.start.held, runs_of(steps, timetable), strict=True
    ):
        lengths = np.diff(timetable.times[runs.edges])
        if (lengths < runs.least - _ROUNDING).any() or (lengths > runs.most + _ROUNDING).any():
            return False
        if held.value not in (None, runs.values[0]) and held.steps < rules.min_dwell[held.value]:
            return False
        one = np.ones_like(rules.min_dwell)
        order_alone = replace(rules, min_dwell=one, max_dwell=NO_LIMIT * one)
        if broken_rule(order_alone, Held(held.value, 1), runs.values.tolist()):
            return False
    return True


def count_changes(steps: Steps, timetable: Timetable) -> Indices:
    """[switch]"""
    each = by_switch(steps, steps.start, timetable.combinations)
    return np.array([len(changes(held.value, values)) for _, held, values in each])
