"""Random models whose variables, rows and objective come in any units, and their optima.

Each family draws its numbers in plain units, where it works out the optimum with no Pyomo.
"""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy.optimize import linprog


class Draft:
    """A model under way. Families write in plain units, and this converts what they write."""

    def __init__(self, seed, decades, tight):
        self.tight = tight
        self._rng, self._decades, self._drawn = random.Random(f"units {seed}"), decades, {}
        # Each kind of part is left plain, has one odd unit, or has a different one for each.
        self._style = {kind: self._rng.choice("-1nn") for kind in ("variable", "row", "cost")}
        self.model = m = pyo.ConcreteModel()
        m.x, m.n, m.rows = pyo.VarList(), pyo.VarList(domain=pyo.Integers), pyo.ConstraintList()
        self._rows = []

    def _unit(self, kind):
        if kind not in self._drawn or self._style[kind] == "n":
            power = self._rng.choice([-1, 1, self._rng.uniform(-1, 1), self._rng.uniform(-1, 1)])
            self._drawn[kind] = 1.0 if self._style[kind] == "-" else 10 ** (self._decades * power)
        return self._drawn[kind]

    def big_m(self, rng, tight, *loose):
        return tight if self.tight else rng.choice([tight, *loose])

    def real(self, low, high, offset=0):
        variable, unit = self.model.x.add(), self._unit("variable")
        variable.bounds = [None if end is None else (end + offset) * unit for end in (low, high)]
        return variable / unit - offset

    def whole(self, high=1):
        variable = self.model.n.add()
        variable.bounds = 0, high
        return variable

    def at_most(self, left, right):
        unit = self._unit("row")
        return unit * left <= unit * right

    def require(self, left, right, equal=False):
        unit = self._unit("row")
        self.model.rows.add(unit * left == unit * right if equal else unit * left <= unit * right)
        self._rows += [left - right, *[right - left] * equal]

    def either(self, *choices):
        name = f"either{len(list(self.model.component_objects(Disjunction)))}"
        rows = [[self.at_most(*row) for row in choice] for choice in choices]
        self.model.add_component(name, disjunction := Disjunction(expr=rows))
        for disjunct, choice in zip(disjunction.disjuncts, choices, strict=True):
            self._rows += [disjunct.binary_indicator_var * (a - b) for a, b in choice]
        return [disjunct.binary_indicator_var for disjunct in disjunction.disjuncts]

    def minimise(self, cost):
        if self._rng.random() < 0.25:
            total = self.real(None, None)
            self.require(cost, total, equal=self._rng.random() < 0.5)
            cost = total
        sense = self._rng.choice([1, -1])
        self.cost_unit = sense * self._unit("cost")
        self.model.cost = pyo.Objective(expr=self.cost_unit * cost, sense=sense)

    def worst_violation(self):
        """Of the loaded point, in plain units."""
        return max(map(pyo.value, self._rows), default=0.0)


def supply(draft, rng):
    """Plants with fixed charges meet a demand, which may be more than they all can make."""
    plants = [(rng.uniform(2, 9), rng.uniform(1, 5), rng.uniform(1, 20)) for _ in range(3)]
    demand, offset = rng.uniform(3, 18), rng.choice([0, 0, 0, 1e4])
    made, cost = [], (constant := rng.choice([0, 10]))
    for most, price, fee in plants:
        top, big_m = (
            rng.choice([most, 1e3, 1e9, 1e20, None]),
            draft.big_m(rng, most, most, 1e3, 1e6),
        )
        x, on = draft.real(0, top, offset), draft.whole()
        draft.require(x, big_m * on)
        if most not in (top, big_m):
            draft.require(x + rng.choice([0, 0.1 + 0.2 - 0.3]) * sum(made), most)
        if rng.random() < 0.2:
            draft.require(1e-6 * on, x)
        made.append(x)
        cost += price * x + fee * on
    draft.require(demand, sum(made), equal=rng.random() < 0.5)
    draft.minimise(cost)
    costs = []
    for opened in _subsets(sorted(plants, key=lambda plant: plant[1])):
        left, total = demand, constant
        for most, price, fee in opened:
            total, left = total + fee + price * min(most, left), max(left - most, 0)
        costs.append(math.inf if left else total)
    return min(costs)


def sites(draft, rng):
    """Customers draw from open sites. Nearly all of its numbers are big Ms and loose bounds."""
    fees, demands = [rng.uniform(5, 40) for _ in range(6)], [rng.uniform(1, 9) for _ in range(4)]
    prices = [[rng.uniform(1, 9) for _ in demands] for _ in fees]
    top, big_m = rng.choice([None, 1e9]), draft.big_m(rng, 9, 1e4, 1e6)
    flows = [[draft.real(0, top) for _ in demands] for _ in fees]
    cost = 0
    for fee, own_flows, own_prices in zip(fees, flows, prices, strict=True):
        cost += fee * (on := draft.whole())
        for flow, price in zip(own_flows, own_prices, strict=True):
            draft.require(flow, big_m * on)
            cost += price * flow
    for demand, drawn in zip(demands, zip(*flows, strict=True), strict=True):
        draft.require(demand, sum(drawn))
    draft.minimise(cost)
    return min(
        sum(fees[i] for i in opened) + np.min([prices[i] for i in opened], axis=0) @ demands
        for opened in _subsets(range(len(fees)))
        if opened
    )


