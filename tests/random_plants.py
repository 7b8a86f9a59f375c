"""Seeded small plants in format 2, the same plants in other units, and the audit of a result."""

import copy
import itertools
import math
import random
import re

import numpy as np
import pytest
from reference_plants import Truth

import pyomo_switch as ps

METHODS = {
    "enumerate": {"method": "enumerate"},
    "search": {"method": "search"},
    "auto": {"method": "auto"},
    "scip": {"method": "minlp", "solver": "scip"},
}
INPUT_LEVELS = [(-1.0,), (-0.5,), (0.0,), (0.5,), (1.0,)]


def random_rules(rng, labels, initial_key="initial"):
    count, rules = len(labels), {}
    least = [rng.choice([1, 1, 2, 3]) for _ in labels] if rng.random() < 0.4 else [1] * count
    if max(least) > 1:
        rules["min_dwell"] = least
    if rng.random() < 0.4 and count > 1:
        rules["max_dwell"] = [each + rng.choice([0, 1, 2, math.inf]) for each in least]
    if rng.random() < 0.25:
        rules["max_switches"] = rng.randrange(4)
    if rng.random() < 0.3:
        pairs = itertools.permutations(labels, 2)
        rules["forbidden"] = [list(pair) for pair in pairs if rng.random() < 0.3]
    if rng.random() < 0.5:
        rules[initial_key] = rng.choice(labels)
        if rng.random() < 0.6:
            rules["served"] = rng.choice([0, 1, 2, 7])
    return rules


def random_change_cost(rng, count):
    matrix = [[rng.randrange(4) / 10 * (i != j) for j in range(count)] for i in range(count)]
    return rng.choice([0, 0, 0.07, matrix])


class _Writer:
    """Fills in templates: # is a signed number, @ a positive one and $ a state."""

    def __init__(self, rng, plant):
        self.rng, self.states = rng, plant["states"]
        self.known = {"t", *plant["series"], *plant["switches"], *plant["inputs"]}

    def one_of(self, *templates):
        rng = self.rng
        usable = [t for t in templates if set(re.findall(r"\b[spqv]\b", t)) <= self.known]
        draws = {
            "#": lambda: f"({rng.choice([-1, 1]) * rng.randrange(5, 100) / 100})",
            "@": lambda: str(rng.randrange(5, 100) / 100),
            "$": lambda: rng.choice(self.states),
        }
        return re.sub(r"[#@$]", lambda found: draws[found[0]](), rng.choice(usable))

    def sum_of(self, count, templates):
        return " + ".join(self.one_of(*templates) for _ in range(count))


_DRIVES = ["#", "#*s", "#*p", "#*q", "#*v", "#*v"]
_BENT_DRIVES = ["#*p*q", "#*p^2", "#*s*p", "#*v*p", "#*s*v"]
_KINKED_DRIVES = ["#*abs(v)", "#*max(v, #)", "#*min(v, s)", "#*max(p, q)"]
_IN_THE_MATRIX = ["#*s*$", "#*p*$", "#*q^2*$", "#*s*p*$"]
_NONLINEAR = ["#*sin($)", "0.3*#*$*$", "#*t", "#*t*$", "#*abs($)", "#*v*$"]
_SQUARES = ["@*($ - #)^2", "@*($ - s)^2", "@*($ - p)^2", "@*v^2", "@*($ - t)^2", "@*p^2"]
_PRICES = ["#*$", "#*s*p", "#*s*v", "#*q", "#*s", "@*abs($ - #)", "@*max(0, v + s)"]
_NOT_CONVEX = ["#*abs(v - #)", "#*min(v, #)", "#*max($, #)", "#*$*$", "#*p*$", "#*t*$"]
_AT_POINTS = [
    "$ <= @ + 0.5",
    "$ + #*$ >= -@",
    "$ >= s - 1",
    "-1 <= $ <= 1 + #*t",
    "abs($) <= 1 + #",
]
_ON_STEPS = [
    "p + q <= 1",
    "p + q == 1",
    "$ + #*p <= 1",
    "p <= s + 1",
    "v <= $ + 1 <= 3",
    "-1 <= $ + v <= 1",
    "abs(v) >= @",
    "max(v, $) <= @ + 0.3",
    "v == 0.5*p",
]


