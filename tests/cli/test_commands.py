import csv
import json
import os
import re
import signal
import stat
import sys
import time
from pathlib import Path

import pytest

import pyomo_switch as ps
from pyomo_switch._app.cli import console
from pyomo_switch._budget import progress
from pyomo_switch._output import write_whole

CASES = Path(__file__).parents[1] / "cases"
OPTIMUM = 0.02281420379
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals, pipes or links")
ODD_NAMES = """
states = ["=1+1", "mode"]
x0 = [-3, 3]
horizon = { steps = 10, dt = 0.1, scheme = "euler" }
modes = [
    { name = "[red]@θ", A = [[-3, 1], [1, 2]] },
    { name = "-x;=:smile:", A = [[1, -0.5], [-3, -5]] },
]
"""


def test_solve(command):
    done = command("solve two-mode --method enumerate")
    assert done.status == 0
    assert "optimal" in done.out
    assert str(OPTIMUM) in done.out
    assert "1 1 1 1 2 1 2 2 2 2" in done.out
    assert "warning: On the continuous plant" in done.err
    assert "warning" not in done.out


def test_overrides(command):
    facts = command("solve two-mode --scheme EXACT --method enumerate --json").json
    assert facts["cost"] == pytest.approx(0.2393370571)
    facts = command("solve two-mode --steps 3 --dt 0.2 --method enumerate --json").json
    expected = ps.solve(ps.load("two-mode").replace(steps=3, dt=0.2), "enumerate")
    assert (len(facts["schedule"]), facts["cost"]) == (3, expected.cost)


def test_relaxation_flags_and_a_verbose_solver(command):
    line = "solve two-mode --method relaxed --penalty soav --weight 2 --json"
    assert command(line).status == 2
    done = command(line, "--force-penalty", "--verbose", "--solver-option", "max_iter=2")
    assert (done.json["relaxation"]["penalty"], done.json["relaxation"]["weight"]) == ("soav", 2)
    assert "Maximum Number of Iterations" in done.err


def test_a_failed_solve_is_diagnosed(command, monkeypatch):
    def fail(*_, **__):
        raise ps.SolverError("ipopt failed")

    monkeypatch.setattr("pyomo_switch._app.diagnose.diagnose", lambda model: f"About {model.name}.")
    assert command("solve two-mode --diagnose --json").json["diagnosis"] == "About minlp."
    monkeypatch.setitem(vars(ps), "solve", fail)
    done = command("solve two-mode --method relaxed --diagnose")
    assert (done.status, done.err) == (3, "About relaxed.\nerror: ipopt failed\n")


def test_verify(command):
    done = command("verify two-mode --csv best.csv")
    assert done.status == 0
    for part in ("one-hot optimum", "relaxed, global", "Ipopt", "confirmed", "threshold"):
        assert part in done.out
    assert len(Path("best.csv").read_text().splitlines()) == 12
    facts = command("verify two-mode --weight 0.1 --time-limit 4 --json --plot theorem.svg").json
    assert facts["verdict"] == "refuted"
    assert "weight 0.1: refuted" in Path("theorem.svg").read_text()
    assert facts["witness"]["objective"] < facts["optimum"]["cost"]


def test_mpc(command):
    facts = command("mpc two-mode --samples 4 --plant model --json --csv run.csv").json
    assert [len(facts[key]) for key in ("schedule", "states", "step_seconds")] == [4, 5, 4]
    assert "4 optimal" in command("mpc two-mode --samples 4").out


def test_listings(command):
    solvers = {each["name"]: each for each in command("solvers --json").json["solvers"]}
    assert solvers["scip"]["available"]
    assert "PySCIPOpt" in command("solvers").out
    assert "two-mode" in [each["name"] for each in command("models --json").json["models"]]
    assert "lotka" in command("models").out
    for flags, name in (("", "mine.toml"), ("--json", "mine.json")):
        Path(name).write_text(command(f"models two-mode {flags}").out)
        assert ps.load(name).x0.tolist() == [-3, 3]
    assert command("--version").out == f"pyomo-switch {ps.__version__}\n"


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("solve nothing.toml", 2, "no such file"),
        ("solve", 2, "PROBLEM"),
        ("solv two-mode", 2, "solv"),
        ("solve two-mode --wait 1", 2, "--wait"),
        ("solve two-mode --steps 0", 2, "steps"),
        ("solve two-mode --time-limit nan", 2, "time_limit"),
        ("solve two-mode --solver-option tol", 2, "KEY=VALUE"),
        ("solve two-mode --method minlp --solver no-such-solver", 3, "no-such-solver"),
        ("mpc two-mode", 2, "--samples"),
        ("models two", 2, "unknown model"),
        ("export two-mode a.lp", 2, ".nl, .gms"),
        ("compare", 2, "at least one problem"),
        ("compare two-mode --weights 0,5", 2, "decimal mark"),
    ],
)
def test_errors(command, line, status, message):
    done = command(line, "--json")
    assert done.status == status
    assert message in done.json["error"]
    assert message in done.err


