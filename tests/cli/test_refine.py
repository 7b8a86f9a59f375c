import csv
import math
from pathlib import Path

import pytest

import pyomo_switch as ps

FILLING = """
states = ["level"]
x0 = [0]
horizon = { steps = 4, dt = 1 }
series = { price = [1, 2, 3, 4] }
switching = { max_switches = 1 }
modes = [{ name = "fill", rhs = ["1"], running = "price" }, { name = "rest", rhs = ["0"] }]
constraints = [{ require = "level >= 1.25", at = "end" }]
"""


@pytest.fixture
def filling(here):
    Path("filling.toml").write_text(FILLING)


def test_the_refined_run_is_printed_and_written(command, filling):
    done = command("solve filling.toml --refine --csv run.csv")
    lines = [" ".join(line.split()) for line in done.out.splitlines()]
    assert lines[1] == "cost 3"
    assert lines[-3:] == [
        "refined cost 1.5 (off the grid; a local optimum)",
        "refined schedule fill from 0 to 1.25",
        "rest from 1.25 to 4",
    ]
    rows = list(csv.DictReader(Path("run.csv").read_text().splitlines()))
    assert [row["mode"] for row in rows] == ["fill", "fill", "rest", "rest", "rest", ""]
    expected = {
        "step": [0, 1, 1, 2, 3, 4],
        "t": [0, 1, 1.25, 2, 3, 4],
        "level": [0, 1, 1.25, 1.25, 1.25, 1.25],
        "price": [1, 2, 2, 3, 4, math.nan],
    }
    for name, column in expected.items():
        assert [float(row[name] or "nan") for row in rows] == pytest.approx(column, nan_ok=True)


def test_json_has_the_refined_run_beside_the_grids(command, filling):
    facts = command("solve filling.toml --refine --json").json
    assert (facts["status"], facts["cost"]) == ("optimal", 3)
    assert facts["refined"]["modes"] == ["fill", "rest"]
    assert facts["refined"]["times"] == pytest.approx([0, 1.25, 4])
    assert command("solve filling.toml --json").json["refined"] is None


def test_the_plot_has_both_schedules(filling):
    grid, refined, level, _ = ps.solve(ps.load("filling.toml"), refine=True).plot("a.png").axes
    for axes, end in ((grid, 2), (refined, 1.25)):
        assert axes.collections[0].get_paths()[0].vertices[:, 0].max() == pytest.approx(end)
    assert level.lines[0].get_ydata().max() == pytest.approx(1.25)


def test_a_refusal_and_no_schedule(command):
    refused = command("solve four-pumps --refine")
    assert refused.status == 2
    assert "horizon.discrete: refine cannot take discrete time" in refused.err
    Path("none.toml").write_text(FILLING.replace("1.25", "5"))
    done = command("solve none.toml --refine --json")
    assert (done.status, done.json["refined"]) == (1, None)
