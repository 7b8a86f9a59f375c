"""Format 2 in plain loops, sharing no code with the package. Python itself reads the expressions.

A plant is the dictionary that a problem file holds. A choice is (mode, value of each switch) by
index, and a run is a list of choices.
"""

import functools
import itertools
import math
import re

import numpy as np
from scipy.linalg import expm
from scipy.optimize import fsolve

_FUNCTIONS = {name: getattr(math, name) for name in ("sin", "cos", "exp", "tanh", "sqrt")}
_NODES = np.array([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])
_POWERS = np.arange(3)
# Collocation: integrate the polynomial through the slopes at the nodes.
_RADAU = (_NODES[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ np.linalg.inv(
    _NODES[:, None] ** _POWERS
)
_GAUSS = list(zip(*np.polynomial.legendre.leggauss(8), strict=True))


@functools.cache
def _compiled(text):
    return compile(str(text).strip().replace("^", "**"), "<plant>", "eval")


def value(text, names):
    return eval(_compiled(text), _FUNCTIONS, names)


def _each(given, count):
    return list(given) if isinstance(given, list) else [given] * count


class Rules:
    """Of one switch. `labels` are its values, or the names of the modes."""

    def __init__(self, table, labels):
        count, cost = len(labels), table.get("cost", 0)
        self.labels, self.limit = labels, table.get("max_switches", math.inf)
        self.least = _each(table.get("min_dwell", 1), count)
        self.most = _each(table.get("max_dwell", math.inf), count)
        self.banned = {tuple(map(labels.index, pair)) for pair in table.get("forbidden", [])}
        self.costs = [_each(row, count) for row in _each(cost, count)]
        self.past, self.initial = [], table.get("initial", table.get("initial_mode"))
        if self.initial is not None:
            self.initial = labels.index(self.initial)
            self.past = [self.initial] * table.get("served", self.least[self.initial])

    def changes(self, values):
        pairs = itertools.pairwise([self.initial, *values])
        return [(old, new) for old, new in pairs if old not in (None, new)]

    def allow(self, values):
        runs = [[held, len(list(run))] for held, run in itertools.groupby(values)]
        if self.initial == values[0]:
            runs[0][1] += len(self.past)
        elif self.initial is not None and len(self.past) < self.least[self.initial]:
            return False
        return (
            all(length >= self.least[held] for held, length in runs[:-1])
            and all(length <= self.most[held] for held, length in runs)
            and len(self.changes(values)) <= self.limit
            and not self.banned & set(self.changes(values))
        )

    def cost(self, values):
        return sum(self.costs[old][new] for old, new in self.changes(values))


class Truth:
    def __init__(self, plant, slack=1e-10):
        self.plant, self.slack, horizon = plant, slack, plant["horizon"]
        self.steps, self.dt = horizon["steps"], horizon.get("dt", 1)
        self.scheme = "discrete" if horizon.get("discrete") else horizon["scheme"]
        self.substeps, self.cost = horizon.get("substeps", 1), plant.get("cost", {})
        modes = plant.get("switching", {}) | {"cost": self.cost.get("switch", 0)}
        self.rules = [Rules(modes, [mode["name"] for mode in plant["modes"]])]
        self.rules += [
            Rules(s, s.get("values", [0, 1])) for s in plant.get("switches", {}).values()
        ]
        self.choices = list(itertools.product(*(range(len(r.labels)) for r in self.rules)))
        self.chosen = {*plant.get("switches", {}), *plant.get("inputs", {})}

    def names(self, k, x, choice=(), inputs=()):
        plant = self.plant
        names = {name: row[min(k, len(row) - 1)] for name, row in plant.get("series", {}).items()}
        levels = [rules.labels[i] for rules, i in zip(self.rules, choice, strict=False)][1:]
        names |= zip(plant.get("switches", {}), levels, strict=False)
        names |= zip(plant.get("inputs", {}), inputs, strict=False)
        names |= zip(plant["states"], x, strict=True)
        return names | plant.get("parameters", {}) | {"t": k * self.dt}

    def integrate(self, mode, names):
        """The next state, and the running cost."""
        states, h = self.plant["states"], self.dt / self.substeps
        texts = [*mode["rhs"], f"{self.cost.get('running', 0)} + {mode.get('running', 0)}"]

        def slope(y, t):
            here = names | dict(zip(states, y.tolist(), strict=False)) | {"t": t}
            return np.array([value(text, here) for text in texts], dtype=float)

        y = np.array([*(names[name] for name in states), 0.0])
        if self.scheme == "discrete":
            *following, running = slope(y, names["t"])
            return following, self.dt * running
        for index in range(self.substeps):
            y = getattr(self, self.scheme)(slope, y, names["t"] + index * h, h)
        return y[:-1].tolist(), y[-1]

    def euler(self, slope, y, t, h):
        return y + h * slope(y, t)

    def rk4(self, slope, y, t, h):
        a = slope(y, t)
        b = slope(y + h / 2 * a, t + h / 2)
        c = slope(y + h / 2 * b, t + h / 2)
        return y + h / 6 * (a + 2 * b + 2 * c + slope(y + h * c, t + h))

    def radau(self, slope, y, t, h):
        def error(flat):
            stages = flat.reshape(3, -1)
            slopes = [slope(z, t + c * h) for z, c in zip(stages, _NODES, strict=True)]
            return (stages - y - h * _RADAU @ slopes).ravel()

        return fsolve(error, np.tile(y, 3), xtol=1e-13, full_output=True)[0][-len(y) :]

    def exact(self, slope, y, t, h):
        n = len(y) - 1
        drive = slope(0 * y, t)[:n]
        columns = [slope(unit, t)[:n] - drive for unit in np.eye(n + 1)[:n]]
        matrix = np.vstack([np.column_stack([*columns, drive]), np.zeros(n + 1)])

        def after(time):
            return expm(matrix * time) @ [*y[:n], 1.0]

        times = [(h * (node + 1) / 2, h * weight / 2) for node, weight in _GAUSS]
        running = sum(weight * slope(after(time), t + time)[n] for time, weight in times)
        return np.append(after(h)[:n], y[n] + running)

    def excesses(self, k, mode, before, after):
        """(constraint number, constraint, k of its state, excess) for each comparison."""
        for number, needed in enumerate(self.plant.get("constraints", []), start=1):
            text = needed["require"]
            on_steps = "mode" in needed or self.chosen & set(re.findall(r"[a-z]\w*", text))
            if needed.get("mode", mode["name"]) != mode["name"]:
                continue
            if needed.get("at") == "end" and k + 1 < self.steps:
                continue
            parts = re.split(r"(<=|>=|==)", text)
            sides = [value(part, before if on_steps else after) for part in parts[::2]]
            for sign, (left, right) in zip(parts[1::2], itertools.pairwise(sides), strict=True):
                excess = {"<=": left - right, ">=": right - left, "==": abs(left - right)}[sign]
                yield number, needed, k + (not on_steps), excess - needed.get("tolerance", 0)

    def step(self, k, x, choice, inputs=()):
        """The next state, the cost (inf if a hard constraint breaks), and the soft breaches."""
        mode, before = self.plant["modes"][choice[0]], self.names(k, x, choice, inputs)
        x, cost = self.integrate(mode, before)
        cost += value(self.cost.get("stage", 0), before) + value(mode.get("stage", 0), before)
        after, broken = self.names(k + 1, x), []
        for name, ends in self.plant.get("bounds", {}).items():
            low, high = ends.get("min", -math.inf), ends.get("max", math.inf)
            cost += 0 if low - self.slack <= after[name] <= high + self.slack else math.inf
        for number, needed, where, excess in self.excesses(k, mode, before, after):
            if "soft" in needed:
                cost += needed["soft"] * max(excess, 0)
                broken += [(number, where, excess)] * bool(excess > self.slack)
            elif excess > self.slack:
                cost = math.inf
        if k + 1 == self.steps:
            cost += value(self.cost.get("terminal", 0), after)
        return x, cost, broken

    def cost_of_changes(self, run):
        pairs = list(zip(self.rules, zip(*run, strict=True), strict=True))
        if not all(rules.allow(values) for rules, values in pairs):
            return math.inf
        return sum(rules.cost(values) for rules, values in pairs)

    def simulate(self, run, inputs=None):
        """The cost, the states and the soft breaches."""
        total, states, broken = self.cost_of_changes(run), [self.plant["x0"]], []
        for k, choice in enumerate(run):
            x, cost, more = self.step(k, states[-1], choice, () if inputs is None else inputs[k])
            total, states, broken = total + cost, [*states, x], broken + more
        return total, np.array(states), broken

    def optimum(self, levels=((),)):
        """The least cost of any run whose inputs are among `levels`; inf if there is none."""

        def least(run, x, paid):
            if len(run) == self.steps:
                return paid + self.cost_of_changes(run)
            found = math.inf
            for choice in self.choices:
                if self.cost_of_changes([*run, choice]) < math.inf:
                    for inputs in levels:
                        following, cost, _ = self.step(len(run), x, choice, inputs)
                        if cost < math.inf:
                            found = min(found, least([*run, choice], following, paid + cost))
            return found

        return least([], self.plant["x0"], 0.0)

    def run_of(self, result):
        """The choices of a result or of a closed loop."""
        rows = [result.schedule, *(result.switches[n] for n in self.plant.get("switches", {}))]
        pairs = zip(self.rules, rows, strict=True)
        return list(zip(*([r.labels.index(v) for v in row] for r, row in pairs), strict=True))
