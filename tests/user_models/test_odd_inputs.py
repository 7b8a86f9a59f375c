"""Scaling, bounds, starts and functions that must not change an answer or make a false claim."""

import math
import signal
import threading

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from user_models.plain_models import one_binary

import pyomo_switch as ps
from pyomo_switch._budget import INTERRUPTED, Budget, interrupted
from pyomo_switch._methods.penalty_method import Stage
from pyomo_switch._pyomo.solvers import Outcome, Stop
from pyomo_switch._user_models.relaxed.model import RelaxedCopy


def fixed_charge():
    """The optimum is 4, with the binary on and n = 1234."""
    m = pyo.ConcreteModel()
    m.part = pyo.Block()
    m.part.on = pyo.Var(range(1), domain=pyo.Binary)
    m.part.n = pyo.Var(domain=pyo.Integers, bounds=(0, 5000))
    m.x = pyo.Var(bounds=(0, 10))
    m.room = pyo.Constraint(expr=m.x <= 2 + 6 * m.part.on[0])
    m.cost = pyo.Objective(expr=(m.x - 5) ** 2 + 3 * m.part.on[0] + (m.part.n - 1234) ** 2 + 1)
    return m


@pytest.mark.parametrize("factor", [1e-3, 2.5, -1])
@pytest.mark.parametrize("owner", ["model", "block"])
@pytest.mark.parametrize("keys", ["each", "indexed", "default"])
def test_scaling_factors_leave_integers_whole(factor, owner, keys):
    m = fixed_charge()
    suffix = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    (m if owner == "model" else m.part).scaling_factor = suffix
    for key in {"each": [m.part.n, m.part.on[0]], "indexed": [m.part.on], "default": [None]}[keys]:
        suffix[key] = factor
    result = ps.solve_model(m)
    assert (result.status, result.cost) == ("optimal", pytest.approx(4, rel=1e-4))
    assert (m.part.n.value, result.lower_bound <= 4) == (1234, True)


@pytest.mark.parametrize("method", ["auto", "minlp", "relaxed"])
@pytest.mark.parametrize(("bounds", "on"), [((0, 0.8), 0), ((-0.5, 0.3 / 0.1 / 3), 1)])
def test_an_integer_never_rests_on_a_fractional_bound(method, bounds, on):
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(bounds=(0, 10)), pyo.Var(domain=pyo.Integers, bounds=bounds)
    m.room = pyo.Constraint(expr=m.x <= 1 + 5 * m.on)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert (ps.solve_model(m, method).cost, m.on.value) == (pytest.approx(1 + 5 * on), on)
    assert m.on.bounds == bounds


def test_bounds_with_no_whole_number_between():
    m = one_binary()
    m.b.bounds = (0.2, 0.8)
    assert ps.solve_model(m).status == "infeasible"
    assert (ps.solve_model(m, "relaxed").status, m.b.value) == ("unknown", None)


@pytest.mark.parametrize("method", ["auto", "minlp", "relaxed"])
@pytest.mark.parametrize("start", [math.nan, -math.inf])
def test_a_start_that_is_no_number_is_ignored(method, start):
    m = one_binary()
    m.x = pyo.Var()
    m.cost.expr += (m.x - 2) ** 2
    for variable in (m.x, m.b):
        variable.set_value(start, skip_validation=True)
    assert ps.solve_model(m, method).cost == pytest.approx(1.16, rel=1e-5)


@pytest.mark.parametrize("number", [math.nan, math.inf])
def test_data_that_is_no_number_is_refused(number):
    m = fixed_charge()
    m.size = pyo.Param(initialize=number, mutable=True, within=pyo.Any)
    m.room.set_value(m.x <= 2 + m.size * m.part.on[0])
    with pytest.raises(ps.InputError, match=str(number)):
        ps.solve_model(m)


