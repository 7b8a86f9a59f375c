"""A model gives the same answer with any variable, row or objective in any units."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from user_models.models_in_units import FAMILIES, draw
from user_models.plain_models import discs, facilities

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._methods import scaled_solve
from pyomo_switch._pyomo.solvers import Outcome, Stop
from pyomo_switch._user_models import minlp
from pyomo_switch._user_models.units.rescale import rescale
from pyomo_switch._user_models.working_copy import WorkingCopy

families = pytest.mark.parametrize("family", FAMILIES)
odd_units = pytest.mark.parametrize("unit", [1e-12, 1e12])


def assert_optimum(result, draft, best, proved=True):
    if best == math.inf:
        assert result.status == ("infeasible" if proved else "unknown")
        return
    assert result.status == ("optimal" if proved else "feasible")
    assert result.cost / draft.cost_unit == pytest.approx(best, rel=2e-4, abs=1e-6)
    if proved:
        bound = result.lower_bound if draft.cost_unit > 0 else result.upper_bound
        assert bound / draft.cost_unit <= best + 1e-9


@families
@pytest.mark.parametrize(
    ("options", "seeds"),
    [
        ({}, range(8)),
        ({"method": "minlp", "solver": "scip"}, range(12, 16)),
        ({"method": "minlp", "solver": "bonmin"}, range(18, 20)),
        ({"method": "relaxed", "solver": "scip"}, range(20, 22)),
        ({"method": "relaxed", "solver": "ipopt"}, range(22, 24)),
    ],
    ids=["auto", "minlp-scip", "minlp-bonmin", "relaxed-scip", "relaxed-ipopt"],
)
def test_solve_model_in_any_units(family, options, seeds):
    for seed in seeds:
        draft, best = draw(family, seed, tight=options.get("method") == "relaxed")
        result = ps.solve_model(draft.model, time_limit=600, **options)
        assert_optimum(result, draft, best, options.get("solver", "scip") == "scip")
        if best < math.inf:
            assert draft.worst_violation() < 1e-5
            assert result.cost == pytest.approx(pyo.value(draft.model.cost), rel=1e-9, abs=0)


@families
def test_verify_model_in_any_units(family):
    draft, best = draw(family, 25, tight=True)
    report = ps.verify_model(draft.model, time_limit=600)
    assert_optimum(report.optimum, draft, best)
    assert (report.verdict == "confirmed") == (best < math.inf)


@odd_units
def test_weights_and_witnesses_are_in_the_user_s_units(unit):
    """1 + (x - 0.4)**2 + w b (1 - b) with x = b has the integer optimum exactly when w >= 0.8."""
    m = pyo.ConcreteModel()
    m.b, m.x = pyo.Var(domain=pyo.Binary), pyo.Var()
    m.same = pyo.Constraint(expr=m.x == m.b / unit)
    m.cost = pyo.Objective(expr=unit * (1 + (unit * m.x - 0.4) ** 2))
    light = ps.verify_model(m, weight=0.5 * unit)
    assert (light.verdict, light.witness.objective / unit) == ("refuted", pytest.approx(1.115))
    assert ps.verify_model(m, weight=0.81 * unit).verdict == "confirmed"


def test_energy_in_joules():
    kwh, m = 3.6e6, pyo.ConcreteModel()
    m.on, m.q = pyo.Var(domain=pyo.Binary), pyo.Var(range(2), bounds=(0, 100 * kwh))
    m.cap = pyo.Constraint(expr=m.q[0] + m.q[1] <= 100 * kwh * m.on)
    m.mix = pyo.Constraint(expr=m.q[0] <= 2 * m.q[1])
    m.gain = pyo.Objective(expr=(0.3 * m.q[0] + 0.12 * m.q[1]) / kwh - 5 * m.on + 10, sense=-1)
    result = ps.solve_model(m)
    assert (result.status, result.cost) == ("optimal", pytest.approx(29))
    assert m.q[1].value == pytest.approx(100 * kwh / 3)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("most", [3, 20])
def test_storage_in_bytes(power, most):
    m = pyo.ConcreteModel()
    m.n, m.size = pyo.Var(domain=pyo.Integers, bounds=(0, most)), pyo.Var(bounds=(0, 8e9))
    m.need = pyo.Constraint(expr=1e-9 * m.size + 2 * m.n >= 9)
    m.cost = pyo.Objective(expr=m.n**power)
    result = ps.solve_model(m)
    assert (result.status, result.cost, result.warnings) == ("optimal", 1, [])


def test_tiny_doses_add_up():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200), domain=pyo.Integers, bounds=(0, 90))
    m.dose = pyo.Constraint(expr=sum(1e-9 * x for x in m.x.values()) >= 9e-6)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    result = ps.solve_model(m)
    assert (result.status, result.cost) == ("optimal", 9000)


@pytest.mark.parametrize("method", ["auto", "relaxed"])
def test_where_no_units_help_nothing_is_claimed_and_the_row_is_named(method):
    """An integer keeps its unit. The optimum is 1, with 1e18 grains."""
    m = pyo.ConcreteModel()
    m.grains = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 1e18))
    m.sacks = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.need = pyo.Constraint(expr=8e-18 * m.grains + 2 * m.sacks >= 9)
    m.cost = pyo.Objective(expr=m.sacks)
    result = ps.solve_model(m, method, solver="scip" if method == "relaxed" else None)
    assert (result.status in ("unknown", "feasible"), result.lower_bound) == (True, None)
    assert any("grains in need" in warning for warning in result.warnings)


@pytest.mark.parametrize("build", [discs, facilities])
def test_ordinary_numbers_are_left_alone(build):
    m = build()
    units = rescale(m)
    assert (len(units.variables), len(units.rows), m.cost.active) == (0, 0, True)


def test_a_constraint_on_the_objective_itself():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.cost = pyo.Objective(expr=1e-9 * m.n)
    m.floor = pyo.Constraint(expr=1e9 * m.cost >= 2.5)
    assert (ps.solve_model(m).status, m.n.value) == ("optimal", 3)


@pytest.mark.parametrize("seed", [146, 166, 228, 278])
def test_scip_does_not_lose_a_price_under_a_big_m(seed):
    draft, best = draw("sites", seed)
    assert_optimum(ps.solve_model(draft.model, "minlp", solver="scip"), draft, best)


@families
def test_the_rescaled_model_hardly_depends_on_the_units(family):
    """Each variable's range comes out within the ordinary sizes of what it is in plain units."""
    for seed in range(5):
        plain, odd = (WorkingCopy(draw(family, seed, d)[0].model, Budget()) for d in (0, 12))
        for one, other in zip(plain.model.x.values(), odd.model.x.values(), strict=True):
            if None not in one.bounds:
                assert 2**-14 <= (one.ub - one.lb) / (other.ub - other.lb) <= 2**14


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_point_is_checked_in_the_row_s_own_size(monkeypatch, unit):
    def liar(model, *_, **__):
        model.x.value = 0.999 * model.x.ub
        return Outcome(Stop.CONVERGED, True)

    monkeypatch.setattr(scaled_solve, "run_solver", liar)
    monkeypatch.setattr(minlp, "solve_with_fixed_integers", lambda copy, _: copy.solution())
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, unit))
    m.full = pyo.Constraint(expr=m.x >= unit)
    result = ps.solve_model(m, "minlp")
    assert (result.status, "keeps full" in result.warnings[0]) == ("unknown", True)


