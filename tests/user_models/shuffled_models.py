"""Random convex GDPs whose parts can be declared in any order, and their costs by enumeration."""

import itertools
import random

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

ITEMS, UNITS = "abc", range(2)


class Plant:
    """Pick one item and perhaps an extra, and run each unit in one of two ranges."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.sign = rng.choice([1, -1])
        self.price = dict(zip(ITEMS, rng.sample([1.0, 2.3, 4.9], 3), strict=True))
        self.extra = rng.uniform(-2, 2)
        self.target = [rng.uniform(1, 9) for _ in UNITS]
        self.ranges = [[(0, rng.uniform(1, 4)), (rng.uniform(6, 8), 10)] for _ in UNITS]
        self.fee = [rng.uniform(0.5, 3) for _ in UNITS]
        self.needs_extra = rng.choice(ITEMS)

    def cost(self, item, extra, high):
        """The least cost of these choices, or None if they break a rule."""
        if (item == self.needs_extra and not extra) or (high[0] and not high[1]):
            return None
        total = 3 + self.price[item] + self.extra * extra
        for unit in UNITS:
            (low, top), target = self.ranges[unit][high[unit]], self.target[unit]
            total += (min(max(target, low), top) - target) ** 2 + self.fee[unit] * high[unit]
        return total

    def optimum(self):
        choices = itertools.product(ITEMS, (0, 1), itertools.product((0, 1), repeat=len(UNITS)))
        return min(cost for choice in choices if (cost := self.cost(*choice)) is not None)

    def choices_in(self, m):
        (item,) = [item for item in ITEMS if m.pick[item].value == 1]
        high = [m.run[unit].disjuncts[1].indicator_var.value for unit in UNITS]
        return item, m.extra.value, high

    def model(self, order):
        rng, m = random.Random(order), pyo.ConcreteModel()

        def shuffled(parts):
            return rng.sample(list(parts), len(parts))

        def declare(**parts):
            for name in shuffled(parts):
                m.add_component(name, parts[name])

        def ranges(m, unit):
            return [
                shuffled([m.x[unit] >= low, m.x[unit] <= top, m.fee[unit] == high * self.fee[unit]])
                for high, (low, top) in enumerate(self.ranges[unit])
            ]

        def logic(m):
            first, second = (m.run[unit].disjuncts[1].indicator_var for unit in UNITS)
            return first.implies(second)

        declare(
            pick=pyo.Var(shuffled(ITEMS), domain=pyo.Binary),
            extra=pyo.Var(domain=pyo.Binary),
            x=pyo.Var(shuffled(UNITS), bounds=(0, 10)),
            fee=pyo.Var(shuffled(UNITS), bounds=(0, 3)),
        )
        terms = [3, self.extra * m.extra, *(self.price[item] * m.pick[item] for item in ITEMS)]
        terms += [(m.x[unit] - self.target[unit]) ** 2 + m.fee[unit] for unit in UNITS]
        declare(
            cost=pyo.Objective(expr=self.sign * sum(shuffled(terms)), sense=self.sign),
            one=pyo.Constraint(expr=sum(m.pick[item] for item in shuffled(ITEMS)) == 1),
            needs=pyo.Constraint(expr=m.pick[self.needs_extra] <= m.extra),
            run=Disjunction(UNITS, rule=ranges),
        )
        declare(logic=pyo.LogicalConstraint(rule=logic))
        return m