@pytest.mark.parametrize("name", ["sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "atan"])
@pytest.mark.parametrize("sign", [1, -1])
def test_hyperbolic_and_inverse_functions_in_an_objective(name, sign):
    low, high = (1.2, 2) if name == "acosh" else (0.2, 0.8)
    m = one_binary(sign)
    m.x = pyo.Var(bounds=(low, high))
    m.curve = pyo.Expression(expr=getattr(pyo, name)(m.x))
    m.cost.expr += m.curve
    result, best = ps.solve_model(m), sign * 1.16 + getattr(math, name)(low if sign > 0 else high)
    assert (result.status, result.cost) == ("optimal", pytest.approx(best, rel=1e-4))


@pytest.mark.parametrize("base", [-2, 0])
def test_a_variable_exponent_on_a_base_that_is_not_positive_proves_nothing(base):
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(base, 3)), pyo.Var(domain=pyo.Integers, bounds=(1, 3))
    m.at_base = pyo.Constraint(expr=m.x <= base)
    m.cost = pyo.Objective(expr=m.x**m.n)
    result = ps.solve_model(m)
    assert result.status in ("feasible", "unknown")
    assert "variable exponent" in result.warnings[-1]


@pytest.mark.parametrize("solves", [0, 1])
@pytest.mark.parametrize("ending", ["clock", "failure"])
def test_a_search_for_the_weight_that_is_cut_short_refutes_nothing(monkeypatch, solves, ending):
    def minimise(self, guess, weight, options, budget):
        if options.solver == "ipopt":  # whose witness would spare some of the solves
            return Stage(Outcome(Stop.LIMIT), None, None, weight)
        if len(weights) == solves:
            monkeypatch.setattr(Budget, "remaining", 0 if ending == "clock" else 100)
            return Stage(Outcome(Stop.LIMIT), None, None, weight)
        weights.append(weight)
        return real(self, guess, weight, options, budget)

    weights, real = [], RelaxedCopy.minimise
    monkeypatch.setattr(RelaxedCopy, "minimise", minimise)
    model = one_binary()
    model.cost.expr = 0.01 + 10 * model.cost.expr - 11.6  # the first weight tried is too light
    report = ps.verify_model(model)
    assert (report.verdict, report.witness) == ("undecided", None)
    assert ("time limit" in report.reason) == (ending == "clock")
    assert 0 <= report.threshold.lower <= min(report.weight, 8)


def test_a_model_with_only_fractional_points_is_refuted_at_every_weight():
    m = one_binary()
    m.half = pyo.Constraint(expr=2 * m.b == 1)
    report = ps.verify_model(m)
    assert (report.verdict, report.threshold.lower) == ("refuted", math.inf)
    assert "no weight is enough" in report.reason


def test_a_verification_says_that_it_was_interrupted(monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals go to the main thread")

    def scale_for(*_):
        if not interrupted():
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(RelaxedCopy, "scale_for", scale_for)
    assert INTERRUPTED in ps.verify_model(one_binary()).warnings


def test_a_model_that_ipopt_refuses_is_still_verified():
    m = pyo.ConcreteModel()
    m.x, m.f, m.on = pyo.Var(bounds=(0, 6)), pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.curve = pyo.Piecewise(
        m.f, m.x, pw_pts=[0, 2, 4, 6], f_rule=[0, 5, 6, 12], pw_constr_type="EQ"
    )
    m.cap = pyo.Constraint(expr=m.x <= 6 * m.on)
    m.cost = pyo.Objective(expr=m.f - 2 * m.x + m.on)
    report = ps.verify_model(m)
    assert (report.verdict, report.optimum.cost) == ("confirmed", pytest.approx(-1))
    assert (report.local.status, "SOS" in report.local.warnings[0]) == ("unknown", True)


def complementary(form, in_disjunct=False):
    """x is 0 unless z is 1. The optimum is -6."""
    m = pyo.ConcreteModel()
    m.y, m.x, m.z = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 5))
    m.cap = pyo.Constraint(expr=m.x <= 7 * m.y + 1)
    m.cost = pyo.Objective(expr=2 * m.y - m.x)
    if in_disjunct:
        m.choice = Disjunction(expr=[[m.x >= 0], [m.x <= 0]])
    owner = m.choice.disjuncts[0] if in_disjunct else m
    owner.either = Complementarity(expr=complements(m.x >= 0, m.z - 1 >= 0))
    pyo.TransformationFactory(form).apply_to(m)
    return m


def test_mpec_s_nl_form_is_refused_with_a_remedy_that_works():
    for solve in (ps.solve_model, ps.verify_model, pyo.SolverFactory("switch.bonmin").solve):
        with pytest.raises(ps.InputError, match=r"either.*mpec\.simple_disjunction"):
            solve(complementary("mpec.nl"))
    with pytest.raises(ps.InputError, match="complementarity"):
        ps.solve_model(complementary("mpec.nl", in_disjunct=True))
    for form in ("mpec.simple_disjunction", "mpec.simple_nonlinear"):
        m = complementary(form)
        assert (ps.solve_model(m).cost, m.z.value) == pytest.approx((-6, 1), abs=1e-5)
