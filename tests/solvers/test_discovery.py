"""Finding solvers, and passing other names through to Pyomo."""

import os
import re
from pathlib import Path

import casadi
import pyomo.environ as pyo
import pytest
from pyomo.common import Executable
from solvers.small_models import parabola

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError, SolverError
from pyomo_switch._pyomo.solvers import Stop, find_solver, list_solvers, run_solver
from pyomo_switch._pyomo.solvers.executables import environment


def test_four_solvers_need_no_executable(no_executables):
    found = {info.name: info for info in list_solvers()}
    assert [name for name in found if found[name].available] == ["ipopt", "bonmin", "scip", "highs"]
    assert re.fullmatch(r"highspy \d.*", found["highs"].source)
    assert re.fullmatch(r"CasADi \d.*", found["ipopt"].source)
    assert re.fullmatch(r"PySCIPOpt \d.*", found["scip"].source)


def test_a_missing_solver_says_how_to_get_it(no_executables):
    with pytest.raises(SolverError, match="idaes get-extensions"):
        run_solver(parabola(), "couenne", Budget(60))


def test_path_comes_before_the_idaes_folder_and_that_before_the_library(install):
    for folder in ("idaes/bin", "bin"):
        path = install("ipopt", "", folder)
        info = find_solver("ipopt")
        assert (info.source, info.version) == (str(path), "1.2.3")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("#!/bin/sh\necho 'libgfortran.so.5: not found' >&2; exit 127", "libgfortran.so.5"),
        ("#!/bin/sh\nkill -KILL $$", "exit status -9"),
        ("for another processor", "format error"),
    ],
)
def test_an_executable_that_cannot_start_is_passed_over_by_name(install, text, said):
    for name in ("ipopt", "couenne"):
        install(name, "").write_text(text)
    found = {info.name: info for info in list_solvers()}
    assert re.match(f"CasADi .*ipopt cannot start: .*{said}", found["ipopt"].source)
    assert run_solver(parabola(), "ipopt", Budget(60)).stop is Stop.CONVERGED
    assert not found["couenne"].available
    with pytest.raises(SolverError, match=f"couenne cannot start.*{said}"):
        run_solver(parabola(), "couenne", Budget(60))
    sound = install("couenne", "", "idaes/bin")
    assert find_solver("couenne").source == str(sound)


def test_executables_find_libraries_in_the_idaes_folder(install, monkeypatch):
    monkeypatch.setenv("LD_LIBRARY_PATH", "/mine")
    path = install("couenne", "", "idaes/bin")
    path.write_text(
        f'#!/bin/sh\n[ "$LD_LIBRARY_PATH" = "/mine:{path.parent}" ] || exit 127\necho started 1.0'
    )
    assert "started" in run_solver(parabola(), "couenne", Budget(60)).message
    assert environment()["DYLD_LIBRARY_PATH"].endswith(str(path.parent))
    assert os.environ["LD_LIBRARY_PATH"] == "/mine"


def test_other_missing_names_are_refused_quietly(no_executables, capfd, caplog):
    with pytest.raises(SolverError, match="Did you mean 'bonmin'"):
        find_solver("bonmim")
    with pytest.raises(SolverError, match="'glpk' was not found"):
        find_solver("glpk")
    assert (capfd.readouterr(), caplog.text) == (("", ""), "")


def couenne_saying(bound, code):
    answer = f"couenne: done\n\nOptions\n3\n1\n1\n0\n0\n0\n1\n1\n1.5\nobjno 0 {code}\n"
    return (
        "assert 'time_limit' in open('couenne.opt').read()\n"
        f"print('Lower bound:   {bound}'); open('model.sol', 'w').write({answer!r})"
    )


@pytest.mark.parametrize(("code", "stop"), [(3, Stop.CONVERGED), (421, Stop.LIMIT)])
def test_couenne_s_bound_allows_for_its_six_digits(install, code, stop):
    install("couenne", couenne_saying("1.23457", code))
    model = parabola()
    outcome = run_solver(model, "couenne", Budget(60))
    assert (outcome.stop, model.x.value) == (stop, 1.5)
    assert 1.2345 < outcome.bound < 1.234565 - 1e-5


