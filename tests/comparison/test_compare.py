import csv
import datetime
import json
import shutil
import zoneinfo
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import pyomo_switch as ps
from pyomo_switch._app.comparison.grid import plan_runs
from pyomo_switch._app.reports.profiles import ratios

OPTIMUM = 0.02281420379
NAME = "=<script>alert(1)</script>"
STORED = Path(__file__).with_name("sweep-format-1")
NO_AXES = dict.fromkeys(["methods", "solvers", "weights", "penalties", "roundings"])


def plan(problem, options=(), **axes):
    return plan_runs({"p": problem}, NO_AXES | axes, dict(options))


@pytest.fixture(scope="module")
def compared():
    two = ps.load("two-mode")
    modes = [ps.Mode(A=mode.A, name=f'"><img src={mode.name}>') for mode in two.modes]
    return ps.compare(
        {NAME: two.replace(modes=modes, states=["<b>", "{{ 1 }}"], bounds={"<b>": (-4, None)})},
        methods=["enumerate", "minlp", "relaxed"],
        solvers=["no-such-solver", "ipopt"],
        weights=[0, 1],
        jobs=1,
    )


@pytest.mark.slow
def test_the_table(compared):
    table = compared.table.set_index("label")
    assert list(table.index) == [
        "enumerate",
        "minlp no-such-solver",
        "relaxed ipopt, weight 0",
        "relaxed ipopt, weight 1",
    ]
    exact, missing, _, local = (row for _, row in table.iterrows())
    assert (exact.status, exact.switches, exact.excess) == ("optimal", 3, 0)
    assert exact.cost == pytest.approx(OPTIMUM)
    assert (missing.status, np.isnan(missing.cost)) == ("missing", True)
    assert "no-such-solver" in missing.message
    assert np.isnan(local.lower_bound)  # its gap comes from the other run's proof
    assert local.gap == pytest.approx(1 - OPTIMUM / local.cost, abs=1e-8)
    assert local.excess == pytest.approx(local.cost / OPTIMUM - 1, abs=1e-8)
    assert "enumerate" in repr(compared)
    assert "<script" not in compared._repr_html_()


def test_csv(compared, here):
    compared.to_csv("a.csv")
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert (rows[0]["problem"], rows[1]["cost"]) == (f"'{NAME}", "")
    assert float(rows[0]["cost"]) == compared.table.cost[0]
    assert len(rows[0]["schedule"].split("|")) == 10


def test_the_report_is_self_contained_and_names_stay_text(compared, here):
    compared.to_html("a.html")
    tags, texts, page = [], [], HTMLParser()
    page.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    page.handle_data = texts.append
    page.feed(Path("a.html").read_text("utf-8"))
    names = [tag for tag, _ in tags]
    assert "script" not in names
    assert [each["src"][:5] for _, each in tags if {"src", "href"} & set(each)] == ["data:"] * 2
    dashed = ["stroke-dasharray" in each for tag, each in tags if tag == "polyline"]
    assert (dashed.count(False), dashed.count(True)) == (3 * 2, 1)  # trajectories, and the bound
    assert {NAME, "<b>", "{{ 1 }}", "missing"} <= set(texts)


def test_profiles():
    cells = [("p", "a", 0, 4.0), ("p", "b", 0, 2.0), ("q", "a", 0, 5.0), ("q", "b", 0.5, 1.0)]
    keys = ("problem", "label", "excess", "seconds")
    rows = [dict(zip(keys, row, strict=True)) for row in [*cells, ("q", "c", None, None)]]
    assert ratios(rows) == ({"a": [1, 1], "b": [1, 1.5]}, {"a": [2, 1], "b": [1]})


