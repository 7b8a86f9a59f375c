"""`switch.ipopt` and `switch.bonmin`, used as any Pyomo solver is."""

import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus
from solvers.small_models import optimum, parabola, rosenbrock, switched

from pyomo_switch import _plugins  # noqa: F401
from pyomo_switch._errors import InputError


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_duals_are_the_slopes_of_the_optimum(ipopt, sign, scaled):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), initialize=0.1)
    model.above = pyo.Constraint(expr=x[0] >= 1)
    model.below = pyo.Constraint(expr=x[1] <= -2)
    model.equal = pyo.Constraint(expr=pyo.asinh(x[2]) == 1)
    model.slack = pyo.Constraint(expr=x[3] <= 5)
    sense = pyo.minimize if sign > 0 else pyo.maximize
    model.cost = pyo.Objective(expr=sign * sum(v**2 for v in x.values()), sense=sense)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    if scaled:
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        model.scaling_factor.update([(x[0], 3), (model.above, 10), (model.cost, 0.5)])
    for _ in range(2):  # the second time, the duals go out as well
        pyo.assert_optimal_termination(pyo.SolverFactory("switch.ipopt").solve(model))
        duals = [sign * model.dual[c] for c in (model.above, model.below, model.equal, model.slack)]
        assert duals == pytest.approx([2, -4, pyo.sinh(2), 0], abs=1e-6)
        model.equal.set_value(x[2] == pyo.sinh(1))
        pyo.SolverFactory("switch.ipopt").solve(model)
        assert sign * model.dual[model.equal] == pytest.approx(2 * pyo.sinh(1))
        assert sign * model.dual[model.above] == pytest.approx(2)
        model.equal.set_value(pyo.asinh(x[2]) == 1)


def test_ipopt_refuses_free_binaries_and_takes_fixed_ones(ipopt):
    model, cost = switched(3)
    solver = pyo.SolverFactory("switch.ipopt")
    with pytest.raises(InputError, match="is an integer"):
        solver.solve(model)
    for (_, mode), u in model.u.items():
        u.fix(mode)
    assert pyo.check_optimal_termination(solver.solve(model))
    assert pyo.value(model.cost) == pytest.approx(cost([1, 1, 1]))


def test_bonmin_solves_and_claims_no_bound(bonmin):
    model, cost = switched(3)
    results = SolverFactory("switch.bonmin").solve(model)
    assert results.incumbent_objective == pytest.approx(optimum(cost, 3), rel=1e-5)
    assert (results.solution_status, results.objective_bound) == (SolutionStatus.feasible, None)
    assert pyo.check_optimal_termination(pyo.SolverFactory("switch.bonmin").solve(model))


def test_a_call_s_settings_are_not_kept_and_the_solver_s_are(ipopt, capsys):
    solver = pyo.SolverFactory("switch.ipopt")
    assert solver.available()
    assert solver.version()[0] == 3
    results = solver.solve(rosenbrock(3), options={"max_iter": 1}, tee=True)
    assert results.solver.termination_condition == "maxIterations"
    assert "Number of Iterations" in capsys.readouterr().out
    assert pyo.check_optimal_termination(solver.solve(rosenbrock(3)))
    assert capsys.readouterr().out == ""
    solver.options["max_iter"] = 1
    assert not pyo.check_optimal_termination(solver.solve(rosenbrock(3), options={"tol": 1e-6}))
    assert solver.solve(rosenbrock(3), timelimit=0).solver.termination_condition == "maxTimeLimit"


def test_loading_later(ipopt):
    model = parabola(3)
    results = pyo.SolverFactory("switch.ipopt").solve(model, load_solutions=False)
    assert model.x.value == 0
    model.solutions.load_from(results)
    assert model.x.value == pytest.approx(3)


@pytest.mark.parametrize("name", ["switch.ipopt", "switch.bonmin"])
def test_infeasible_is_a_result(name):
    model = parabola()
    model.row = pyo.Constraint(expr=model.x >= 200)
    assert pyo.SolverFactory(name).solve(model).solver.termination_condition == "infeasible"


@pytest.mark.parametrize(
    "imports",
    [
        "import pyomo.environ as pyo; import pyomo_switch",
        "import sys, pyomo_switch; assert not {'pyomo', 'idaes'} & set(sys.modules)\n"
        "import pyomo.environ as pyo",
    ],
)
def test_either_order_of_import(imports):
    check = (
        "assert pyo.SolverFactory('switch.ipopt').available()\n"
        "assert pyo.SolverFactory('switch.bonmin').available()\n"
        "assert 'switch.regularize' in pyo.TransformationFactory"
    )
    done = subprocess.run([sys.executable, "-c", f"{imports}\n{check}"], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_registering_the_solvers_does_not_import_the_module_that_asks_for_it():
    """Else the first of them to be imported would be asked for while it is half loaded."""
    program = (
        "import sys, pyomo_switch._pyomo.solvers.factories;"
        "import pyomo_switch._pyomo.solvers.defined_start;"
        "sys.exit('pyomo.environ' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