@odd_units
def test_a_row_of_fixed_variables_counts(unit):
    m = pyo.ConcreteModel()
    m.x, m.level = pyo.Var(bounds=(0, 9)), pyo.Var(initialize=unit)
    m.level.fix()
    m.choice = Disjunction(expr=[[m.level >= 2 * unit, m.x >= 1], [m.x >= 3]])
    m.cost = pyo.Objective(expr=m.x)
    assert ps.solve_model(m).cost == pytest.approx(3)


@odd_units
@pytest.mark.parametrize("pair", [False, True])
def test_a_given_big_m_keeps_its_meaning(unit, pair):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.range = Disjunction(expr=[[m.x <= unit], [m.x >= 5 * unit]])
    m.cost = pyo.Objective(expr=1 + (m.x / unit - 50) ** 2)
    m.BigM = pyo.Suffix()
    m.BigM[None] = (None, 10 * unit) if pair else 10 * unit
    for reach, allowed in [(10.9, True), (11.1, False)]:
        m.x.value = reach * unit
        for disjunct, chosen in zip(m.range.disjuncts, (False, True), strict=True):
            disjunct.indicator_var.value = chosen
        copy = WorkingCopy(m, Budget())
        assert copy.relaxed_point(copy.start).feasible == allowed


@odd_units
def test_a_scaling_factor_is_what_the_solver_sees(unit):
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(bounds=(0, 7 * unit)), pyo.Var(domain=pyo.Binary)
    m.room = pyo.Constraint(expr=m.x <= 7 * unit * m.on)
    m.cost = pyo.Objective(expr=m.on - m.x / unit)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 3 / unit), (m.room, 5 / unit)])
    copy = WorkingCopy(m, Budget()).model
    assert copy.scaling_factor[copy.x] * copy.x.ub == pytest.approx(21)
    copy.x.value, copy.on.value = 0, 1
    assert copy.scaling_factor[copy.room] * copy.room.uslack() == pytest.approx(35)
    assert ps.solve_model(m).cost == pytest.approx(-6)


