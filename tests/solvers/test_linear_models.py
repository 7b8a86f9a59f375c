"""The suite over every back end again, on linear models, which HiGHS takes too."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from solvers.small_models import parabola

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError
from pyomo_switch._pyomo.solvers import Stop, is_global, run_solver


def run(model, solver, **settings):
    return run_solver(model, solver, Budget(60), **settings)


def corner(sign=1):
    """10.8 at (1.6, 1.2), or 11 with a whole y."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(None, 7))
    model.fixed = pyo.Var(initialize=8)
    model.fixed.fix()
    model.total = pyo.Expression(expr=model.x + model.y + model.fixed)
    model.one = pyo.Constraint(expr=pyo.inequality(5, model.x + 2 * model.y + 1, 50))
    model.two = pyo.Constraint(expr=3 * model.x + model.y >= 6)
    model.cost = pyo.Objective(expr=sign * model.total, sense=sign)
    return model


def check(outcome, model, solver, best, sign=1):
    assert (outcome.stop, outcome.has_point) == (Stop.CONVERGED, True)
    assert pyo.value(model.cost) == pytest.approx(sign * best, rel=1e-4)
    if is_global(solver):
        assert best - 1e-4 * abs(best) <= sign * outcome.bound <= best
    else:
        assert outcome.bound is None


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_optimum_and_bound_in_either_sense(linear_solver, sign, scaled):
    model = corner(sign)
    if scaled:
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        model.scaling_factor.update([(model.x, 0.1), (model.one, 7), (model.cost, 20)])
    check(run(model, linear_solver), model, linear_solver, 10.8, sign)
    if linear_solver != "ipopt":
        model.y.domain = pyo.Integers
        check(run(model, linear_solver), model, linear_solver, 11, sign)


@pytest.mark.parametrize("seed", range(4))
def test_binaries_and_integers_against_enumeration(milp_solver, seed):
    rng, sign = np.random.default_rng(seed), (-1) ** seed
    rows, prices = rng.integers(1, 9, (2, 5)), -rng.integers(1, 9, 5)
    model = pyo.ConcreteModel()
    model.n = pyo.Var(range(2), domain=pyo.Integers, bounds=(-1, 3))
    model.spare = pyo.Var(bounds=(0, 1))
    model.u = pyo.Var(range(3), domain=pyo.Binary)
    chosen = np.array([*model.n.values(), *model.u.values()])
    model.rows = pyo.Constraint(range(2), rule=lambda _, i: rows[i] @ chosen <= 17.5)
    model.cost = pyo.Objective(expr=sign * (prices @ chosen + model.spare - 3), sense=sign)
    points = itertools.product(*[range(-1, 4)] * 2, *[range(2)] * 3)
    best = min(prices @ point for point in points if (rows @ point <= 17.5).all()) - 3
    check(run(model, milp_solver, warm_start=True), model, milp_solver, best, sign)


def test_infeasible(linear_solver):
    model = corner()
    model.cap = pyo.Constraint(expr=model.x + model.y <= 2)
    outcome = run(model, linear_solver)
    stop = Stop.FAILED if linear_solver == "couenne" else Stop.INFEASIBLE
    assert (outcome.stop, outcome.has_point, outcome.bound) == (stop, False, None)
    assert outcome.proved_infeasible == (linear_solver in ("scip", "highs"))


def test_no_integer_point(milp_solver):
    model = corner()
    model.u = pyo.Var(range(3), domain=pyo.Binary)
    model.half = pyo.Constraint(expr=2 * sum(model.u.values()) == 3)
    outcome = run(model, milp_solver)
    assert (outcome.stop, outcome.proved_infeasible) == (Stop.INFEASIBLE, is_global(milp_solver))


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("sign", [1, -1])
def test_unbounded_gives_no_bound(milp_solver, sign, domain):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=1), pyo.Var(initialize=1, domain=domain)
    model.row = pyo.Constraint(expr=model.x <= model.y)
    model.cost = pyo.Objective(expr=model.x + model.y, sense=sign)
    outcome = run(model, milp_solver)
    assert (outcome.bound, outcome.proved_infeasible) == (None, False)
    assert outcome.stop is not Stop.CONVERGED


def test_no_objective_and_no_rows(linear_solver):
    model = corner()
    model.cost.deactivate()
    assert run(model, linear_solver).stop is Stop.CONVERGED
    assert pyo.value(model.two.body) >= 6 - 1e-6
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(2, 3))
    model.cost = pyo.Objective(expr=model.x + 1)
    check(run(model, linear_solver), model, linear_solver, 3)


def test_highs_refuses_what_it_would_misread():
    with pytest.raises(InputError, match="only linear models"):
        run(parabola(), "highs")
    model = corner()
    model.pair = pyo.SOSConstraint(rule=lambda _: [model.x, model.y], sos=1)
    with pytest.raises(InputError, match="SOS"):
        run(model, "highs")


@pytest.mark.parametrize("size", [1e-10, 1e16])
def test_highs_proves_nothing_false_of_extreme_coefficients(size):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1e13))
    model.row = pyo.Constraint(expr=size * model.x == 100)
    model.cost = pyo.Objective(expr=-model.x)
    outcome = run(model, "highs")
    assert (outcome.has_point, outcome.proved_infeasible, outcome.bound) == (False, False, None)
    assert "x in row" in outcome.doubt
    assert "rescale the model" in outcome.doubt


@pytest.mark.parametrize(
    "options",
    [{"no_such_thing": 1}, {"mip_max_nodes": -5}, {"mip_max_nodes": "many"}, {"presolve": 1.5}],
    ids=str,
)
def test_highs_refuses_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        run(corner(), "highs", options=options)
    assert run(corner(), "highs", options={"time_limit": 50}).stop is Stop.CONVERGED


def test_options_reach_highs_for_one_solve_only():
    limited = {"simplex_iteration_limit": 0, "presolve": "off"}
    outcome = run(corner(), "highs", options=limited)
    assert (outcome.stop, outcome.bound) == (Stop.LIMIT, None)
    for options in ({}, {"threads": 2}, {}):
        assert run(corner(), "highs", options=options).stop is Stop.CONVERGED


@pytest.mark.parametrize("option", ["solve_relaxation", "objective_bound"])
def test_an_option_does_not_make_highs_claim_more(option):
    model = corner()
    model.y.domain = pyo.Integers
    with pytest.raises(InputError, match=option):
        run(model, "highs", options={option: True if option == "solve_relaxation" else 5.0})
