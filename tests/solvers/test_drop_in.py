"""Scripts that were written for the ipopt and bonmin executables, on either back end."""

import math
import pickle
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.factory import SolverFactory
from solvers.small_models import parabola, rosenbrock

import pyomo_switch as ps


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solve(model, name="ipopt", **keywords):
    return pyo.SolverFactory(f"switch.{name}").solve(model, **keywords)


def iterations(model, **options):
    pyo.assert_optimal_termination(solve(model, options=options, logfile="run.log"))
    return int(re.search(r"Number of Iterations\.*: (\d+)", Path("run.log").read_text())[1])


def boxed(sign=1):
    """The slopes of the optimum are 6 in x's floor, -4 in y's ceiling and 2 in the row."""
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = pyo.Var(bounds=(3, 9)), pyo.Var(bounds=(-9, -2)), pyo.Var()
    model.row = pyo.Constraint(expr=model.z >= 1)
    model.cost = pyo.Objective(expr=sign * (model.x**2 + model.y**2 + model.z**2), sense=sign)
    return model


def with_suffixes(model):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    for side in "LU":
        model.add_component(f"ipopt_z{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        model.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    return model


def whole(sign=1):
    model = pyo.ConcreteModel()
    model.n, model.x = pyo.Var(domain=pyo.Integers, bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    model.row = pyo.Constraint(expr=model.x <= model.n)
    model.cost = pyo.Objective(expr=sign * ((model.x - 3.3) ** 2 + model.n), sense=sign)
    return model  # 3.09 at n = x = 3


@pytest.mark.parametrize(
    "keywords",
    [
        {"options_string": "tol=1e-6 max_iter=1"},
        {"options": "max_iter=1"},
        {"options": {"max_iter": "1", "tol": "1e-6", "max_cpu_time": 60}},
        {"options": {"max_iter": 1.0, "max_cpu_time": None}},
        {"options": {"OF_max_iter": 1}},
        {"options": {"maxit": 1, "outlev": 0, "wantsol": 1}},
        {"options": {"max_iter": 99, "option_file_name": "my options"}},
        {"solver_options": {"max_iter": 1}, "solver_io": "nl", "warmstart": True},
        {"options": {"max_iter": 1}, "file_determinism": 20, "symbolic_solver_labels": True},
    ],
    ids=str,
)
def test_each_way_to_give_an_option_reaches_ipopt(ipopt, keywords):
    Path("my options").write_text("# mine\nmax_iter 1  # few\n")
    assert solve(rosenbrock(3), **keywords).solver.termination_condition == "maxIterations"


def test_options_on_the_solver_add_up_and_its_file_is_read(ipopt):
    solver = pyo.SolverFactory("switch.ipopt", solver_io="nl", options={"max_iter": 1})
    solver.options.update({"tol": 1e-6})
    solver.options.mu_init = 0.01
    solver.set_options("hessian_approximation=limited-memory")
    assert len(solver.options) == 4
    assert not pyo.check_optimal_termination(solver.solve(rosenbrock(3)))
    solver.options = {"tol": 1e-6}
    assert pyo.check_optimal_termination(solver.solve(rosenbrock(3)))
    Path("ipopt.opt").write_text("max_iter 1\n")
    assert not pyo.check_optimal_termination(solver.solve(rosenbrock(3)))


def test_files_and_timing(ipopt, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    output = Path("ipopt run.out")
    for _ in range(2):  # the same model again, which a library would otherwise reuse
        solve(boxed(), options={"output_file": output}, report_timing=True)
        assert "EXIT: Optimal Solution Found" in output.read_text()
        output.unlink()
    assert "seconds required" in capsys.readouterr().out
    solve(boxed(), keepfiles=True, symbolic_solver_labels=True)
    (folder,) = tmp_path.glob("pyomo-switch-*")
    assert folder.name in capsys.readouterr().out
    assert sorted((folder / "model.col").read_text().split()) == ["x", "y", "z"]
    assert (folder / "model.nl").read_text().startswith("g3")


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({"tea": True}, "Did you mean 'tee'"),
        ({"solver_io": "python"}, "solver_io"),
        ({"options_string": "tol"}, "tol=1e-6"),
        ({"options": {"output_file": "nowhere/out"}}, "folder that exists"),
        ({"options": {"option_file_name": "absent.opt"}}, "cannot read absent.opt"),
        ({"options": {"halt_on_ampl_error": 1}}, "yes or no"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(keywords, said):
    with pytest.raises(ps.InputError, match=said):
        solve(parabola(), **keywords)


def test_a_refusal_is_also_the_error_that_scripts_catch(ipopt):
    with pytest.raises(ApplicationError, match="linear_solver"):
        solve(parabola(), options={"linear_solver": "abacus"})
    solver = pyo.SolverFactory("switch.ipopt")
    assert (solver.has_linear_solver("mumps"), solver.has_linear_solver("abacus")) == (True, False)


def test_halting_at_an_undefined_value(ipopt):
    def ending(halt):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(initialize=10)  # the first full step is far below 0
        model.cost = pyo.Objective(expr=model.x - pyo.log(model.x))
        return solve(model, options={"halt_on_ampl_error": halt}).solver.termination_condition

    assert (ending("no"), ending("yes")) == ("optimal", "error")


def test_a_named_executable_is_used_and_never_replaced(install):
    path = install("mine", "print('my own ipopt')", "elsewhere")
    solver = pyo.SolverFactory("switch.ipopt", executable=str(path))
    assert (solver.executable(), solver.version()) == (str(path), (1, 2, 3))
    assert "my own ipopt" in solver.solve(parabola()).solver.message
    absent = pyo.SolverFactory("switch.ipopt", executable="absent")
    assert not absent.available(exception_flag=False)
    with pytest.raises(ps.SolverError, match="absent is no executable"):
        absent.solve(parabola())


@pytest.mark.parametrize("algorithm", ["B-BB", "B-OA", "B-Hyb"])
def test_bonmin_s_prefixed_options(bonmin, algorithm):
    model, options = whole(), {"bonmin.algorithm": algorithm, "bonmin.time_limit": 60}
    pyo.assert_optimal_termination(solve(model, "bonmin", options=options, logfile="run.log"))
    assert pyo.value(model.cost) == pytest.approx(3.09)
    assert ("Outer Approximation" in Path("run.log").read_text()) == (algorithm != "B-BB")
    with pytest.raises(ps.InputError, match=r"bonmin\.algorithm"):
        solve(model, "bonmin", options={"bonmin.algorithm": "B-none"})


@pytest.mark.parametrize("factor", [None, 4, -4])
@pytest.mark.parametrize("sign", [1, -1])
def test_bound_multipliers_and_a_warm_start(ipopt, sign, factor):
    model = with_suffixes(boxed(sign))
    model.wide = pyo.Constraint(expr=pyo.asinh(model.z) <= 50)  # the library gets a rewritten model
    options = {}
    if factor:
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        model.scaling_factor.update([(model.x, factor), (model.row, 10), (model.cost, 0.5)])
        options = {"nlp_scaling_method": "user-scaling"}
    cold = iterations(model, **options)
    lower, upper = model.ipopt_zL_out, model.ipopt_zU_out
    found = [lower[model.x], upper[model.x], lower[model.y], upper[model.y], model.dual[model.row]]
    assert [sign * each for each in found] == pytest.approx([6, 0, 0, -4, 2], abs=1e-5)
    assert len(lower) == len(upper) == 2
    options |= {"warm_start_init_point": "yes", "mu_init": 1e-9, "tol": 1e-6}
    options |= {f"warm_start_{what}_push": 1e-9 for what in ("bound", "mult_bound", "slack_bound")}
    model.ipopt_zL_in.update(lower)
    model.ipopt_zU_in.update(upper)
    assert iterations(model, **options) == 0 < cold
    model.ipopt_zU_in.clear()
    assert iterations(model, **options) > 0


def test_suffixes_come_with_a_solution_that_is_loaded_later(ipopt):
    results = solve(boxed(), suffixes=["dual"], load_solutions=False)
    assert [row["Dual"] for row in results.solution(0).constraint.values()] == [pytest.approx(2)]
    model = with_suffixes(boxed())
    results = solve(model, load_solutions=False)
    assert (model.x.value, len(model.ipopt_zL_out)) == (None, 0)
    model.solutions.load_from(results)
    assert model.ipopt_zL_out[model.x] == pytest.approx(6)
    results = solve(model)
    model.solutions.store_to(results)
    assert pickle.loads(pickle.dumps(results)).solution(0).variable["x"]["Value"] == model.x.value


def test_an_infeasible_end_can_be_loaded_and_has_no_objective(ipopt):
    model = parabola()
    model.row = pyo.Constraint(expr=model.x**2 <= -1)
    results = solve(model, load_solutions=False)
    assert (results.solver.status, results.solver.termination_condition) == (
        "warning",
        "infeasible",
    )
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-math.inf, math.inf)
    model.x.value = 50
    model.solutions.load_from(results)
    assert abs(model.x.value) < 1


@pytest.mark.parametrize("sign", [1, -1])
def test_results_carry_numbers_and_our_own_api_no_bound(bonmin, sign):
    results = solve(whole(sign), "bonmin")
    problem = results.problem
    assert (problem.lower_bound, problem.upper_bound) == pytest.approx((3.09 * sign,) * 2)
    assert (problem.number_of_variables, problem.number_of_constraints) == (2, 1)
    assert results.solver.time > 0
    assert SolverFactory("switch.bonmin").solve(whole(sign)).objective_bound is None
    result = ps.solve_model(whole(sign), "minlp", solver="switch.bonmin")
    assert (result.status, result.lower_bound, result.upper_bound) == ("feasible", None, None)


def test_the_writer_s_presolve_and_scaling(ipopt):
    model = parabola(3)
    model.y, model.z = pyo.Var(), pyo.Var()
    model.tie = pyo.Constraint(expr=model.y == 2 * model.x + 1)
    model.set = pyo.Constraint(expr=model.z == 4)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update([(model.x, 10), (model.y, 0.5), (model.z, 3)])
    for scale in (True, False):
        results = solve(model, writer_config={"linear_presolve": True, "scale_model": scale})
        assert results.problem.number_of_variables == 1
        assert (model.x.value, model.y.value, model.z.value) == pytest.approx((3, 7, 4))
    assert solve(with_suffixes(model), linear_presolve=True).problem.number_of_variables == 3


def test_presolve_leaves_an_integer_whole(bonmin):
    model = whole()
    model.half = pyo.Constraint(expr=2 * model.n == 3)
    assert solve(model, "bonmin", linear_presolve=True).solver.termination_condition == "infeasible"