def test_no_schedule(command):
    case = CASES / "three-mode-infeasible.toml"
    done = command("solve --json --csv a.csv --plot a.png", case)
    assert (done.status, done.json["status"], os.listdir()) == (1, "infeasible", [])
    assert "a.csv was not written" in done.err
    assert "infeasible" in command("solve", case).out
    assert command("mpc --samples 2", case).status == 1


@pytest.mark.parametrize(
    ("error", "status"), [(KeyError("a test's own fault"), 3), (KeyboardInterrupt(), 130)]
)
def test_anything_else_is_a_message(command, monkeypatch, error, status):
    def solve(*_, **__):
        print("noise from a library")
        raise error

    monkeypatch.setitem(vars(ps), "solve", solve)
    done = command("solve two-mode --json")
    assert (done.status, list(done.json)) == (status, ["error"])


def test_progress_is_shown_on_long_work_only(command, monkeypatch):
    assert command("solve two-mode --scheme exact --method enumerate").err == ""
    real = ps.solve

    def slowly(*arguments, **options):
        progress.info("%d%% done", 40)
        time.sleep(0.3)
        return real(*arguments, **options)

    monkeypatch.setitem(vars(ps), "solve", slowly)
    monkeypatch.setattr(console, "_LINE_SECONDS", 0.02)
    assert "s] 40% done\n" in command("solve two-mode --method enumerate --json").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--csv nowhere/a.csv", "no folder"),
        ("--csv .", "a folder"),
        ("--csv mine.json", "the input file"),
        ("--csv plant.mat", "for inputs"),
        ("--plot a.docx", ".png"),
        ("--plot a.png --csv ./a.png", "two outputs"),
        (f"--csv {'a' * 300}.csv", "cannot write"),
    ],
)
def test_a_bad_output_is_found_before_the_solve(command, monkeypatch, flags, message):
    Path("mine.json").write_text(command("models two-mode --json").out)
    monkeypatch.setitem(vars(ps), "solve", lambda *_, **__: pytest.fail("it solved"))
    done = command(f"solve mine.json {flags}")
    assert (done.status, os.listdir()) == (2, ["mine.json"])
    assert message in done.err


