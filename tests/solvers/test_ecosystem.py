"""Our solvers inside the tools of Pyomo and IDAES that call a solver."""

import contextlib
import subprocess
import sys
from unittest import mock

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction
from solvers.small_models import parabola

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._pyomo.solvers import run_solver


@pytest.fixture
def factories():
    """What a test registers is forgotten after it."""
    with contextlib.ExitStack() as undo:
        for factory in (pyo.SolverFactory, SolverFactory):
            undo.enter_context(mock.patch.dict(factory._cls))
            undo.enter_context(mock.patch.dict(factory._doc))
        yield


@pytest.fixture
def plain_names(no_executables, factories):
    if ps.register_solvers() != ["ipopt", "bonmin"]:
        pytest.skip("Pyomo has an executable in a folder of its own")


@pytest.mark.parametrize(("centre", "best"), [(4, 1), (2, 1), (3.5, 2.25)])
def test_logic_based_branch_and_bound(bonmin, centre, best):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 9))
    model.choice = Disjunction(expr=[[model.x <= 1], [model.x >= 5]])
    model.cost = pyo.Objective(expr=(model.x - centre) ** 2)
    pyo.SolverFactory("gdpopt.lbb").solve(model, minlp_solver="switch.bonmin")
    assert pyo.value(model.cost) == pytest.approx(best, abs=1e-4)


def two_equations():
    """Presolve leaves x (3 - x) = 2, which has no slope at x's start."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=1.5), pyo.Var(initialize=0.5)
    model.sum = pyo.Constraint(expr=model.x + model.y == 3)
    model.product = pyo.Constraint(expr=model.x * model.y == 2)
    model.fix_initialization_states = lambda: None
    return model


def test_idaes_block_triangularization(ipopt):
    from idaes.core.initialization import BlockTriangularizationInitializer

    model = two_equations()
    BlockTriangularizationInitializer(block_solver="switch.ipopt").initialize(model)
    assert (model.x.value, model.y.value) == pytest.approx((2, 1))


def test_idaes_s_default_initializer(plain_names, monkeypatch):
    import idaes
    from idaes.core.initialization import BlockTriangularizationInitializer

    with pytest.raises(ps.InputError, match="linear_solver=ma57"):
        BlockTriangularizationInitializer().initialize(two_equations())
    monkeypatch.setattr(idaes.cfg.ipopt_v2.options, "linear_solver", "mumps")
    BlockTriangularizationInitializer().initialize(model := two_equations())
    assert (model.x.value, model.y.value) == pytest.approx((2, 1))


def test_only_the_call_takes_the_plain_names(no_executables):
    script = (
        "import pyomo_switch as ps, pyomo.environ as pyo\n"
        "assert 'bonmin' not in pyo.SolverFactory\n"
        "assert pyo.SolverFactory.get_class('ipopt').__name__ == 'IPOPT'\n"
        "assert 'bonmin' in ps.register_solvers() and pyo.SolverFactory('bonmin').available()\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_both_factories_know_the_plain_names(plain_names):
    for factory in (pyo.SolverFactory, SolverFactory):
        for name in ("ipopt", "bonmin"):
            model = parabola(3)
            factory(name).solve(model)
            assert model.x.value == pytest.approx(3)
            assert (factory(name).name, factory(f"switch.{name}").name) == (name, f"switch.{name}")


def test_an_executable_keeps_its_name(install, factories):
    install("ipopt", "")
    before = pyo.SolverFactory.get_class("ipopt")
    assert ps.register_solvers() == ["bonmin"]
    assert pyo.SolverFactory.get_class("ipopt") is before


@pytest.mark.parametrize("strategy", ["OA", "ECP"])
def test_mindtpy(plain_names, strategy):
    from pyomo.contrib.mindtpy.tests.minlp_simple import MinlpSimple

    model, options = MinlpSimple(), {"mip_solver": "appsi_highs", "strategy": strategy}
    assert run_solver(model, "mindtpy", Budget(60), options=options).has_point
    assert pyo.value(model.objective) == pytest.approx(3.5, abs=1e-2)


def test_parmest(plain_names):
    import pandas as pd
    from pyomo.contrib.parmest import parmest
    from pyomo.contrib.parmest.examples.rooney_biegler.rooney_biegler import RooneyBieglerExperiment

    data = pd.DataFrame({"hour": [1, 2, 3, 4, 5, 7], "y": [8.3, 10.3, 19.0, 16.0, 15.6, 19.8]})
    experiments = [RooneyBieglerExperiment(row) for _, row in data.iterrows()]
    _, theta = parmest.Estimator(experiments, obj_function="SSE").theta_est()
    assert (theta["asymptote"], theta["rate_constant"]) == pytest.approx(
        (19.1426, 0.5311), rel=1e-3
    )


def test_pyomo_s_mpc(plain_names):
    from pyomo.contrib.mpc import ScalarData
    from pyomo.contrib.mpc.examples.cstr.run_mpc import get_steady_state_data, run_cstr_mpc

    start, target = (get_steady_state_data(ScalarData({"flow_in[*]": f})) for f in (0.3, 1.2))
    _, run = run_cstr_mpc(start, target, samples_per_controller_horizon=5, simulation_steps=5)
    last = run.get_data_from_key("conc[*,A]")[-1]
    assert last == pytest.approx(target.get_data_from_key("conc[*,A]"), rel=1e-2)
