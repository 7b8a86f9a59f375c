"""Models as people write them, with no knowledge of this package, and their optima."""

import itertools

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

OPENING = {"north": 30, "south": 22, "east": 26}
CAPACITY = {"north": 14, "south": 8, "east": 9}
DEMAND = [4, 5, 3, 4]
HAULAGE = {"north": [1, 3, 4, 2], "south": [4, 1, 2, 5], "east": [3, 4, 1, 2]}


def facilities(sign=1, unit=1.0):
    """Open some sites and assign each customer to one, within its capacity."""
    m = pyo.ConcreteModel()
    m.sites, m.customers = pyo.Set(initialize=list(OPENING)), pyo.RangeSet(0, 3)
    m.open = pyo.Var(m.sites, domain=pyo.Binary)
    m.serves = pyo.Var(m.sites, m.customers, domain=pyo.Binary)
    m.once = pyo.Constraint(m.customers, rule=lambda m, c: sum(m.serves[:, c]) == 1)
    m.capacity = pyo.Constraint(
        m.sites,
        rule=lambda m, s: (
            sum(DEMAND[c] * m.serves[s, c] for c in m.customers) <= CAPACITY[s] * m.open[s]
        ),
    )
    cost = sum(OPENING[s] * m.open[s] for s in m.sites)
    cost += sum(HAULAGE[s][c] * DEMAND[c] * m.serves[s, c] for s, c in m.serves)
    m.cost = pyo.Objective(expr=sign * unit * cost, sense=sign)
    return m


def facilities_optimum():
    costs = []
    for sites in itertools.product(OPENING, repeat=4):
        load = {s: sum(d for d, t in zip(DEMAND, sites, strict=True) if t == s) for s in sites}
        if all(load[s] <= CAPACITY[s] for s in load):
            haulage = sum(HAULAGE[s][c] * DEMAND[c] for c, s in enumerate(sites))
            costs.append(haulage + sum(OPENING[s] for s in load))
    return min(costs)


CENTRES = [(0, 0), (4, 1), (2, 4)]
TARGET = (5, 5)
DISCS_OPTIMUM = (np.hypot(3, 1) - 1) ** 2


def discs():
    """The point of three unit discs that is nearest a target."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 6)), pyo.Var(bounds=(-2, 6))
    m.disc = Disjunct(range(3))
    for disc, (a, b) in zip(m.disc.values(), CENTRES, strict=True):
        disc.inside = pyo.Constraint(expr=(m.x - a) ** 2 + (m.y - b) ** 2 <= 1)
    m.one = Disjunction(expr=list(m.disc.values()))
    m.cost = pyo.Objective(expr=(m.x - TARGET[0]) ** 2 + (m.y - TARGET[1]) ** 2)
    return m


def one_binary(sign=1):
    """1 + (b - 0.4)**2 + w b (1 - b) has the optimum 1.16 exactly when w >= 0.8."""
    m = pyo.ConcreteModel()
    m.b = pyo.Var(domain=pyo.Binary)
    m.cost = pyo.Objective(expr=sign * (1 + (m.b - 0.4) ** 2), sense=sign)
    return m