def random_plant(seed, kind=None, inputs=False, most_runs=300):
    """`kind` is "linear", "squares", "kinked" or "any": what dynamics and costs are made of."""
    rng = random.Random(seed)
    kind = kind or rng.choice(["linear", "squares", "kinked", "any", "any"])
    states = ["x", "y"][: rng.choice([1, 2])]
    switches = {}
    for name in "pq"[: rng.choice([0, 1] if inputs else [0, 0, 1, 1, 2])]:
        values = rng.choice([[0, 1], [0, 1], [1, 0], [-1, 0, 1], [0, 0.5, 2]])
        cost = random_change_cost(rng, len(values))
        switches[name] = {"values": values, "cost": cost, **random_rules(rng, values)}
    names = ["a", "b", "c"][: rng.choice([1, 2] if switches else [2, 2, 3])]
    width = len(names) * math.prod(len(each["values"]) for each in switches.values())
    steps = int(math.log(most_runs) / math.log(width * (2 if inputs else 1)))
    steps = max(2, min(steps, 3 if inputs else 20))
    scheme = rng.choice(["euler", "euler", "discrete", "discrete", "exact", "rk4", "radau"])
    horizon = {"steps": steps, "dt": rng.choice([0.25, 0.4])}
    horizon |= {"discrete": True} if scheme == "discrete" else {"scheme": scheme}
    if scheme in ("euler", "rk4", "exact") and rng.random() < 0.2:
        horizon["substeps"] = 2
    series = [rng.randrange(-100, 100) / 100 for _ in range(steps + rng.choice([0, 1]))]
    plant = {
        "states": states,
        "x0": [rng.randrange(-90, 90) / 100 for _ in states],
        "horizon": horizon,
        "series": {"s": series} if rng.random() < 0.7 else {},
        "switches": switches,
        "inputs": {"v": {"min": -1, "max": 1}} if inputs else {},
        "switching": random_rules(rng, names, "initial_mode"),
    }
    write = _Writer(rng, plant)
    drives, costs = {
        "linear": (_DRIVES, _PRICES),
        "squares": (_DRIVES + _BENT_DRIVES + _IN_THE_MATRIX, _SQUARES),
        "kinked": (_DRIVES + _KINKED_DRIVES, _SQUARES + _PRICES + _NOT_CONVEX[:3]),
        "any": (
            _DRIVES + _BENT_DRIVES + _IN_THE_MATRIX + _NONLINEAR * (scheme != "exact"),
            _SQUARES + _PRICES + _NOT_CONVEX,
        ),
    }[kind]
    # A kink inside a step has no closed form, so no two quadratures would agree on it.
    smooth = [each for each in costs if scheme != "exact" or not re.search(r"[sx]\(\$", each)]
    at_end = [each for each in costs if not re.search(r"\b[pqv]\b", each)]
    plant["modes"] = []
    for name in names:
        rhs = [write.one_of("#*$", "#*$ + #*$") + " + " + write.sum_of(2, drives) for _ in states]
        mode = {"name": name, "rhs": rhs}
        for key, terms in (("running", smooth), ("stage", costs)):
            if rng.random() < 0.25:
                mode[key] = write.sum_of(1, terms)
        plant["modes"].append(mode)
    plant["cost"] = {"switch": random_change_cost(rng, len(names))}
    for key, terms in (("running", smooth), ("stage", costs), ("terminal", at_end)):
        if rng.random() < 0.6 or (key == "terminal" and len(plant["cost"]) == 1):
            plant["cost"][key] = write.sum_of(2, terms)
    if rng.random() < 0.3:
        plant["bounds"] = {
            "x": rng.choice([{"min": -0.613}, {"max": 0.717}, {"min": -2, "max": 1}])
        }
    count = 0 if kind == "squares" else rng.choice([0, 1, 1, 2])
    plant["constraints"] = [_random_constraint(rng, write, names) for _ in range(count)]
    return plant


