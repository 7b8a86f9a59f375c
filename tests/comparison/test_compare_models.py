"""`compare` on users' own Pyomo models."""

import csv
import io
import threading
import weakref

import pyomo.environ as pyo
import pytest
from pyomo.common.config import ConfigValue
from pyomo.common.fileutils import import_file
from pyomo.gdp import Disjunction

import pyomo_switch as ps
from pyomo_switch._app.comparison.grid import plan_runs
from pyomo_switch._app.comparison.rows import tabulate
from pyomo_switch._app.reports.comparison import named_problems

NO_AXES = dict.fromkeys(["methods", "solvers", "weights", "penalties", "roundings"])
FILE = """
import pyomo.environ as pyo

def room(model):
    return 3 * model.u[0] + 2 * model.u[1] + 2 * model.u[2] <= 4

model = pyo.ConcreteModel("<b>sack")
model.u = pyo.Var(range(3), domain=pyo.Binary)
model.room = pyo.Constraint(rule=room)
model.gain = pyo.Objective(rule=lambda m: 5 * m.u[0] + 3 * m.u[1] + 3 * m.u[2], sense=pyo.maximize)
"""


def either_side():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 9), initialize=2)
    model.settings = ConfigValue(default=[1], domain=list)  # as on each block of IDAES
    model.metadata = {"units": pyo.units, "owner": weakref.ref(model)}
    model.aim = pyo.Param(initialize=4, mutable=True)
    model.choice = Disjunction(rule=lambda m: [[m.x <= 1], [m.x >= 5]])
    model.miss = pyo.Expression(expr=model.x - model.aim)
    model.cost = pyo.Objective(expr=model.miss**2)
    return model


def printed(model):
    model.pprint(text := io.StringIO())
    return text.getvalue()


def plan(model, options=(), **axes):
    return plan_runs({"m": model}, NO_AXES | axes, dict(options))


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    (folder / "sack_model.py").write_text(FILE)
    models = [import_file(folder / "sack_model.py").model, either_side()]
    before = list(map(printed, models))
    axes = {"methods": ["minlp:scip", "relaxed", "search"], "store": folder / "store"}
    compared = ps.compare([*models, "two-mode"], **axes, jobs=1, time_limit=20, starts=2)
    assert list(map(printed, models)) == before
    return compared, models, axes


@pytest.mark.slow
def test_rows_are_in_each_model_s_own_sense(swept):
    table = swept[0].table.set_index(["problem", "label"])
    sack, side = table.loc["<b>sack", "minlp scip"], table.loc["problem 2", "minlp scip"]
    assert (sack.status, sack.sense, sack.cost) == ("optimal", "maximize", pytest.approx(6))
    assert 6 <= sack.upper_bound < 6.001
    assert (side.status, side.sense, side.cost) == ("optimal", "minimize", pytest.approx(1, 1e-4))
    assert 0.999 < side.lower_bound <= 1
    relaxed = table.loc["<b>sack", "relaxed ipopt"]
    assert relaxed.gap == pytest.approx((sack.upper_bound - relaxed.cost) / relaxed.cost)
    assert table.loc["problem 2", "search"].status == "refused"
    assert table.loc["two-mode", "search"].steps == ps.load("two-mode").steps


def test_the_store_the_sheet_and_the_page(swept, tmp_path, monkeypatch):
    compared, models, axes = swept
    monkeypatch.setattr("pyomo_switch._app.comparison.sweep._started", None)  # nothing is run again
    again = ps.compare([*models, "two-mode"], **axes, time_limit=20, starts=2)
    stored = ps.compare(store=axes["store"])
    assert again.to_dict() == stored.to_dict() == compared.to_dict()
    stored.to_csv(tmp_path / "runs.csv")
    first = next(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert (first["sense"], first["steps"], float(first["upper_bound"]) >= 6) == (
        "maximize",
        "",
        True,
    )
    stored.to_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<h2>&lt;b&gt;sack</h2>" in page
    assert all(text in page for text in ("to maximise", "upper bound", "lower bound", "<polyline"))


def test_the_greatest_objective_is_best_when_maximising():
    def saved(cost, bound):
        problem = {"name": "m", "content": "c", "kind": "model", "sense": "maximize"}
        result = {"cost": cost, "lower_bound": None, "upper_bound": bound}
        rest = {"status": "feasible", "message": "", "options": {"method": "minlp"}}
        return {"problem": problem, "result": result} | rest

    worse, best, false = tabulate([saved(8, 20), saved(10, 12), saved(5, 9)])
    assert [(row["excess"], row["gap"]) for row in (worse, best)] == [(0.2, 0.5), (0, 0.2)]
    assert ["contradicts" in row["message"] for row in (worse, best, false)] == [False, False, True]


EDITS = {
    "parameter": lambda m: m.aim.set_value(4 + 1e-12),
    "start": lambda m: m.x.set_value(3),
    "bound": lambda m: m.x.setub(8),
    "fixing": lambda m: m.x.fix(),
    "domain": lambda m: setattr(m.x, "domain", pyo.Integers),
    "sense": lambda m: m.cost.set_sense(pyo.maximize),
    "expression": lambda m: m.miss.set_value(m.x + m.aim),
    "disjunct": lambda m: m.choice.disjuncts[0].constraint[1].set_value(m.x <= 2),
    "deactivating": lambda m: m.choice.disjuncts[0].deactivate(),
    "logic": lambda m: m.add_component(
        "rule", pyo.LogicalConstraint(expr=~m.choice.disjuncts[0].indicator_var)
    ),
    "suffix": lambda m: (m.add_component("BigM", pyo.Suffix()), m.BigM.set_value(m, 50)),
}


@pytest.mark.parametrize("edit", EDITS)
def test_a_run_is_recognised_by_the_model_s_content(edit):
    model, key = either_side(), plan(either_side())[0].key
    model.name = "renamed"
    assert plan(model)[0].key == key
    EDITS[edit](model)
    assert plan(model)[0].key != key


def test_weights_and_penalties_make_runs_of_their_own():
    penalties = ["quadratic", lambda u: u * (1 - u), lambda u: 2 * u * (1 - u)]
    runs = plan(either_side(), methods=["relaxed"], weights=[1, "auto"], penalties=penalties)
    assert len({run.key for run in runs}) == 6


def test_names():
    named, twin, other = (pyo.ConcreteModel(name) for name in ("a", "b", "b"))
    assert list(named_problems(named)) == ["a"]
    assert list(named_problems([named, twin, other])) == ["a", "problem 2", "problem 3"]


def test_what_cannot_run_is_refused_before_any_run():
    with pytest.raises(ps.InputError, match="create_instance"):
        ps.compare(pyo.AbstractModel())
    with pytest.raises(ps.InputError, match="Did you mean 'time_limit'"):
        ps.compare(either_side(), timelimit=1)
    with pytest.raises(ps.InputError, match="starts: on a Pyomo model"):
        ps.compare(either_side(), methods="auto", starts=3)
    model = either_side()
    model.lock = threading.Lock()
    with pytest.raises(ps.InputError, match="mine: the model cannot be sent"):
        ps.compare({"mine": model})
