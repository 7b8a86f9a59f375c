"""Small convex models on which Bonmin, left alone, ends with an uncaught error."""

import pyomo.environ as pyo
import pytest

from pyomo_switch._budget import Budget
from pyomo_switch._pyomo.solvers import Stop, run_solver

COSTS = {
    "log": (lambda x, z: x - pyo.log(x) + z**2, 1),
    "reciprocal": (lambda x, z: x + 1 / x + z**2, 2),
    "no slope": (lambda x, z: x - 2 * pyo.sqrt(x) + z**2, -1),
    "difference": (lambda x, z: x - z - pyo.log(x - z) + z**2, 1),
    "far away": (lambda x, z: x - pyo.log(x - 500) + z**2, 501),
}


@pytest.mark.parametrize("start", [None, 0])
@pytest.mark.parametrize("name", COSTS)
def test_a_start_where_the_model_is_undefined(bonmin, name, start):
    cost, least = COSTS[name]
    model = pyo.ConcreteModel()
    model.x, model.z = pyo.Var(initialize=start), pyo.Var(initialize=start)
    model.y = pyo.Var(domain=pyo.Binary)
    model.least = pyo.Constraint(expr=model.x >= 0.5 + 0.5 * model.y)
    model.cost = pyo.Objective(expr=cost(model.x, model.z) + model.y + 1)
    assert run_solver(model, bonmin, Budget(60)).stop is Stop.CONVERGED
    assert pyo.value(model.cost) == pytest.approx(least + 1, abs=1e-5)


def test_a_model_that_is_defined_nowhere_fails_and_keeps_its_values(bonmin, caplog):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(domain=pyo.Binary)
    model.cost = pyo.Objective(expr=pyo.log(-1 - model.x**2) + model.y)
    outcome = run_solver(model, bonmin, Budget(60), options={"max_iter": 50})
    assert (outcome.stop, "options max_iter" in outcome.message) == (Stop.FAILED, True)
    assert (model.x.value, caplog.text) == (None, "")


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize("bounds", [(0, 1e11), (0, 1e15), (-1e18, 1e18)])
def test_huge_bounds(bonmin, bounds, as_rows):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(2), bounds=None if as_rows else bounds)
    y = model.y = pyo.Var(range(2), domain=pyo.Binary)
    if as_rows:
        model.ends = pyo.Constraint(range(2), rule=lambda _, i: (bounds[0], x[i], bounds[1]))
    model.room = pyo.Constraint(range(2), rule=lambda _, i: x[i] <= 10 * y[i])
    model.need = pyo.Constraint(expr=x[0] + x[1] >= 4)
    model.cost = pyo.Objective(expr=sum(x[i] ** 2 + (3 + i) * y[i] for i in x))
    assert run_solver(model, bonmin, Budget(60)).stop is Stop.CONVERGED
    assert pyo.value(model.cost) == pytest.approx(15)