def _random_constraint(rng, write, modes):
    place = rng.choice(["points", "end", "mode", "steps"])
    templates = _AT_POINTS + _ON_STEPS * {"steps": 4, "mode": 1}.get(place, 0)
    needed = {"require": write.one_of(*templates)}
    needed |= {"end": {"at": "end"}, "mode": {"mode": rng.choice(modes)}}.get(place, {})
    if rng.random() < 0.3:
        needed["soft"] = rng.choice([0.3, 5])
    if rng.random() < 0.15:
        needed["tolerance"] = 0.113
        if place == "end":
            needed["require"] = write.one_of("$ == 0.3*#")
    return needed


def in_units(plant, state=1.0, offset=0.0, inputs=1.0, time=1.0, cost=1.0, reverse=False):
    """The same plant, with its first state, input, time and cost multiplied by these."""
    new = copy.deepcopy(plant)
    shift = offset * state
    old = {"x": f"((x - {shift!r})/{state!r})", "v": f"(v/{inputs!r})", "t": f"(t/{time!r})"}

    def text(expression, factor=1.0):
        body = re.sub(r"\b[xvt]\b", lambda found: old[found[0]], expression)
        return body if factor == 1 else f"{factor!r}*({body})"

    def priced(table, key):
        if key in table:
            table[key] = (cost * np.array(table[key])).tolist()

    new["x0"][0] = shift + state * new["x0"][0]
    new["horizon"]["dt"] *= time
    discrete = new["horizon"].get("discrete")
    for mode in new["modes"]:
        rate = 1.0 if discrete else 1 / time
        mode["rhs"] = [text(f, rate * (1 if j else state)) for j, f in enumerate(mode["rhs"])]
        mode["rhs"][0] += f" + {shift!r}" if discrete else ""
    for table in (new["cost"], *new["modes"]):
        for key in {"running", "stage", "terminal"} & set(table):
            table[key] = text(table[key], cost / time if key == "running" else cost)
    for needed in new["constraints"]:
        needed["require"] = text(needed["require"])
        priced(needed, "soft")
    priced(new["cost"], "switch")
    for switch in new["switches"].values():
        priced(switch, "cost")
    for ends in new.get("bounds", {}).values():
        ends |= {end: shift + state * limit for end, limit in ends.items()}
    for ends in new["inputs"].values():
        ends |= {end: inputs * limit for end, limit in ends.items()}
    if reverse:
        new["modes"].reverse()
        for rule in {"min_dwell", "max_dwell"} & set(new["switching"]):
            new["switching"][rule].reverse()
        new["cost"]["switch"] = np.flip(new["cost"]["switch"]).tolist()
    return new


def audit(plant, result, least=None, proved=True, cost_unit=1.0, input_unit=1.0):
    """The result is what it says, and claims nothing that the reference contradicts.

    With an input, `least` is only the best on a grid of inputs, which no bound may pass.
    """
    free = bool(plant.get("inputs"))
    if least is None:
        least = Truth(plant).optimum(INPUT_LEVELS if free else [()])
    room = 1e-6 * max(abs(least), 1) if least < math.inf else 0
    if result.lower_bound is not None:
        assert result.lower_bound / cost_unit <= least + room, "the bound is too high"
    if result.schedule is None:
        assert least == math.inf or (result.status == "unknown" and not proved), result.warnings
        assert result.status == "infeasible" or not proved, result.warnings
        return
    truth = Truth(plant, slack=1e-7 if free else 1e-10)
    cost, _, broken = truth.simulate(truth.run_of(result), result.inputs / input_unit)
    assert result.cost / cost_unit == pytest.approx(cost, rel=1e-7, abs=1e-7), "misreported cost"
    if not free:
        listed = [(each.constraint, k) for each in result.broken for k in each.steps]
        assert sorted(listed) == sorted((f"constraints[{n}]", k) for n, k, _ in broken)
    if result.status == "optimal":
        assert cost <= least + 1.01e-4 * abs(cost) + room, "not optimal"
    else:
        assert not proved, f"no proof: {result.warnings}"


def solved(plant, method, **options):
    return ps.solve(ps.Problem(**plant), **METHODS[method], **options)
