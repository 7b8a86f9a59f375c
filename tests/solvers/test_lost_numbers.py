"""Numbers that a solver takes for 0 or for infinity never become a proof."""

import pyomo.environ as pyo
import pytest

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._pyomo.solvers import Stop, run_solver

linear_provers = pytest.mark.parametrize("prover", ["highs", "scip"])


def storage(term, top, most=20):
    """n = 1 is enough where the term reaches 8; without the term it takes n = 5."""
    m = pyo.ConcreteModel()
    m.n, m.size = pyo.Var(domain=pyo.Integers, bounds=(0, most)), pyo.Var(bounds=(0, top))
    m.need = pyo.Constraint(expr=term(m.size) + 2 * m.n >= 9)
    m.cost = pyo.Objective(expr=m.n)
    return m


def doses():
    """No one term matters, but all together do. The optimum is 9000."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200), domain=pyo.Integers, bounds=(0, 90))
    m.need = pyo.Constraint(expr=sum(1e-9 * x for x in m.x.values()) >= 9e-6)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return m


def assert_withheld(model, solver, cause, **settings):
    outcome = run_solver(model, solver, Budget(60), **settings)
    assert (outcome.bound, outcome.proved_infeasible) == (None, False)
    assert all(words in outcome.doubt for words in (solver, cause, "rescale the model"))


def assert_proved(model, solver, optimum):
    outcome = run_solver(model, solver, Budget(60))
    assert outcome.doubt is None
    assert optimum - 1e-3 <= outcome.bound <= optimum


@linear_provers
@pytest.mark.parametrize("most", [3, 20])
@pytest.mark.parametrize("top", [8e9, None])
def test_a_dropped_coefficient(prover, top, most):
    assert_withheld(storage(lambda x: 1e-9 * x, top, most), prover, "size in need for 0")


@linear_provers
def test_terms_that_add_up(prover):
    assert_withheld(doses(), prover, "in need for 0")


@linear_provers
def test_a_dropped_cost(prover):
    m = storage(lambda x: 0, 1e9)
    m.cost.expr -= 1e-8 * m.size
    assert_withheld(m, prover, "size in the objective for 0")


@linear_provers
def test_a_range_that_is_taken_for_a_point(prover):
    assert_withheld(storage(lambda x: 1e11 * x, 8e-11), prover, "size in need for 0")


@linear_provers
def test_numbers_that_are_taken_for_infinite(prover):
    assert_withheld(storage(lambda x: 1e16 * x, 1), prover, "size in need for infinite")
    m = storage(lambda x: x, None)
    m.need.set_value(m.size + m.n >= 1e21)
    assert_withheld(m, prover, "limit of need")


@pytest.mark.parametrize(
    ("prover", "option"), [("highs", "small_matrix_value"), ("scip", "numerics/epsilon")]
)
def test_a_user_s_own_zero_is_heeded(prover, option):
    m = storage(lambda x: 1e-8 * x, 8e8)
    assert_withheld(m, prover, "size in need", options={option: 2e-8})


@pytest.mark.parametrize(
    "term",
    [
        lambda x: 8e-20 * x**2,
        lambda x: 8 * (1e-5 * x) * (1e-15 * x),
        lambda x: 1e-5 * (8e-5 * x + pyo.sin(x)),
        lambda x: 3 * pyo.exp(1e-10 * x),
        lambda x: pyo.sqrt(1e-10 * x + 49),
    ],
)
def test_tiny_factors_in_nonlinear_terms(global_solver, term):
    m = storage(term, 1e10)
    m.named = pyo.Expression(expr=m.need.body)
    for body in (m.need.body, m.named):
        m.need.set_value(body >= 9)
        assert_withheld(m, global_solver, "size in need for 0")


@linear_provers
@pytest.mark.parametrize("top", [50, 1e20, None])
def test_a_residue_that_cannot_matter_costs_no_proof(prover, top):
    m = storage(lambda x: 1e-12 * x, top)
    m.cap = pyo.Constraint(expr=m.size <= 3 * m.n)
    m.cost.expr += 1e-12 * m.size
    assert_proved(m, prover, 5)


@linear_provers
def test_the_model_is_judged_as_it_is_written(prover):
    m = storage(lambda x: 1e-9 * x, 8e9)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.size] = 1e-9
    assert_proved(m, prover, 1)


@linear_provers
@pytest.mark.parametrize("total", [55, 57])
def test_infeasible_is_told_from_unbounded(prover, total):
    """Of these totals, only 57 = 2 * 17 + 23 can be made."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(4), domain=pyo.Integers, bounds=(0, 9))
    m.x, m.z = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.total = pyo.Constraint(expr=sum(a * m.n[i] for i, a in enumerate([17, 23, 29, 31])) == total)
    m.ray = pyo.Constraint(expr=m.x <= m.z + m.n[0])
    m.cost = pyo.Objective(expr=-m.x)
    assert run_solver(m, prover, Budget(60)).stop is (
        Stop.INFEASIBLE if total == 55 else Stop.UNBOUNDED
    )
    result = ps.solve_model(m, solver=prover)
    assert result.status == ("infeasible" if total == 55 else "unknown")
    assert ("unbounded" in result.warnings[0]) == (total == 57)


def test_bonmin_s_false_infeasible_is_not_passed_on(no_executables):
    results = pyo.SolverFactory("switch.bonmin").solve(doses())
    assert results.solver.termination_condition == "error"
    assert "in need" in results.solver.message


@pytest.mark.parametrize("name", ["switch.ipopt", "switch.bonmin"])
@pytest.mark.parametrize("faint", ["floor", "the objective", None])
def test_a_local_solver_is_not_optimal_on_what_it_cannot_see(no_executables, name, faint):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 100))
    m.harmless = pyo.Constraint(expr=1e-12 * m.x <= 1e-9)
    row, cost = (1e-14 if faint == part else 1 for part in ("floor", "the objective"))
    m.floor = pyo.Constraint(expr=row * m.x >= row * 5)
    m.cost = pyo.Objective(expr=cost * m.x)
    said = pyo.SolverFactory(name).solve(m).solver
    assert (said.termination_condition == "optimal") == (faint is None)
    assert f"all of {faint}" in said.message if faint else m.x.value == pytest.approx(5)


def test_a_problem_s_model_is_guarded_too():
    """With this option HiGHS drops terms of the dynamics, and calls the model infeasible."""
    lossy = {"solver": "highs", "solver_options": {"small_matrix_value": 0.05}}
    result = ps.solve(ps.load("heat-pump"), "minlp", formulation="linear", **lossy)
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert "in dynamics[" in result.warnings[0]