def test_couenne_s_false_infeasible_and_its_crash_on_leaving(install):
    found_one = "print('Couenne: new cutoff value 1.25e+00')\n"
    install("couenne", found_one + couenne_saying("1.25", 220) + "; os.abort()")
    outcome = run_solver(parabola(), "couenne", Budget(60))
    assert (outcome.stop, outcome.has_point) == (Stop.CONVERGED, True)
    assert (outcome.bound, outcome.proved_infeasible) == (pytest.approx(1.25, rel=1e-4), False)


def test_external_functions_reach_an_executable_and_are_refused_by_a_library(install, tmp_path):
    library = tmp_path / "steam.so"
    library.touch()
    model = parabola()
    model.enthalpy = pyo.ExternalFunction(library=str(library), function="enthalpy")
    model.row = pyo.Constraint(expr=model.enthalpy(model.x) <= 1)
    with pytest.raises(InputError, match="external function enthalpy"):
        run_solver(model, "ipopt", Budget(60))
    install("ipopt", "print(os.environ['AMPLFUNC'])")
    assert "steam.so" in run_solver(model, "ipopt", Budget(60)).message


def knapsack():
    model = pyo.ConcreteModel()
    model.u = pyo.Var(range(3), domain=pyo.Binary)
    model.room = pyo.Constraint(expr=3 * model.u[0] + 2 * model.u[1] + 2 * model.u[2] <= 4)
    model.cost = pyo.Objective(expr=-5 * model.u[0] - 3 * model.u[1] - 3 * model.u[2])
    return model


@pytest.fixture(params=["scip_direct", "cbc"])
def other(request, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(casadi.__file__).parent))
    if request.param == "cbc":
        if not (Path(casadi.__file__).parent / "cbc").is_file():
            pytest.skip("this CasADi wheel has no cbc executable")
        Executable("cbc").rehash()
    return request.param


def test_other_solvers_pass_through_and_prove_nothing(other, capfd):
    model = knapsack()
    outcome = run_solver(model, other, Budget(60))
    assert (outcome.stop, outcome.has_point, outcome.bound) == (Stop.CONVERGED, True, None)
    assert pyo.value(model.cost) == pytest.approx(-6)
    model.too_many = pyo.Constraint(expr=sum(model.u.values()) >= 3)
    outcome = run_solver(model, other, Budget(60))
    assert (outcome.stop, outcome.has_point) == (Stop.INFEASIBLE, False)
    assert not outcome.proved_infeasible
    assert capfd.readouterr() == ("", "")


def test_a_model_that_another_solver_cannot_take(other):
    model = parabola()
    model.row = pyo.Constraint(expr=pyo.atan(model.x) <= 1)
    with pytest.raises(InputError, match=f"{other} cannot take"):
        run_solver(model, other, Budget(60))


def test_multistart_runs_on_our_ipopt(no_executables):
    model = parabola(centre=3)
    outcome = run_solver(model, "multistart", Budget(60), options={"iterations": 2})
    assert (outcome.stop, outcome.has_point, outcome.bound) == (Stop.CONVERGED, True, None)
    assert model.x.value == pytest.approx(3)


def test_mindtpy(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(casadi.__file__).parent), prepend=os.pathsep)
    for name in ("cbc", "ipopt"):
        Executable(name).rehash()
        if not Executable(name).available():
            pytest.skip(f"MindtPy needs the {name} executable on PATH")
    model = parabola(centre=3.3)
    model.n = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    model.cap = pyo.Constraint(expr=model.x <= model.n)
    model.cost.expr += model.n
    outcome = run_solver(model, "mindtpy", Budget(60), options={"mip_solver": "cbc"})
    assert (outcome.has_point, outcome.bound) == (True, None)
    assert pyo.value(model.cost) == pytest.approx(4.09)


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("mindtpy", {"mip_solver": "cplex"}, "needs the solver 'cplex'.* mip_solver"),
        ("mindtpy", {"mip_solver": "appsi_highs"}, "'ipopt'.* register_solvers"),
        ("multistart", {"solver": "conopt"}, "needs the solver 'conopt'"),
        ("gdpopt.loa", {}, "cannot drive gdpopt.loa"),
    ],
)
def test_what_a_solver_of_solvers_lacks_is_not_blamed_on_the_model(
    no_executables, monkeypatch, name, options, said
):
    # Pyomo remembers where it once found an executable.
    monkeypatch.setattr(Executable("ipopt"), "path", lambda: None)
    with pytest.raises(SolverError, match=said):
        run_solver(parabola(), name, Budget(60), options=options)
