"""The commands on problems with series, switches and constraints."""

import csv
import json
from pathlib import Path

import pytest

import pyomo_switch as ps
from pyomo_switch._errors import unknown_name

PRICES = "price\n3\n1\n2\n5\n5\n"
# One step of the pump, at the price of 1, reaches the end level. x[1] is 1 short, which costs 0.5.
TANK = """
states = ["level"]
x0 = [0]
modes = [{ rhs = ["level + 2*pump"] }]
series.price = { file = "day.csv" }
switches.pump = { initial = 0 }
switches."<b>=valve" = { values = [-1, 0.5], initial = -1, cost = 1 }
cost.stage = "price*pump"
constraints = [{ require = "level >= 1", soft = 0.5 }, { require = "level >= 2", at = "end" }]

[horizon]
steps = 3
discrete = true
start = 2024-03-31T01:00:00
unit = "h"
timezone = "Europe/Berlin"
"""


@pytest.fixture
def tank(here):
    Path("day.csv").write_text(PRICES)
    Path("tank.toml").write_text(TANK)


def rows_of(path):
    return list(csv.reader(Path(path).read_text().splitlines()))


def lines_of(summary):
    pairs = (line.partition("  ") for line in summary.splitlines())
    return {label: text.strip() for label, _, text in pairs}


def test_solve_shows_switches_and_what_was_broken(command, tank):
    lines = lines_of(command("solve tank.toml --method enumerate --csv plan.csv").out)
    assert (lines["cost"], lines["switch pump"]) == ("1.5", "0 1 0")
    assert lines["switch <b>=valve"] == "-1 -1 -1"
    assert lines["broken (soft)"] == (
        "constraints[1] (level >= 1): at x[1], by up to 1, at a cost of 0.5"
    )
    assert lines["found by"] == lines["bound proved by"] == "enumeration"
    assert not {"continuous cost", "schedule"} & set(lines)
    assert rows_of("plan.csv") == [
        ["step", "t", "mode", "level", "pump", "<b>=valve", "price", "date"],
        ["0", "0", "1", "0.0", "0", "-1", "3.0", "2024-03-31T01:00:00+01:00"],
        ["1", "1", "1", "0.0", "1", "-1", "1.0", "2024-03-31T03:00:00+02:00"],
        ["2", "2", "1", "2.0", "0", "-1", "2.0", "2024-03-31T04:00:00+02:00"],
        ["3", "3", "", "2.0", "", "", "", "2024-03-31T05:00:00+02:00"],
    ]


def test_a_users_name_wins_over_a_built_in_column(command, tank):
    Path("tank.toml").write_text(TANK.replace("pump", "date").replace("<b>=valve", "=mode"))
    command("solve tank.toml --method enumerate --csv plan.csv")
    assert rows_of("plan.csv")[0][4:] == ["date", "'=mode", "price", "date_"]


def test_verify_shows_switches(command, tank):
    done = command("verify tank.toml --time-limit 5 --plot theorem.svg")
    assert "switches" in Path("theorem.svg").read_text()
    assert "switch pump: 0 1 0" in done.out
    assert "constraints[1] (level >= 1)" in done.out


@pytest.mark.slow
def test_a_sound_plant_is_diagnosed_as_sound(command, tank):
    report = command("solve tank.toml --method enumerate --diagnose --json").json["diagnosis"]
    assert [part.split()[0] for part in report.split("\n\n")] == ["IDAES", "Structure", "Bound"]


def test_mpc_recovers_at_the_first_sample_if_asked(command, tank):
    Path("tank.toml").write_text(TANK.replace("x0 = [0]", "x0 = [-7]"))
    line = "mpc tank.toml --samples 3 --method enumerate --csv loop.csv"
    refused = command(line)
    assert (refused.status, "--recover" in refused.err) == (1, True)
    done = command(line, "--recover")
    assert (done.status, lines_of(done.out)["switch pump"]) == (0, "1 1 1")
    assert "least violation" in done.err
    assert "continuous" not in done.out
    assert [row[6] for row in rows_of("loop.csv")] == ["price", "3.0", "1.0", "2.0", ""]


@pytest.mark.parametrize("line", ["solve", "verify", "mpc --samples 1", "compare"])
def test_no_output_replaces_the_file_of_a_series(command, tank, here, monkeypatch, line):
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    done = command(line, "../tank.toml", "--csv", here / "day.csv")
    assert (done.status, (here / "day.csv").read_text()) == (2, PRICES)
    assert "input file" in done.err


@pytest.mark.slow
def test_compare_and_its_store_hold_switches_and_series(command, tank):
    (run,) = command("compare tank.toml --methods enumerate --store s --json").json["runs"]
    assert (run["switches"], run["switch_values"]["pump"]) == (2, [0, 1, 0])
    assert (run["broken"], run["found_by"]) == (["constraints[1]"], "enumeration")
    Path("day.csv").unlink()
    assert command("compare --store s --csv runs.csv --html page.html").status == 0
    row = dict(zip(*rows_of("runs.csv"), strict=True))
    assert (row["switches.pump"], row["switches.<b>=valve"]) == ("0|1|0", "'-1|-1|-1")
    page = Path("page.html").read_text()
    shown = ["<span>&lt;b&gt;=valve<", "<figcaption>price<", "level &gt;= 2", "2024-03-31 05:00"]
    assert [part for part in shown if part not in page] == []
    assert "nan" not in page.partition("<section>")[2]