def mixed_rows(draft, rng):
    """Dense rows over reals and small integers."""
    tops = [rng.uniform(1, 20) for _ in range(3)]
    matrix = np.array(
        [[rng.choice([0, 1, 1]) * rng.uniform(-5, 5) for _ in range(5)] for _ in "abc"]
    )
    matrix[:, 0] += 0.5
    limits, prices = [rng.uniform(-4, 9) for _ in "abc"], [rng.uniform(-5, 5) for _ in range(5)]
    parts = [*(draft.real(0, top) for top in tops), draft.whole(3), draft.whole()]
    for row, limit in zip(matrix.tolist(), limits, strict=True):
        draft.require(sum(a * part for a, part in zip(row, parts, strict=True) if a), limit)
    draft.minimise(1 + sum(price * part for price, part in zip(prices, parts, strict=True)))
    solved = [
        linprog(prices, matrix, limits, bounds=[*((0, top) for top in tops), (n, n), (b, b)])
        for n, b in itertools.product(range(4), range(2))
    ]
    return min((1 + each.fun for each in solved if each.success), default=math.inf)


def targets(draft, rng):
    """Each x would be at its target, but passes its cap only for a fee."""
    cost = best = rng.choice([0, 1])
    for _ in range(2):
        cap, target, fee = rng.uniform(1, 5), rng.uniform(1, 9), rng.uniform(1, 9)
        low, top = rng.choice([(0, 10), (0, 1e4), (None, None), (-1e20, 1e20)])
        x, paid = draft.real(low, top, rng.choice([0, 0, 0, 1e3])), draft.whole()
        draft.require(x, cap + draft.big_m(rng, 10, 1e4) * paid)
        cost += (x - target) ** 2 + fee * paid
        best += min(fee, max(target - cap, 0) ** 2)
    draft.minimise(cost)
    return best


# Each rises on [1, 9], and takes a module for its functions.
CURVES = [
    lambda x, f: f.exp(x / 4),
    lambda x, f: 3 * f.log(x + 1),
    lambda x, f: 2 * f.sqrt(x),
    lambda x, f: 9 - 8 / x,
    lambda x, f: x**3 / 50,
    lambda x, f: 3 * x**0.6,
    lambda x, f: 9 * x / (2 + x),
    lambda x, f: f.sqrt(x**2 + 1e-8),
]


def curves(draft, rng):
    """A field of some area is bought along one curve of prices, or for a fee along another."""
    (first, second), fee, area = rng.sample(CURVES, 2), rng.uniform(0.1, 2), rng.uniform(4, 20)
    length, width = draft.real(1, 9), draft.real(0, 3)
    spent, other = draft.real(0, rng.choice([50, None])), draft.whole()
    draft.require(area, length * width)
    draft.require(first(length, pyo), spent + 50 * other)
    draft.require(second(length, pyo), spent + 50 * (1 - other))
    draft.minimise(spent + fee * other)
    return min(first(area / 3, math), second(area / 3, math) + fee)


def discs(draft, rng):
    """The point of three discs, each with a fee, that is nearest a target."""
    top = draft.big_m(rng, 8, 100)
    x, y = draft.real(-top, top), draft.real(-top, top)
    shapes = [[rng.uniform(0, 5), rng.uniform(0, 5), rng.uniform(0.5, 1.5)] for _ in range(3)]
    fees, (p, q) = [rng.uniform(0.5, 3) for _ in shapes], (rng.uniform(0, 8) for _ in "pq")
    chosen = draft.either(*([((x - a) ** 2 + (y - b) ** 2, r**2)] for a, b, r in shapes))
    draft.minimise((x - p) ** 2 + (y - q) ** 2 + sum(map(lambda f, on: f * on, fees, chosen)))
    distances = [max(math.dist((a, b), (p, q)) - r, 0) for a, b, r in shapes]
    return min(distance**2 + fee for distance, fee in zip(distances, fees, strict=True))


def jobs(draft, rng):
    """Three jobs share a machine, and their weighted times of completion are summed."""
    data = [(rng.uniform(1, 5), rng.uniform(1, 3)) for _ in range(3)]
    horizon, offset = draft.big_m(rng, 20, 1e4, 1e6), rng.choice([0, 0, 1e4])
    starts = [draft.real(0, horizon, offset) for _ in data]
    timed = [(start, *job) for start, job in zip(starts, data, strict=True)]
    for (a, first, _), (b, second, _) in itertools.combinations(timed, 2):
        draft.either([(a + first, b)], [(b + second, a)])
    draft.minimise(sum(weight * (start + length) for start, length, weight in timed))
    return min(
        np.cumsum([length for length, _ in order]) @ [weight for _, weight in order]
        for order in itertools.permutations(data)
    )


def _subsets(items):
    return (c for size in range(len(items) + 1) for c in itertools.combinations(items, size))


FAMILIES = {
    each.__name__: each for each in (supply, sites, mixed_rows, targets, curves, discs, jobs)
}


def draw(family, seed, decades=12, tight=False):
    """The finished draft, and its optimum in plain units: infinite if it is infeasible.

    `tight` rules out loose big Ms, under which no penalty is proved enough in any units.
    """
    draft = Draft(f"{family} {seed}", decades, tight)
    return draft, FAMILIES[family](draft, random.Random(seed))
