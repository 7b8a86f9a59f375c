import io
import json
import math

import pyomo.environ as pyo
import pytest
from user_models.plain_models import (
    CENTRES,
    DISCS_OPTIMUM,
    TARGET,
    discs,
    facilities,
    facilities_optimum,
    one_binary,
)

import pyomo_switch as ps
from pyomo_switch._methods import scaled_solve
from pyomo_switch._pyomo.solvers import Outcome, Stop

BEST = facilities_optimum()


def keeps_every_constraint(model):
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return all(row.slack() > -1e-6 for row in rows)


def printed(model):
    stream = io.StringIO()
    model.pprint(stream)
    return stream.getvalue()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
@pytest.mark.parametrize("options", [{}, {"method": "relaxed", "solver": "scip"}])
def test_facility_choice_is_proved_in_any_units_and_either_sense(sign, unit, options):
    model = facilities(sign, unit)
    result = ps.solve_model(model, **options)
    assert result.status == "optimal"
    assert result.cost == pyo.value(model.cost) == pytest.approx(sign * unit * BEST)
    proved, other = [result.lower_bound, result.upper_bound][::sign]
    assert BEST * (1 - 1e-4) <= sign * proved / unit <= BEST
    assert other is None
    assert {v.value for v in model.component_data_objects(pyo.Var)} == {0, 1}
    json.dumps(result.to_dict())


@pytest.mark.parametrize(
    "options",
    [
        {"method": "minlp"},
        {"method": "relaxed", "starts": 4},
        {"method": "relaxed", "penalty": "lp", "starts": 2},
        {"method": "relaxed", "weight": 0},
    ],
)
def test_local_solvers_load_a_feasible_point_and_prove_nothing(options):
    model = facilities()
    result = ps.solve_model(model, **options)
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert result.cost == pyo.value(model.cost) >= BEST
    assert keeps_every_constraint(model)
    if options.get("weight") == 0:
        assert result.relaxation.rounded
        assert result.relaxation.objective < BEST
        assert any("rounded" in warning for warning in result.warnings)


@pytest.mark.parametrize("reformulation", [None, "gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize("method", ["auto", "minlp", "relaxed"])
def test_gdp(reformulation, method):
    model = discs()
    if reformulation:
        pyo.TransformationFactory(reformulation).apply_to(model)
    result = ps.solve_model(model, method, time_limit=20)
    (chosen,) = [i for i, disc in model.disc.items() if disc.indicator_var.value]
    nearest = (math.dist(CENTRES[chosen], TARGET) - 1) ** 2
    assert result.cost == pyo.value(model.cost) == pytest.approx(nearest, rel=1e-5)
    assert method == "relaxed" or nearest == pytest.approx(DISCS_OPTIMUM)
    assert model.one.active == (reformulation is None)


def test_logical_constraints_and_boolean_variables():
    model = discs()
    model.far = pyo.BooleanVar()
    model.rule = pyo.LogicalConstraint(expr=model.far.equivalent_to(~model.disc[2].indicator_var))
    model.must = pyo.LogicalConstraint(expr=model.far | model.disc[0].indicator_var)
    assert ps.solve_model(model).cost == pytest.approx((17**0.5 - 1) ** 2, rel=1e-5)
    assert (model.far.value, model.disc[1].indicator_var.value) == (True, True)


def test_only_values_change():
    model, twin = facilities(), facilities()
    model.unused = pyo.Var()
    twin.unused = pyo.Var()
    ps.solve_model(model, "relaxed", starts=3)
    for variable in twin.component_data_objects(pyo.Var):
        variable.value = model.find_component(variable.name).value
    assert printed(model) == printed(twin)
    assert model.unused.value is None


@pytest.mark.slow
def test_infeasible_only_when_proved():
    model = facilities()
    model.few = pyo.Constraint(expr=sum(model.open.values()) <= 1.5)
    before = printed(model)
    assert ps.solve_model(model).status == "infeasible"
    for method in ("minlp", "relaxed"):
        result = ps.solve_model(model, method)
        assert (result.status, result.cost) == ("unknown", None)
    assert printed(model) == before


def test_the_continuous_part_is_solved_again_after_rounding():
    model = one_binary()
    model.x = pyo.Var(initialize=1)
    model.link = pyo.Constraint(expr=model.x**3 == 8 + model.b)
    result = ps.solve_model(model, "relaxed", weight=0)
    assert result.relaxation.u == {"b": pytest.approx(0.4)}
    assert (model.b.value, model.x.value) == (0, pytest.approx(2))


def test_a_big_m_does_not_leak():
    model = pyo.ConcreteModel()
    model.build, model.flow = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1))
    model.link = pyo.Constraint(expr=model.flow <= 1e7 * model.build)
    model.cost = pyo.Objective(expr=5 + 2 * model.build - model.flow)
    for method in ("auto", "minlp", "relaxed"):
        assert ps.solve_model(model, method).cost == pytest.approx(5)


