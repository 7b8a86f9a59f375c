import os
import sys

import pyomo.environ as pyo
import pytest

import pyomo_switch as ps
from pyomo_switch._app.diagnose import diagnose


@pytest.mark.slow
def test_it_names_each_fault_and_leaves_the_caller_alone(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    model = pyo.ConcreteModel()
    model.level = pyo.Var(bounds=(-2, 2), initialize=-1)
    model.flow = pyo.Var(initialize=1e9)
    model.twice = pyo.Var(bounds=(0, 1), initialize=3)
    model.outflow = pyo.Constraint(rule=lambda m: m.flow == pyo.log(m.level))
    model.first = pyo.Constraint(expr=model.twice == 0.2)
    model.second = pyo.Constraint(expr=model.twice == 0.8)
    environment, had_idaes = dict(os.environ), "idaes" in sys.modules
    capfd.readouterr()
    sections = {part.split()[0]: part for part in diagnose(model).split("\n\n")}
    assert "outflow" in sections["Undefined"]
    assert "outflow" in sections["Possible"]
    assert "flow" in sections["Without"]
    assert "flow = 1e+09" in sections["Very"]
    assert "twice = 3" in sections["Outside"]
    assert "over-determined: second" in sections["Structure"]
    assert "cannot all hold" in sections["Bound"]
    assert (dict(os.environ), "idaes" in sys.modules) == (environment, had_idaes)
    assert (list(tmp_path.iterdir()), capfd.readouterr()) == ([], ("", ""))
    assert model.twice.bounds == (0, 1)


@pytest.mark.slow
def test_a_sound_model_has_no_faults():
    report = diagnose(ps.build_model(ps.load("two-mode"), "relaxed"))
    assert [part.split()[0] for part in report.split("\n\n")] == ["IDAES", "Structure", "Bound"]
    assert "no contradiction" in report