def test_each_option_goes_to_the_methods_that_take_it():
    axes = {"solvers": ["Bonmin", "scip", "ipopt"], "penalties": ["lp", "mcp"]}
    runs = plan(
        ps.load("two-mode"),
        {"starts": 2},
        methods=["search", "minlp", "relaxed", "minlp:couenne"],
        **axes,
    )
    keys = ("method", "solver", "penalty", "starts")
    assert [tuple(map(run.about["options"].get, keys)) for run in runs] == [
        ("search", None, None, None),
        ("minlp", "bonmin", None, 2),
        ("minlp", "scip", None, None),
        *[("relaxed", solver, psi, 2) for solver in ("scip", "ipopt") for psi in ("lp", "mcp")],
        ("minlp", "couenne", None, None),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "search", "weights": [1]}, "only for the method relaxed"),
        ({"methods": "minlp", "solvers": "ipopt"}, "serves none"),
        ({"methods": "minlp:scip", "starts": 2}, "starts: only for"),
        ({"methods": "auto:scip"}, "does not serve"),
        ({"method": "auto"}, "methods="),
        ({"weights": [1, -1]}, "weight"),
        ({"timelimit": 1}, "time_limit"),
        ({"jobs": 0}, "jobs"),
        ({"store": __file__}, "cannot make the folder"),
    ],
)
def test_bad_options_are_found_before_any_run(options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.compare("two-mode", **options)


def test_keys_follow_the_content():
    def key(rate=1, options=(), **changes):
        problem = ps.Problem.linear([lambda x: rate * x**2, [[1]]], x0=[1], steps=2, dt=0.5)
        return plan(problem.replace(**changes), options, methods="relaxed")[0].key

    assert key() == key(duration=1) == key(scheme="rk4") == key(options={"verbose": True})
    different = [
        *(key(), key(rate=2), key(x0=[2]), key(steps=3), key(substeps=2), key(weight=1)),
        *(key(bounds={"x1": (0, 9)}), key(switching={"min_dwell": 2}), key(cost={"stage": 1})),
        *(key(penalty=lambda u: u * (1 - u)), key(penalty=lambda u: 2 * u * (1 - u))),
        *(key(options={"seed": 1}), key(options={"time_limit": 1})),
    ]
    assert len(set(different)) == len(different)


def test_keys_follow_every_field_of_format_2():
    def key(mode=(), switch=(), constraint=(), **changes):
        fields = {
            "modes": [{"rhs": ["p + s"], **dict(mode)}, {"rhs": ["-x1"]}],
            "series": {"s": [1, 2]},
            "switches": {"p": {"initial": 0, "min_dwell": 2, **dict(switch)}},
            "constraints": [{"require": "x1 <= 9", **dict(constraint)}],
            "switching": {"initial_mode": "1"},
        }
        problem = ps.Problem(x0=[1], horizon={"steps": 2, "dt": 1}, **fields).replace(**changes)
        return plan(problem, methods="search")[0].key

    def each(argument, **options):
        return [key(**{argument: {name: v}}) for name, values in options.items() for v in values]

    matrices = [[[0, 1], [0, 0]], [[0, 0], [1, 0]]]
    tables = [{"values": [1, 2], **more} for more in ({"every": 2}, {"repeat": True})]
    winter = datetime.datetime(2024, 3, 31, tzinfo=zoneinfo.ZoneInfo("Europe/Berlin"))
    different = [
        *(key(), key(discrete=True)),
        *(key(unit="h", start=start) for start in (None, winter, str(winter))),
        *each("series", s=[[1, 3], 1, *tables]),
        *each("mode", running=["s", "p"], stage=["s"], max_dwell=[1]),
        *each("switch", values=[[0, 2], [1, 0]], initial=[1], served=[0, 1], cost=[1, *matrices]),
        *each("switch", min_dwell=[[2, 1]], max_dwell=[3], max_switches=[0], forbidden=[[[0, 1]]]),
        *each("constraint", at=["end"], mode=["1", "2"], soft=[0, 1], tolerance=[0, 1]),
        *each("constraint", require=["x1 <= 8", lambda x: x[0] <= 9, lambda x: x[0] == 9]),
        *each("constraint", require=[lambda x, s: x[0] <= s, lambda x, p: x[0] <= p]),
        *each("cost", switch=[1, *matrices]),
        *(key(switching={"initial_mode": "1", rule: 3}) for rule in ("served", "max_dwell")),
    ]
    assert len(set(different)) == len(different)
    assert key() == key(series={"s": np.array([1.0, 2.0])}) == key(switch={"served": 2})


def test_a_sweep_of_format_1_opens_and_resumes(command):
    """Never regenerate the folder: it stands for those that users have."""
    shutil.copytree(STORED, "old")
    before = {path: path.read_bytes() for path in Path("old").iterdir()}
    shown = command("compare --store old --json --html a.html --csv a.csv")
    assert [run["label"] for run in shown.json["runs"]] == ["enumerate", "relaxed ipopt"]
    assert shown.json["runs"][0]["cost"] == pytest.approx(OPTIMUM)
    assert "relaxed ipopt" in Path("a.html").read_text()
    resumed = command("compare two-mode --methods enumerate,relaxed --store old --json")
    assert (resumed.status, resumed.json) == (0, shown.json)
    assert {path: path.read_bytes() for path in Path("old").iterdir()} == before
    assert "0.0228142" in command("compare --store old").out


def rewrite(change):
    shutil.copytree(STORED, "old")
    for path in Path("old").iterdir():
        run = json.loads(path.read_text())
        change(run)
        path.write_text(json.dumps(run))


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda run: run.update(format=2), "upgrade"), (lambda run: run.pop("result"), "delete it")],
)
def test_later_and_damaged_runs_are_refused(here, change, message):
    rewrite(change)
    with pytest.raises(ps.InputError, match=message):
        ps.compare(store="old")


def test_a_bound_that_a_schedule_contradicts_is_not_used(here):
    rewrite(lambda run: run["options"].get("solver") and run["result"].update(lower_bound=0.1))
    _, local = ps.compare(store="old").to_dict()["runs"]
    assert local["gap"] == pytest.approx(1 - OPTIMUM / local["cost"])
    assert "contradicts" in local["message"]


@pytest.mark.slow
def test_dca_is_not_taken_for_a_missing_solver():
    (row,) = ps.compare("two-mode", methods="relaxed:dca", starts=1, jobs=1).to_dict()["runs"]
    assert (row["label"], row["status"]) == ("relaxed dca", "feasible")
