"""The answer and the proof are about the user's disjunctions, not about their big-M rows."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.gdp.tests.models import makeTrivialGDP

import pyomo_switch as ps
from pyomo_switch._methods import scaled_solve
from pyomo_switch._pyomo.solvers import Outcome, Stop
from pyomo_switch._user_models import minlp
from pyomo_switch._user_models.reformulation.ranges import value_range


def assert_proved(result, optimum):
    assert (result.status, result.cost) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert (
        result.lower_bound <= optimum
        if result.upper_bound is None
        else result.upper_bound >= optimum
    )


def unit(curve, idle, budget=20):
    """Pay `idle` for a size of 0, or 5 + curve(size) for a size from 2 to 10."""
    m = pyo.ConcreteModel()
    m.size, m.spend = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, budget))
    m.curve = pyo.Expression(expr=curve(m.size))
    absent, built = [m.size == 0, m.spend == idle], [m.size >= 2, m.spend >= 5 + m.curve]
    m.unit = Disjunction(expr=[absent, built])
    m.cost = pyo.Objective(expr=m.spend)
    return m


# Each is undefined at 0, and is least at the size given.
CURVES = {
    "sqrt": (lambda x: pyo.sqrt(x - 2), 2),
    "log": (lambda x: pyo.log(x - 1), 2),
    "log10": (pyo.log10, 2),
    "division": (lambda x: 1 / x, 10),
    "fractional power": (lambda x: (x - 2) ** 0.6, 2),
    "negative power": (lambda x: x**-2, 10),
    "asin": (lambda x: pyo.asin((x - 6) / 5), 2),
    "acos": (lambda x: pyo.acos((x - 6) / 4), 10),
    "acosh": (lambda x: pyo.acosh(x - 0.5), 2),
    "atanh": (lambda x: pyo.atanh((x - 6) / 5), 2),
    "tan": (lambda x: pyo.tan(math.pi / 2 + x / 4), 2),
    "one inside another": (lambda x: pyo.sqrt(pyo.log(x - 1)), 2),
}


@pytest.mark.parametrize("name", CURVES)
def test_a_domain_binds_only_in_the_chosen_disjunct(name):
    curve, best_size = CURVES[name]
    assert_proved(ps.solve_model(unit(curve, idle=1)), 1)
    assert_proved(ps.solve_model(unit(curve, idle=15)), 5 + curve(best_size))


@pytest.mark.parametrize("method", ["auto", "minlp", "relaxed"])
def test_a_domain_does_not_make_a_model_infeasible(method):
    model = unit(CURVES["sqrt"][0], idle=1, budget=2)
    assert (ps.solve_model(model, method).cost, model.size.value) == pytest.approx((1, 0), abs=1e-6)


def test_a_disjunct_that_is_defined_nowhere_is_not_chosen():
    model = unit(pyo.log, idle=15)
    model.size.fix(0)
    assert_proved(ps.solve_model(model), 15)


def test_a_pole_within_the_solver_s_tolerance_is_no_solution():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.choice = Disjunction(expr=[[pyo.log(m.n) <= 1], [m.n >= 4]])
    m.cost = pyo.Objective(expr=1 + m.n)
    assert (ps.solve_model(m).cost, m.n.value) == (2, 1)


def test_disjuncts_that_always_or_never_hold():
    m = makeTrivialGDP()
    m.cost = pyo.Objective(expr=2 - m.numeric.disjuncts[1].binary_indicator_var)
    assert_proved(ps.solve_model(m), 2)


@pytest.mark.parametrize("inner", [lambda x: x <= 12, lambda x: pyo.sqrt(5 - x) >= 1])
def test_nested_disjuncts_that_are_off_cut_nothing(inner):
    m = pyo.ConcreteModel()
    m.x, m.small, m.large = pyo.Var(bounds=(0, 10)), Disjunct(), Disjunct()
    m.small.cap = pyo.Constraint(expr=m.x <= 3)
    m.small.how = Disjunction(expr=[[inner(m.x)], [inner(m.x), m.x <= 1]])
    m.large.floor = pyo.Constraint(expr=m.x >= 4)
    m.size = Disjunction(expr=[m.small, m.large])
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert_proved(ps.solve_model(m), 10)


def test_a_given_big_m_is_never_the_ground_of_a_proof():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 100))
    m.range = Disjunction(expr=[[m.x <= 1], [m.x >= 5]])
    m.cost = pyo.Objective(expr=1 + (m.x - 50) ** 2)
    m.BigM = pyo.Suffix()
    m.BigM[None] = 10
    assert_proved(ps.solve_model(m), 1)
    m.x.setub(None)
    result = ps.solve_model(m)
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert "BigM suffix" in result.warnings[-1]


def loose(top, targets):
    """Each x is at most 2 unless a fee of 3 is paid."""
    m, units = pyo.ConcreteModel(), range(len(targets))
    m.x, m.fee = pyo.Var(units, bounds=(0, top)), pyo.Var(units, bounds=(0, 3))
    m.pay = Disjunction(units, rule=lambda m, i: [[m.x[i] <= 2, m.fee[i] == 0], [m.fee[i] == 3]])
    m.cost = pyo.Objective(expr=1 + sum((m.x[i] - targets[i]) ** 2 + m.fee[i] for i in units))
    return m


@pytest.mark.parametrize(("top", "targets", "best"), [(1e8, [5], 4), (1e12, [5, 3, 6], 8)])
def test_a_leak_through_a_loose_bound_is_branched_away(top, targets, best):
    assert_proved(ps.solve_model(loose(top, targets)), best)


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.NonNegativeIntegers])
def test_a_user_s_own_big_m_excuses_nothing(domain):
    m = pyo.ConcreteModel()
    m.x, m.free = pyo.Var(bounds=(0, 1e10)), pyo.Var(domain=domain)
    m.room = pyo.Constraint(expr=m.x + 1e10 * m.free <= 1e10 + 2)
    m.cost = pyo.Objective(expr=4 + (m.x - 5) ** 2 - 3 * m.free)
    assert_proved(ps.solve_model(m), 4)


def test_a_leak_that_there_is_no_time_for_keeps_its_bound_and_says_so(monkeypatch):
    class OneSolve(minlp.Budget):
        expired = property(lambda self: bool(solves))

    def solve_once(*arguments, real=minlp._solve_once):
        solves.append(real(*arguments))
        return solves[-1]

    solves = []
    monkeypatch.setattr(minlp, "_solve_once", solve_once)
    monkeypatch.setattr("pyomo_switch._user_models.solve.Budget", OneSolve)
    result = ps.solve_model(loose(1e8, [5]), "minlp", solver="scip")
    assert (result.status, len(solves)) == ("feasible", 1)
    assert result.lower_bound <= 4
    assert "time limit" in result.warnings[0]


def two_floors():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9))
    m.choice = Disjunction(expr=[[m.x >= 3], [m.x >= 5]])
    m.cost = pyo.Objective(expr=m.x)
    return m


@pytest.mark.parametrize("tie", ["indicator_var", "binary_indicator_var"])
@pytest.mark.parametrize("by_fixing", [False, True])
def test_booleans_tied_to_indicators_are_honoured_and_loaded(tie, by_fixing):
    m = two_floors()
    m.Y = pyo.BooleanVar([0, 1])
    for i, disjunct in enumerate(m.choice.disjuncts):
        m.Y[i].associate_binary_var(getattr(disjunct, tie))
    if by_fixing:
        m.Y[0].fix(False)
    else:
        m.rule = pyo.LogicalConstraint(expr=~m.Y[0])
    assert_proved(ps.solve_model(m), 5)
    assert [y.value for y in m.Y.values()] == [False, True]
    assert [disjunct.indicator_var.value for disjunct in m.choice.disjuncts] == [False, True]


def test_a_negation_that_two_disjuncts_share():
    m = two_floors()
    m.on = pyo.BooleanVar()
    for disjunct in m.choice.disjuncts:
        disjunct.off = pyo.LogicalConstraint(expr=~m.on)
    m.rule = pyo.LogicalConstraint(expr=m.on)
    assert ps.solve_model(m).status == "infeasible"


@pytest.mark.parametrize(("chosen", "broken"), [((0, 0), "choice"), ((1, 0), "rule")])
def test_a_point_that_breaks_the_logic_is_not_loaded(monkeypatch, chosen, broken):
    def liar(model, *_, **__):
        model.x.value = 6
        for disjunct, value in zip(model.choice.disjuncts, chosen, strict=True):
            disjunct.binary_indicator_var.value = value
        return Outcome(Stop.CONVERGED, True)

    monkeypatch.setattr(scaled_solve, "run_solver", liar)
    m = two_floors()
    m.rule = pyo.LogicalConstraint(expr=~m.choice.disjuncts[0].indicator_var)
    result = ps.solve_model(m, "minlp")
    assert (result.status, m.x.value) == ("unknown", None)
    assert f"keeps {broken}." in result.warnings[0]


@pytest.mark.parametrize("name", ["sinh", "cosh", "tanh", "asinh", "acosh", "atanh"])
def test_ranges_of_the_hyperbolic_functions(name):
    low, high = (1.5, 4) if name == "acosh" else (-0.8, 0.4)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(low, high))
    values = [getattr(math, name)(low + (high - low) * i / 12) for i in range(13)]
    assert value_range(getattr(pyo, name)(m.x)) == pytest.approx((min(values), max(values)))
