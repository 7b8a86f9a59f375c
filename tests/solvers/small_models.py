"""Models whose answers are known in closed form or by enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo


def parabola(centre=1.0):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-100, 100), initialize=0)
    model.cost = pyo.Objective(expr=(model.x - centre) ** 2 + 1)
    return model


def switched(steps, seed=0, states=2):
    """A bilinear one-hot model, and a function that gives the cost of a schedule."""
    rng = np.random.default_rng(seed)
    maps = np.eye(states) + 0.25 * rng.normal(size=(2, states, states))
    x0 = rng.normal(size=states)
    model = pyo.ConcreteModel()
    model.u = pyo.Var(range(steps), range(2), domain=pyo.Binary)
    model.x = pyo.Var(range(steps + 1), range(states), initialize=0.1)
    model.rows = pyo.ConstraintList()
    reach = np.abs(x0)
    for j in range(states):
        model.x[0, j].fix(x0[j])
    for k in range(steps):
        reach = np.minimum(np.max(np.abs(maps) @ reach, axis=0) + 0.01, 1e3)
        model.rows.add(sum(model.u[k, :]) == 1)
        for j in range(states):
            model.x[k + 1, j].bounds = (-reach[j], reach[j])
            moves = [sum(f[j, n] * model.x[k, n] for n in range(states)) for f in maps]
            model.rows.add(model.x[k + 1, j] == sum(model.u[k, i] * moves[i] for i in range(2)))
    model.cost = pyo.Objective(expr=10 * sum(x**2 for x in model.x[steps, :]))

    def cost(schedule):
        x = x0
        for mode in schedule:
            x = maps[mode] @ x
        return 10 * float(x @ x)

    return model, cost


def optimum(cost, steps):
    return min(map(cost, itertools.product(range(2), repeat=steps)))


def schedule_of(model):
    return [round(u.value) for u in model.u[:, 1]]


def market_split(rows=5, columns=40, linear=False):
    """Any rounding is feasible, and no solver proves the best one in minutes."""
    weights = np.random.default_rng(1).integers(1, 100, (rows, columns)).tolist()
    model = pyo.ConcreteModel()
    model.u = pyo.Var(range(columns), domain=pyo.Binary, initialize=0)
    model.miss = pyo.Var(range(rows), bounds=(-5000, 5000))
    model.rows = pyo.ConstraintList()
    for row, miss in zip(weights, model.miss.values(), strict=True):
        model.rows.add(sum(w * model.u[j] for j, w in enumerate(row)) - sum(row) // 2 == miss)
    sizes = [miss**2 for miss in model.miss.values()]
    if linear:
        size = model.size = pyo.Var(range(rows))
        model.sizes = pyo.Constraint(
            range(rows), [1, -1], rule=lambda m, i, s: s * m.miss[i] <= size[i]
        )
        sizes = size.values()
    model.cost = pyo.Objective(expr=sum(sizes))
    return model


def rosenbrock(size):
    """Ipopt needs about one and a half iterations per variable."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(size), initialize=-1.2)
    terms = (100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(size - 1))
    model.cost = pyo.Objective(expr=sum(terms))
    return model