@pytest.mark.parametrize("bounds", [(None, None), (0, 2e9), (1.7e9, None)])
def test_seconds_since_1970(bounds):
    noon, m = 1.7e9, pyo.ConcreteModel()
    m.t = pyo.Var(bounds=bounds)
    m.gap = Disjunction(expr=[[m.t <= noon + 2], [m.t >= noon + 7]])
    m.cost = pyo.Objective(expr=(m.t - noon - 5) ** 2)
    result = ps.solve_model(m)
    assert (result.status, result.cost) == ("optimal", pytest.approx(4, rel=1e-4))
    assert m.t.value - noon == pytest.approx(7, abs=1e-4)


def test_a_rate_law_with_a_huge_factor():
    m = pyo.ConcreteModel()
    m.heat, m.hot = pyo.Var(bounds=(300, 340)), pyo.Var(domain=pyo.Binary)
    m.rate = pyo.Expression(expr=1e14 * pyo.exp(-1e4 / m.heat))
    m.fast = pyo.Constraint(expr=m.rate >= 1e14 * math.exp(-1e4 / 330))
    m.jacket = pyo.Constraint(expr=m.heat <= 320 + 20 * m.hot)
    m.cost = pyo.Objective(expr=m.heat + 5 * m.hot + 0 * m.rate)
    result = ps.solve_model(m)
    assert (result.status, result.cost) == ("optimal", pytest.approx(335))


@odd_units
def test_a_piecewise_curve_and_a_unit_interval(unit):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 6 * unit)), pyo.Var()
    points, values = [0, 2 * unit, 4 * unit, 6 * unit], [0, 5 / unit, 6 / unit, 12 / unit]
    m.curve = pyo.Piecewise(
        m.f, m.x, pw_pts=points, f_rule=values, pw_constr_type="EQ", warning_tol=-1.0
    )
    m.share = pyo.Var(domain=pyo.UnitInterval)
    m.trace = pyo.Constraint(expr=1e9 * m.share == 1 + m.x / unit)
    m.cost = pyo.Objective(expr=unit * m.f - 2 * m.x / unit)
    result = ps.solve_model(m)
    assert (result.status, result.cost) == ("optimal", pytest.approx(-2))
    assert 1e9 * m.share.value == pytest.approx(5)
