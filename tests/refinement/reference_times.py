"""A refined result, simulated and judged by SciPy and plain loops, with no code of the package."""

import itertools
import re

import numpy as np
import pytest
from random_plants import random_plant
from reference_plants import Truth, value
from scipy.integrate import solve_ivp


def refinable_plant(seed):
    """A random plant without the parts that refining refuses, and with room to switch."""
    plant = random_plant(seed, inputs=seed % 4 == 0)
    if plant["horizon"].pop("discrete", False):
        plant["horizon"]["scheme"] = "rk4"
    chosen = re.compile(r"\b[pqv]\b")
    for mode in plant["modes"]:
        mode.pop("stage", None)
    if chosen.search(plant["cost"].get("stage", "")):
        del plant["cost"]["stage"]
    plant["cost"].setdefault("running", "x^2")
    for needed in plant["constraints"]:
        if "at" not in needed:
            needed.pop("soft", None)
    return plant


def _excess(needed, names):
    parts = re.split(r"(<=|>=|==)", needed["require"])
    sides = [value(side, names) for side in parts[::2]]
    signs = {"<=": lambda d: d, ">=": lambda d: -d, "==": abs}
    pairs = zip(parts[1::2], itertools.pairwise(sides), strict=True)
    return [signs[sign](a - b) - needed.get("tolerance", 0) for sign, (a, b) in pairs]


def _requirements(plant):
    for name, ends in plant.get("bounds", {}).items():
        for end, limit in ends.items():
            yield {"require": f"{name} {'>=' if end == 'min' else '<='} {limit}"}
    yield from plant.get("constraints", [])


def audit_times(plant, refined, room=1e-6):
    """It keeps the rules, keeps the limits at every moment, and costs what it says."""
    truth, times = Truth(plant), np.array(refined.times)
    assert times[0] == 0
    assert times[-1] == pytest.approx(truth.steps * truth.dt)
    assert (np.diff(times) > 1e-7 * truth.dt).all()
    columns = zip(truth.rules, [refined.modes, *refined.switches.values()], strict=True)
    settings = [[rules.labels.index(each) for each in column] for rules, column in columns]
    choices = list(zip(*settings, strict=True))
    assert len(choices) == len(times) - 1
    assert all(a != b for a, b in itertools.pairwise(choices))
    for rules, values in zip(truth.rules, settings, strict=True):
        _audit_rules(rules, values, np.diff(times) / truth.dt)
    cost = sum(rules.cost(values) for rules, values in zip(truth.rules, settings, strict=True))
    cost += _simulated(truth, refined, choices, room)
    assert refined.cost == pytest.approx(cost, rel=1e-7, abs=1e-8), "misreported cost"


def _audit_rules(rules, values, lengths):
    pairs = itertools.groupby(zip(values, lengths, strict=True), key=lambda pair: pair[0])
    runs = [[held, sum(length for _, length in group)] for held, group in pairs]
    if rules.initial == values[0]:
        runs[0][1] += len(rules.past)
    elif rules.initial is not None:
        assert len(rules.past) >= rules.least[rules.initial]
    for held, length in runs[:-1]:
        assert rules.least[held] == 1 or length >= rules.least[held] - 1e-8
    assert all(length <= rules.most[held] + 1e-8 for held, length in runs)
    assert len(rules.changes(values)) <= rules.limit
    assert not rules.banned & set(rules.changes(values))


def _simulated(truth, refined, choices, room):
    plant, x, cost, sampled = truth.plant, truth.plant["x0"], 0.0, set()
    everywhere = [each for each in _requirements(plant) if "at" not in each]
    at_first = truth.names(0, x)

    def on_steps(needed):
        return "mode" in needed or truth.chosen & set(re.findall(r"\w+", needed["require"]))

    for row, (begin, end) in enumerate(itertools.pairwise(refined.points)):
        assert refined.states[row] == pytest.approx(x, rel=1e-7, abs=1e-8)
        k = int((begin + end) / 2 / truth.dt)
        choice = choices[np.searchsorted(refined.times, (begin + end) / 2) - 1]
        mode, names = plant["modes"][choice[0]], truth.names(k, x, choice, refined.inputs[row])
        for name, ends in plant.get("inputs", {}).items():
            assert ends["min"] <= names[name] <= ends["max"]
        if k not in sampled:
            sampled.add(k)
            cost += value(truth.cost.get("stage", 0), names)
        texts = [*mode["rhs"], f"{truth.cost.get('running', 0)} + {mode.get('running', 0)}"]

        def at(t, y, names=names):
            return names | dict(zip(plant["states"], y.tolist(), strict=False)) | {"t": t}

        def slope(t, y, texts=texts):
            return [value(text, at(t, y)) for text in texts]

        samples = np.linspace(begin, end, 30)
        way = solve_ivp(slope, (begin, end), [*x, 0], "DOP853", samples, rtol=1e-12, atol=1e-13)
        for needed in everywhere:
            if needed.get("mode", mode["name"]) != mode["name"]:
                continue
            excess = [_excess(needed, at(t, y)) for t, y in zip(way.t, way.y.T, strict=True)]
            excused = k == 0 and not on_steps(needed) and np.greater(_excess(needed, at_first), 0)
            assert (np.less_equal(excess, room) | excused).all(), (needed, np.max(excess))
        *x, running = way.y[:, -1].tolist()
        cost += running
    names = truth.names(truth.steps, x)
    at_end = [each for each in _requirements(plant) if not on_steps(each)]
    assert all(max(_excess(each, names)) <= room for each in at_end if "soft" not in each)
    soft = (each for each in at_end if "soft" in each)
    cost += sum(each["soft"] * max(excess, 0) for each in soft for excess in _excess(each, names))
    return cost + value(truth.cost.get("terminal", 0), names)
