import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from reference import Toy, case, keeps_rules, linear_step

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, blend, keeps_constraints
from pyomo_switch._pyomo.formulation.model import Formulation


def worst_violation(model):
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return max(-row.slack() for row in rows)


def model_at(steps, point):
    built = Formulation(steps, True, Budget())
    built.fit_to(steps.start, point.states, 1.0, Budget())
    built.start_from(point.u, point.inputs, point.states)
    return built.model


@pytest.mark.parametrize(
    "name", ["two-mode", "three-mode-rules", "unstable-uptime", "switched-lqr"]
)
def test_the_formulations_differ_only_in_the_domain_of_u_and_the_penalty(name):
    minlp, relaxed = (ps.build_model(case(name), kind) for kind in ("minlp", "relaxed"))

    def rows(model):
        return {row.name: str(row.expr) for row in model.component_data_objects(pyo.Constraint)}

    def columns(model):
        return {var.name: var.bounds for var in model.component_data_objects(pyo.Var)}

    assert isinstance(minlp, pyo.ConcreteModel)
    assert rows(minlp) == rows(relaxed)
    assert columns(minlp) == columns(relaxed)
    assert str(minlp.cost_scaled.expr) == str(relaxed.cost_scaled.expr)
    binaries = {var.name for var in minlp.component_data_objects(pyo.Var) if var.is_integer()}
    assert binaries == {var.name for var in minlp.u.values()}
    assert not any(var.is_integer() for var in relaxed.component_data_objects(pyo.Var))
    extra = pyo.value(relaxed.objective * relaxed.cost_scale - relaxed.cost)
    shares = np.array([var.value for var in relaxed.u.values()])
    psi = case(name).dt * (shares * (1 - shares)).sum()
    assert extra == pytest.approx(pyo.value(relaxed.weight) * psi)


@pytest.mark.parametrize("scheme", ["euler", "exact", "rk4", "radau"])
@pytest.mark.parametrize("seed", range(4))
def test_block_simulator_and_enumeration_agree(scheme, seed):
    rng = np.random.default_rng(seed)
    matrices, x0 = 2 * rng.normal(size=(2 + seed % 2, 2, 2)), rng.normal(size=2)
    problem = ps.Problem.linear(matrices, x0, steps=4, dt=0.2, scheme=scheme)
    maps = [linear_step(A, 0.2, scheme) for A in matrices]
    truth = min(
        np.sum(np.linalg.multi_dot([*chosen, x0]) ** 2)
        for chosen in itertools.product(maps, repeat=4)
    )
    for method, solver in [("enumerate", None), ("search", None), ("minlp", "scip")]:
        result = ps.solve(problem, method, solver=solver)
        assert result.status == "optimal"
        assert result.cost == pytest.approx(truth, rel=1e-4 if solver else 1e-11)
        assert result.lower_bound <= truth * (1 + 1e-11)


@pytest.mark.parametrize("scheme", ["euler", "rk4"])
@pytest.mark.parametrize("name", ["three-tank", "switched-lqr", "egerstedt", "boost-converter"])
def test_a_simulated_fractional_point_satisfies_the_block(name, scheme):
    problem = case(name)
    steps = Steps.of(problem.replace(steps=4, dt=problem.dt, scheme=scheme, substeps=2))
    rng = np.random.default_rng(0)
    u, inputs = rng.dirichlet([1] * steps.combinations.count, 4), rng.normal(size=(4, steps.inputs))
    point = blend(steps, steps.start, u, inputs)
    model = model_at(steps, point)
    assert worst_violation(model) < 1e-12
    assert pyo.value(model.cost) == pytest.approx(point.cost, rel=1e-11)


def test_the_block_solves_a_nonlinear_implicit_step_as_the_simulator_does():
    problem = case("lotka").replace(steps=4, dt=0.8, scheme="radau", substeps=1)
    model = ps.build_model(problem, "relaxed", weight=0)
    truth = ps.solve(problem, "enumerate")
    for (k, name), variable in model.u.items():
        variable.fix(float(truth.schedule[k] == name))
    pyo.SolverFactory("switch.ipopt").solve(model)
    assert pyo.value(model.cost) == pytest.approx(truth.cost, rel=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_the_linear_rules_admit_exactly_the_schedules_that_keep_them(seed):
    toy = Toy(seed, nonlinear=False, steps=4)
    steps = Steps.of(toy.problem().replace(bounds={}))
    built = Formulation(steps, True, Budget())
    built.fit_to(steps.start, np.ones((5, 2)), 1.0, Budget())
    rng = np.random.default_rng(seed)
    for modes in itertools.product(range(toy.count), repeat=4):
        one_hot = np.eye(toy.count)[list(modes)]
        for u in (one_hot, 0.7 * one_hot + 0.3 * rng.dirichlet([1] * toy.count)):
            point = blend(steps, steps.start, u)
            built.start_from(point.u, point.inputs, point.states)
            admitted = worst_violation(built.model) < 1e-12
            assert admitted == keeps_constraints(steps, steps.start, point)
            if u is one_hot:
                assert admitted == keeps_rules(modes, **toy.rules)


@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
def test_a_built_model_serves_any_solver_at_any_scale(size):
    model = ps.build_model(case("two-mode").replace(x0=[-3 * size, 3 * size]))
    pyo.SolverFactory("scip_direct").solve(model)
    assert "".join(i for (_, i), u in model.u.items() if u.value > 0.5) == "1111212222"
    assert pyo.value(model.cost) == pytest.approx(0.02281420379 * size**2, rel=1e-3)
