"""The penalty method on models whose relaxation points the wrong way."""

import itertools

import pyomo.environ as pyo
import pytest

import pyomo_switch as ps
from pyomo_switch._user_models.relaxed import roundings


def fixed_charge(sign=1):
    """The relaxed y is below 1/2, so the penalty drives it to 0. That costs 10; 1 costs 4."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(domain=pyo.Binary)
    m.room = pyo.Constraint(expr=m.x <= 2 + 8 * m.y)
    m.cost = pyo.Objective(expr=sign * ((m.x - 5) ** 2 + 3 * m.y + 1), sense=sign)
    return m


def forced_on():
    """y = 0 is infeasible, but only through a nonlinear row."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 10)), pyo.Var(domain=pyo.Binary)
    m.room = pyo.Constraint(expr=m.x**2 <= 100 * m.y)
    m.cost = pyo.Objective(expr=m.x + m.y)
    return m


@pytest.mark.parametrize(("sign", "weight"), [(1, None), (-1, None), (1, 500)])
def test_a_fixed_charge_is_paid_where_it_gains(sign, weight):
    model = fixed_charge(sign)
    result = ps.solve_model(model, "relaxed", weight=weight)
    assert (result.status, result.cost, model.y.value) == ("feasible", pytest.approx(4 * sign), 1)
    assert result.relaxation.u == {"y": pytest.approx(1)}
    assert weight in (None, result.relaxation.weight)


def test_one_start_is_the_plain_penalty_method():
    assert ps.solve_model(fixed_charge(), "relaxed", starts=1).cost == pytest.approx(10)


def test_a_rounding_that_failed_is_not_made_again():
    assert ps.solve_model(forced_on(), "relaxed").cost == pytest.approx(2)


def test_the_penalty_itself_learns_from_a_failed_rounding(monkeypatch):
    monkeypatch.setattr(roundings.Roundings, "nearest_admitted", lambda *_: (None, False))
    monkeypatch.setattr("pyomo_switch._user_models.relaxed.starts.Starts.random", pytest.fail)
    assert ps.solve_model(forced_on(), "relaxed", starts=2).cost == pytest.approx(2)


def test_a_linear_model_with_loose_big_ms():
    fees, prices, capacities, demand = [9, 2, 5, 4], [1, 4, 2, 3], [7, 3, 4, 5], 8
    m = pyo.ConcreteModel()
    m.on, m.flow = pyo.Var(range(4), domain=pyo.Binary), pyo.Var(range(4), bounds=(0, None))
    m.room = pyo.Constraint(range(4), rule=lambda m, i: m.flow[i] <= 1000 * m.on[i])
    m.size = pyo.Constraint(range(4), rule=lambda m, i: m.flow[i] <= capacities[i])
    m.need = pyo.Constraint(expr=sum(m.flow.values()) == demand)
    m.cost = pyo.Objective(expr=sum(fees[i] * m.on[i] + prices[i] * m.flow[i] for i in range(4)))
    best = min(
        sum(fees[i] + prices[i] * flow for i, flow in enumerate(flows) if flow)
        for flows in itertools.product(*(range(most + 1) for most in capacities))
        if sum(flows) == demand
    )
    assert ps.solve_model(m, "relaxed").cost == pytest.approx(best)


def trucks(bounds=(-3, 11)):
    """The relaxed n is 5.6, but 6 is ruled out by a nonlinear row."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=bounds)
    m.yard = pyo.Constraint(expr=m.n**2 <= 35)
    m.cost = pyo.Objective(expr=1 + (m.n - 5.6) ** 2)
    return m


@pytest.mark.parametrize("bounds", [(-3, 11), (None, None)])
def test_general_integers_with_bounds_given_or_implied(bounds):
    model = trucks(bounds)
    result = ps.solve_model(model, "relaxed")
    assert (result.cost, model.n.value, model.n.bounds) == (pytest.approx(1.36), 5, bounds)


def test_verdicts_on_a_general_integer():
    light = ps.verify_model(trucks(), weight=0.01)
    assert (light.verdict, light.witness.u) == ("refuted", {"n": pytest.approx(5.6, abs=0.05)})
    found = ps.verify_model(trucks())
    assert (found.verdict, found.optimum.cost) == ("confirmed", pytest.approx(1.36))
    assert light.threshold.lower <= found.threshold.upper


def test_an_unbounded_integer_is_only_rounded_and_cannot_be_verified():
    model = trucks((0, None))
    model.yard.deactivate()
    result = ps.solve_model(model, "relaxed")
    assert (model.n.value, "n is unbounded" in result.warnings[-1]) == (6, True)
    with pytest.raises(ps.InputError, match="n is unbounded"):
        ps.verify_model(model)