def test_a_full_disk_keeps_the_old_file_and_the_answer(command, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("a.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    done = command("solve two-mode --method enumerate --csv a.csv --json")
    assert (done.status, os.listdir(), Path("a.csv").read_text()) == (2, ["a.csv"], "old")
    assert done.json["cost"] == pytest.approx(OPTIMUM)
    assert "No space" in done.json["error"]


@posix
def test_links_and_permissions_survive(here):
    Path("real").touch(0o600)
    Path("link").symlink_to("real")
    write_whole("link", b"new")
    assert Path("link").is_symlink()
    assert (Path("real").read_text(), stat.S_IMODE(os.stat("real").st_mode)) == ("new", 0o600)


def test_names_stay_text(command):
    Path("odd.toml").write_text(ODD_NAMES, "utf-8")
    done = command("solve odd.toml --method enumerate --csv a.csv")
    assert re.search(r"\[red]@θ +from 0 +to 0.4\n +-x;=:smile: +from 0.4 to 0.5", done.out)
    rows = list(csv.reader(Path("a.csv").read_text("utf-8-sig").splitlines()))
    assert rows[0] == ["step", "t", "mode_", "'=1+1", "mode"]
    assert rows[1] == ["0", "0", "[red]@θ", "-3.0", "3.0"]
    assert rows[5][2] == "'-x;'=:smile:"
    assert sum(float(cell) ** 2 for cell in rows[-1][3:]) == pytest.approx(OPTIMUM)
    assert "\x1b" not in command("solve", "\x1b[2J.toml").err


def two_rates(steps, cost, horizon=""):
    modes = '[[modes]]\nname = "on"\nrhs = ["1"]\n[[modes]]\nname = "off"\nrhs = ["-1"]\n'
    text = f"x0 = [0]\n[horizon]\nsteps = {steps}\ndt = 0.5\n{horizon}\n{modes}[cost]\n{cost}\n"
    Path("rates.toml").write_text(text)


def test_a_long_schedule_is_printed_as_runs_with_their_times(command):
    two_rates(40, 'running = "-x1"\nterminal = "12*x1"')  # a rise at t pays 20 - t, and costs 12
    lines = [" ".join(line.split()) for line in command("solve rates.toml").out.splitlines()]
    assert lines[4:6] == ["schedule on from 0 to 8", "off from 8 to 20"]
    two_rates(40, 'running = "-x1"\nterminal = "12*x1"', 'start = 2026-03-01T20:00:00\nunit = "h"')
    assert "off  from 2026-03-02 04:00 to 2026-03-02 16:00" in command("solve rates.toml").out
    back = 'start = 2026-10-24T20:00:00\nunit = "h"\ntimezone = "Europe/Berlin"'
    two_rates(40, 'running = "-x1"\nterminal = "12*x1"', back)
    assert (
        "from 2026-10-24 20:00+02:00 to 2026-10-25 03:00+01:00" in command("solve rates.toml").out
    )


def test_very_many_runs_are_cut_short(command):
    two_rates(60, 'stage = "(x1 - 0.25)^2"\nterminal = "(x1 - 0.25)^2"')
    out = command("solve rates.toml").out
    assert "and 31 more runs (see --json)" in out
    assert len(out.splitlines()) < 40


@pytest.mark.parametrize("name", ["", "solve", "verify", "mpc", "compare", "export", "models"])
def test_help_shows_no_type_after_a_flag(command, name):
    out = command(f"{name} --help").out
    assert "--help" in out
    assert "<bool>" not in out.lower()


def test_an_exported_nl_file_solves_to_the_optimum(command):
    import pyscipopt

    facts = command("export two-mode --formulation minlp m.nl --json").json
    assert facts["files"] == ["m.nl", "m.col", "m.row"]
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem("m.nl")
    model.optimize()
    assert model.getObjVal() * facts["cost_scale"] == pytest.approx(OPTIMUM, rel=1e-3)
    values = {variable.name: model.getVal(variable) for variable in model.getVars()}
    assert [round(values[f"u[{step},'2']"]) for step in range(10)] == [0, 0, 0, 0, 1, 0, 1, 1, 1, 1]


def test_gams_names_are_legal_and_distinct(command):
    text = ODD_NAMES.replace("[red]@θ", "a θ").replace("-x;=:smile:", "A+é")
    Path("odd.toml").write_text(text, "utf-8")
    assert "penalty) /" in command("export odd.toml --formulation relaxed --weight 2 m.gms").out
    assert "(cost + 2.0 * penalty)" in Path("m.gms").read_text("ascii")
    command("export odd.toml m.gms")
    declared = Path("m.gms").read_text("ascii").split("BINARY VARIABLES")[1].split(";")[0]
    assert len(set(declared.lower().split())) == 20
    assert all(name.isidentifier() for name in declared.split())


def test_help_imports_nothing_heavy(launch):
    program = (
        "import sys; from pyomo_switch._app.cli import main\n"
        "assert main(['--help']) == main(['compare', '--help']) == main(['models']) == 0\n"
        "sys.exit(' '.join({'pyomo', 'numba', 'numpy', 'idaes'} & set(sys.modules)) or 0)"
    )
    out, err = launch("-c", program).communicate()
    assert (err, b"--scheduler" in out) == (b"", True)


@posix
@pytest.mark.slow
def test_closed_pipes_and_ascii_consoles(here, launch):
    Path("odd.toml").write_text(ODD_NAMES, "utf-8")
    line = ["-m", "pyomo_switch", "solve", "odd.toml", "--method", "enumerate"]
    plain = launch(*line, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    deaf = launch(*line, "--csv", "a.csv")
    deaf.stdout.close()
    deaf.stderr.close()
    assert rb"[red]@\u03b8" in plain.communicate()[0]
    assert (plain.returncode, deaf.wait(), Path("a.csv").exists()) == (0, 0, True)


@posix
@pytest.mark.slow
def test_ctrl_c_gives_the_best_so_far_and_leaves_no_child(launch, alive):
    flags = ["--method", "minlp", "--solver", "scip", "--time-limit", "300", "--json", "--verbose"]
    process = launch("-m", "pyomo_switch", "solve", CASES / "random-n4-m2-k40.toml", *flags)
    next(line for line in process.stderr if line[:1] != b"[")  # the solver's log has begun
    children = process.children(recursive=True)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate()
    assert (process.returncode, len(json.loads(out)["schedule"])) == (130, 40)
    assert b"Interrupted" in err
    assert children
    assert not any(map(alive, children))