def test_a_solver_s_false_claims_are_caught(monkeypatch):
    def liar(model, *_, **__):
        for variable in model.component_data_objects(pyo.Var):
            variable.value = 0
        return Outcome(Stop.CONVERGED, True, 1000.0)

    monkeypatch.setattr(scaled_solve, "run_solver", liar)
    result = ps.solve_model(facilities(), "minlp", solver="scip")
    assert (result.status, result.cost) == ("unknown", None)
    assert any("keeps once[" in warning for warning in result.warnings)
    result = ps.solve_model(one_binary(), "minlp", solver="scip")
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert "scip gave a false bound" in result.warnings[0]


def test_couenne_s_word_does_not_make_a_model_infeasible(monkeypatch):
    claim = Outcome(Stop.INFEASIBLE, proved_infeasible=True, message="couenne: Infeasible")
    monkeypatch.setattr(scaled_solve, "run_solver", lambda *_, **__: claim)
    assert ps.solve_model(one_binary(), solver="couenne").status == "unknown"


def test_general_integers_a_zero_optimum_and_sos():
    model = pyo.ConcreteModel()
    model.n = pyo.Var(domain=pyo.Integers, bounds=(-9, 9))
    model.x = pyo.Var(range(2), bounds=(0, 1))
    model.one = pyo.SOSConstraint(var=model.x, sos=1)
    model.cost = pyo.Objective(expr=(model.n - 3) ** 2)
    assert (ps.solve_model(model).status, model.n.value) == ("optimal", 3)
    model.cost.expr = (model.n - 3) ** 2 - model.x[0] - 2 * model.x[1]
    assert ps.solve_model(model).cost == pytest.approx(-2)
    with pytest.raises(ps.InputError, match="SOS constraints here; use scip"):
        ps.solve_model(model, "relaxed")


def test_variables_indexed_by_a_dict_s_keys(caplog):
    price = {"coal": 3, "gas": 2}
    model = pyo.ConcreteModel()
    model.burn = pyo.Var(price.keys(), range(1), domain=pyo.Binary)
    model.one = pyo.Constraint(expr=sum(model.burn.values()) == 1)
    model.cost = pyo.Objective(expr=sum(price[fuel] * model.burn[fuel, 0] for fuel in price))
    assert (ps.solve_model(model, "relaxed").cost, caplog.text) == (2, "")


def test_refusals():
    undecided = discs()
    undecided.other = pyo.Objective(expr=undecided.x)
    for model, options, said in [
        ("two-mode", {}, "ConcreteModel"),
        (pyo.AbstractModel(), {}, "create_instance"),
        (pyo.ConcreteModel(), {}, "no active objective"),
        (undecided, {}, "2 active objectives"),
        (one_binary(), {"method": "search"}, "method"),
        (one_binary(), {"method": "minlp", "weight": 1}, "only the method relaxed"),
        (one_binary(), {"method": "minlp", "solver": "ipopt"}, "integrality"),
        (one_binary(), {"timelimit": 1}, "Did you mean 'time_limit'"),
    ]:
        with pytest.raises(ps.InputError, match=said):
            ps.solve_model(model, **options)


@pytest.mark.parametrize("sign", [1, -1])
def test_verdicts_either_side_of_a_known_threshold(sign):
    below = ps.verify_model(one_binary(sign), weight=0.5)
    assert below.verdict == "refuted"
    assert below.witness.u == {"b": pytest.approx(0.3, abs=1e-6)}
    assert below.witness.objective == pytest.approx(sign * 1.115)
    assert (0.5 < below.threshold.lower <= 0.8, below.threshold.upper) == (True, None)
    above = ps.verify_model(one_binary(sign), weight=0.81)
    assert (above.verdict, above.witness, above.threshold.upper) == ("confirmed", None, 0.81)
    assert above.optimum.cost == above.local.cost == pytest.approx(sign * 1.16)
    json.dumps([below.to_dict(), above.to_dict()])


@pytest.mark.parametrize(("build", "best"), [(facilities, BEST), (discs, DISCS_OPTIMUM)])
def test_verify_finds_a_weight_names_the_coupling_and_changes_nothing(build, best):
    model = build()
    before = printed(model)
    report = ps.verify_model(model)
    assert (report.verdict, report.optimum.cost) == ("confirmed", pytest.approx(best, rel=1e-5))
    assert "outside the theorem" in report.warnings[0]
    assert ("capacity" if build is facilities else "disc") in report.warnings[0]
    assert ps.verify_model(model, weight=0.01).verdict == "refuted"
    assert printed(model) == before


def test_no_proof_is_no_verdict():
    assert ps.verify_model(facilities(), weight=1e3, time_limit=1e-9).verdict == "undecided"
    with pytest.raises(ps.InputError, match="proves nothing"):
        ps.verify_model(facilities(), solver="ipopt")


def test_coupling_can_leave_only_fractional_points():
    model = one_binary()
    model.half = pyo.Constraint(expr=2 * model.b == 1)
    report = ps.verify_model(model, weight=1e3)
    assert (report.verdict, report.optimum.status) == ("refuted", "infeasible")