def test_an_exported_model_gives_the_switches(command, tank):
    import pyscipopt

    assert "switch[name].u[step, value]" in command("export tank.toml m.gms").out
    facts = command("export tank.toml m.nl --json").json
    assert facts["switches"] == {"pump": [0, 1], "<b>=valve": [-1, 0.5]}
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem("m.nl")
    model.optimize()
    assert model.getObjVal() * facts["cost_scale"] == pytest.approx(1.5)
    values = {variable.name: model.getVal(variable) for variable in model.getVars()}
    assert [round(values[f"switch[pump].u[{step},1]"]) for step in range(3)] == [0, 1, 0]


@pytest.mark.parametrize(
    ("name", "optimum"), [("heat-pump", 3.11), ("four-pumps", 3880.24), ("inverter", 8.551146161)]
)
def test_a_bundled_plant_runs_by_itself(command, name, optimum):
    Path("mine.toml").write_text(command(f"models {name}").out)
    cost = command("solve mine.toml --gap 0.05 --json").json["cost"]
    assert optimum * (1 - 1e-9) <= cost <= optimum / 0.95
    problem = ps.load("mine.toml").replace(dt=ps.load(name).dt, steps=2)
    controller = ps.Controller(problem, "enumerate")
    controller.step(problem.x0, t=1000 * problem.dt)  # far beyond the first day of its series
    assert controller.status == "optimal"


@pytest.mark.parametrize(
    ("fields", "key", "cause", "remedy"),
    [
        ({"switches": {"p": {"served": 2}}}, "switches.p.served", "no initial", "give that too"),
        ({"switches": {"p": {"initial": 2}}}, "switches.p.initial", "found 2", "one of (0, 1)"),
        ({"switches": {"p": {"max_dwell": 1.5}}}, "switches.p.max_dwell", "1.5", "whole number"),
        ({"switches": {"p": {"cost": [[1, 2], [3, 0]]}}}, "switches.p.cost", "1.0", "diagonal"),
        ({"switches": {"p": {"mx_dwell": 2}}}, "switches.p", "'mx_dwell'", "mean 'max_dwell'"),
        ({"series": {"s": [1, 2]}}, "series.s", "ends with row 2", "repeat = true"),
        ({"series": {"s": "day.csv"}}, "series.s", "'day.csv'", "{ file ="),
        ({"series": {"s": {"file": "no.csv"}}}, "series.s", "no.csv", "No such file"),
        ({"constraints": [{"require": "x1 < 3"}]}, "constraints[1].require", "'<'", "<=, >="),
        ({"constraints": [{"soft": 1}]}, "constraints[1].require", "nothing", "a comparison"),
        ({"constraints": {"require": "x1 <= 3"}}, "constraints", "found {", "[[constraints]]"),
        (
            {"switches": {"p": {}}, "constraints": [{"require": "p <= 0", "at": "end"}]},
            *("constraints[1]", "a switch", "only states"),
        ),
        (
            {"horizon": {"steps": 3, "discrete": True, "scheme": "rk4"}},
            *("horizon.scheme", "discrete time", "leave it out"),
        ),
    ],
)
def test_a_message_gives_the_key_the_cause_and_the_remedy(command, fields, key, cause, remedy):
    plain = {"x0": [1], "horizon": {"steps": 3, "dt": 1}, "modes": [{"rhs": ["x1"]}]}
    Path("bad.json").write_text(json.dumps(plain | fields))
    done = command("solve bad.json")
    assert done.status == 2
    assert done.err.startswith(f"error: bad.json: {key}: ")
    assert cause in done.err
    assert remedy in done.err


@pytest.mark.parametrize(
    ("typed", "suggested"),
    [
        *((typed, "min_dwell") for typed in ("mindwell", "mn_dwell", "nin_dwell", "MIN_DWELL")),
        *((typed, "max_dwell") for typed in ("max_dwel", "mxa_dwell", "maximum_dwell")),
        *((typed, None) for typed in ("mix_dwell", "man_dwell")),  # one slip from either
        *((typed, None) for typed in ("min_switches", "mn_switches", "fewest_switches")),
        *((typed, None) for typed in ("final_mode", "terminal_mode", "outputs")),
        ("intial_mode", "initial_mode"),
    ],
)
def test_the_opposite_rule_is_never_suggested(typed, suggested):
    known = ["min_dwell", "max_dwell", "max_switches", "initial_mode", "inputs"]
    hint = unknown_name("key", typed, known).partition("Did you mean ")[2]
    assert hint == (f"{suggested!r}?" if suggested else "")
