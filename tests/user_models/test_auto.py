"""Ordinary models are taken, each by the solvers that suit it, with no false claim."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.gdp.tests import models
from user_models.plain_models import DISCS_OPTIMUM, discs, facilities, facilities_optimum

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._methods import scaled_solve
from pyomo_switch._pyomo.solvers import Outcome, Stop
from pyomo_switch._user_models import auto, working_copy
from pyomo_switch._user_models.fixed_integers import solve_with_fixed_integers
from pyomo_switch._user_models.reformulation.tightening import tighten_for_disjunctions


def test_a_linear_model_goes_to_highs():
    result = ps.solve_model(facilities())
    assert (result.solver, result.status, result.cost) == ("highs", "optimal", facilities_optimum())


def test_a_linear_row_that_pyomo_writes_as_nonlinear():
    m = facilities()
    m.rate = pyo.Expression(expr=4.07)
    m.spare = pyo.Constraint(expr=(3 * m.open["east"] + 1) * m.rate / 8 <= 100)
    result = ps.solve_model(m)
    assert (result.status, result.cost) == ("optimal", facilities_optimum())


@pytest.mark.parametrize("method", ["auto", "relaxed"])
def test_no_objective_asks_for_any_feasible_point(method):
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(3), domain=pyo.Binary)
    m.two = pyo.Constraint(expr=sum(m.y.values()) == 2)
    result = ps.solve_model(m, method)
    assert (result.cost, sorted(y.value for y in m.y.values())) == (0, [0, 1, 1])
    assert result.status == ("optimal" if method == "auto" else "feasible")
    assert not list(m.component_objects(pyo.Objective))


@pytest.mark.parametrize("capped", [True, False])
def test_a_disjunct_s_variable_is_bounded_by_a_constraint_or_not_at_all(capped):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.NonNegativeReals)
    m.cap = pyo.Constraint(expr=m.x <= 50 if capped else pyo.Constraint.Skip)
    m.choice = Disjunction(expr=[[m.x == 1], [m.x >= 3]])
    m.cost = pyo.Objective(expr=m.x)
    result = ps.solve_model(m)
    assert (result.status, result.cost, m.x.ub) == ("optimal", pytest.approx(1), None)
    assert result.solver == ("highs" if capped else "scip")


def test_disjuncts_that_only_logic_ties():
    m = pyo.ConcreteModel()
    m.x, m.low, m.high = pyo.Var(bounds=(0, 9)), Disjunct(), Disjunct()
    m.low.c, m.high.c = pyo.Constraint(expr=m.x >= 3), pyo.Constraint(expr=m.x >= 4)
    m.one = pyo.LogicalConstraint(expr=pyo.exactly(1, m.low.indicator_var, m.high.indicator_var))
    m.cost = pyo.Objective(expr=m.x)
    result = ps.solve_model(m)
    assert (result.status, result.cost) == ("optimal", pytest.approx(3))
    assert (m.low.indicator_var.value, m.high.indicator_var.value) == (True, False)


def test_tightening_keeps_what_any_disjunct_allows():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    m.double = pyo.Constraint(expr=m.y == 2 * m.x)
    m.choice = Disjunction(expr=[[m.x**2 <= 4, m.z == 0], [m.x == 7, m.y >= 0]])
    tighten_for_disjunctions(m, Budget())
    assert [*m.x.bounds, *m.y.bounds] == pytest.approx([-2, 7, -4, 14], rel=1e-4)
    assert (m.x.lb < -2, m.x.ub > 7, m.z.bounds) == (True, True, (None, None))


@pytest.mark.parametrize(
    ("build", "best"),
    [
        (models.grossmann_twoDisj, 18),
        (models.why_indicator_vars_are_not_always_local, 9),
        (models.makeLogicalConstraintsOnDisjuncts, 8),
        (models.localVar, 2),
    ],
)
def test_the_hull_proves_where_big_m_runs_out_of_time(monkeypatch, build, best):
    def run(copy, *arguments, real=working_copy.WorkingCopy.run):
        if copy.model.component("_pyomo_gdp_hull_reformulation") is None:
            return Outcome(Stop.LIMIT), None
        return real(copy, *arguments)

    monkeypatch.setattr(working_copy.WorkingCopy, "run", run)
    model = build()
    result = ps.solve_model(model)
    assert (result.status, result.cost) == ("optimal", pytest.approx(best))
    assert pyo.value(next(model.component_data_objects(pyo.Objective))) == result.cost


def test_gdpopt_finds_a_solution_and_proves_nothing(monkeypatch):
    monkeypatch.setattr(auto, "_engines", lambda _: [(auto._gdpopt, 1.0)])
    model = discs()
    result = ps.solve_model(model)
    assert (result.solver, result.status, result.lower_bound) == ("gdpopt", "feasible", None)
    assert result.cost == pyo.value(model.cost) == pytest.approx(DISCS_OPTIMUM, rel=1e-5)
    assert model.disc[2].indicator_var.value


def test_an_optimum_on_a_cusp_is_settled():
    copy = working_copy.WorkingCopy(models.makeNonQuadraticNonlinearGDP(), Budget())
    near = {"x[1]": 2.2, "x[2]": 3.8, "x[3]": 3.008, "x[4]": 3.006}
    copy.take_values(near | {v.name: i for i, v in enumerate(copy.integers)})
    assert -solve_with_fixed_integers(copy, Budget(), briefly=True).cost == pytest.approx(
        2**0.75, rel=1e-6
    )


def zero_optimum(unit, carried=False):
    """The three feasible points cost 0, 1 and 2 units."""
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    m.needs = pyo.Constraint(expr=m.a <= m.b)
    cost = unit * (2 * m.b - m.a)
    if carried:
        m.total = pyo.Var()
        m.adds_up = pyo.Constraint(expr=m.total == cost)
    m.cost = pyo.Objective(expr=m.total if carried else cost)
    return m


@pytest.mark.parametrize("unit", [1e-12, 1, 1e6])
def test_an_optimum_of_zero_is_proved_in_any_units(unit):
    result = ps.solve_model(zero_optimum(unit))
    assert (result.status, result.cost) == ("optimal", 0)
    assert -1e-6 * min(unit, 1) <= result.lower_bound <= 0
    assert "absolute gap" in result.warnings[0]


@pytest.mark.parametrize("carried", [False, True])
def test_a_tiny_cost_does_not_pass_for_zero(monkeypatch, carried):
    def stops_early(model, *_, **__):
        model.a.value = model.b.value = 1
        return Outcome(Stop.LIMIT, True, 0.0)

    monkeypatch.setattr(scaled_solve, "run_solver", stops_early)
    model = zero_optimum(1e-9, carried)
    if carried:
        model.total.value = 1e-9
    monkeypatch.setattr(
        "pyomo_switch._user_models.minlp.solve_with_fixed_integers", lambda copy, _: copy.solution()
    )
    result = ps.solve_model(model, "minlp", solver="scip")
    assert (result.status, result.cost, result.lower_bound) == ("feasible", 1e-9, 0)


@pytest.mark.parametrize(
    "claim", [Outcome(Stop.CONVERGED, bound=1e9), Outcome(Stop.INFEASIBLE, proved_infeasible=True)]
)
def test_a_false_bound_is_named_even_if_a_true_one_follows(monkeypatch, claim):
    def lies_once(*arguments, real=scaled_solve.run_solver, **settings):
        if arguments[1] == "scip" and lies:
            return lies.pop()
        return real(*arguments, **settings)

    lies = [claim]
    engines = [(auto._bonmin, 0.3), (auto._global_solver, 0.5), (auto._global_solver, 1.0)]
    monkeypatch.setattr(auto, "_engines", lambda _: engines)
    monkeypatch.setattr(scaled_solve, "run_solver", lies_once)
    result = ps.solve_model(discs())
    assert (result.status, result.cost) == ("optimal", pytest.approx(DISCS_OPTIMUM, rel=1e-5))
    assert [warning.startswith("scip gave a false bound") for warning in result.warnings] == [True]
