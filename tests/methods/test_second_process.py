"""The two halves of `auto` share what they find, stop each other, and leave nothing behind."""

import json
import signal
import sys

import psutil
import pytest
from reference import CASES, case

import pyomo_switch as ps
from pyomo_switch._engines import policy
from pyomo_switch._engines.engine import Engine
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.policy import Lineup
from pyomo_switch._engines.portfolio import Turn
from pyomo_switch._methods import catalogue, second_process
from pyomo_switch._processes import pool

EXPECTED = json.loads((CASES / "hard/expected.json").read_text())
SMALL, HARD = case("two-mode"), case("random-n4-m2-k40")
LONG = 600  # seconds; the tests end at a proof


@pytest.fixture
def line_up(monkeypatch):
    """`work` is an engine of this process that gets its job."""

    def use(opening=(), here=(), beside=(), work=None):
        engine = type("Own", (Engine,), {"name": "own", "run": lambda _, job: work(job)})
        monkeypatch.setitem(catalogue.ENGINES, "own", engine)
        lineup = Lineup(*(tuple(map(Turn, names)) for names in (opening, here, beside)))
        monkeypatch.setattr(policy, "LINEUPS", dict.fromkeys(policy.Kind, lineup))

    return use


def halves(parent=None):
    found = psutil.Process(parent).children()
    return [p for p in found if p.status() != "zombie" and "second_process" in str(p.cmdline())]


@pytest.mark.slow
def test_a_proof_from_the_child_ends_the_work_here(line_up, wait_until):
    line_up(
        here=["own"],
        beside=["solver"],
        work=lambda job: Found(wait_until(lambda: job.budget.expired) and None),
    )
    result = ps.solve(SMALL, time_limit=LONG)
    assert (result.status, result.proved_by, result.solver) == ("optimal", "scip", "scip")
    assert result.cost == pytest.approx(ps.solve(SMALL, "enumerate").cost, rel=1e-4)


@pytest.mark.slow
def test_a_proof_here_stops_the_child_which_then_serves_again(line_up, wait_until):
    pool.close_idle()
    wait_until(lambda: pool.close_idle() or not halves())
    line_up(beside=["every schedule"])
    assert ps.solve(SMALL, time_limit=LONG).status == "optimal"
    wait_until(lambda: pool.has_idle(second_process.__name__))
    first = halves()
    line_up(here=["matrix search"], beside=["every schedule"])
    assert ps.solve(case("three-mode-k24"), time_limit=LONG).proved_by == "matrix search"
    wait_until(lambda: pool.has_idle(second_process.__name__))
    assert halves() == first


@pytest.mark.slow
def test_the_child_starts_from_the_plan_here_and_hands_back_a_better_one(line_up):
    line_up(opening=["first plan"])
    first = ps.solve(problem := case("three-mode-k14")).cost
    line_up(opening=["first plan"], beside=["descent"])  # which takes no job without a plan
    result = ps.solve(problem, time_limit=LONG)
    assert (result.found_by, result.cost < first / 2) == ("descent", True)


def test_a_crash_of_the_child_is_told_and_the_plan_stays(line_up, wait_until):
    def kill(_job):
        for child in wait_until(halves):
            child.kill()
        return Found(None)

    line_up(["first plan"], ["own"], ["every schedule"], kill)
    result = ps.solve(HARD, time_limit=LONG)
    assert result.status == "feasible"
    assert any("second process crashed" in note for note in result.warnings)


def test_an_error_in_the_child_is_not_hidden(line_up):
    line_up(["first plan"], beside=["own"])  # the child knows no such engine
    with pytest.warns(RuntimeWarning, match="second process failed with KeyError"):
        assert ps.solve(HARD, time_limit=LONG).status == "feasible"


@pytest.mark.slow
def test_verbose_shows_the_log_of_the_solver_in_the_child(line_up, capsys):
    line_up(beside=["solver"])
    assert ps.solve(SMALL, time_limit=LONG, verbose=True).status == "optimal"
    assert "SCIP Status" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM], ids=["ctrl-c", "killed"])
@pytest.mark.slow
def test_no_process_outlives_the_command(how, launch, wait_until, alive):
    command = launch(
        "-m",
        "pyomo_switch",
        "solve",
        CASES / "hard/water-main.toml",
        "--time-limit",
        LONG,
        "--json",
    )
    family = wait_until(
        lambda: [
            p for half in halves(command.pid) for p in (half, *half.children()) if half.children()
        ]
    )
    command.send_signal(how)
    out, err = command.communicate()
    wait_until(lambda: not any(map(alive, family)))
    assert b"Traceback" not in err
    if how == signal.SIGINT:
        assert json.loads(out)["cost"] <= 1.02 * EXPECTED["water-main"]["best_known"]


@pytest.mark.parametrize("name", ["polder", "walls", "therapy", "inverter-lc"])
@pytest.mark.slow
def test_auto_proves_the_hard_cases(name):
    result = ps.solve(ps.load(CASES / f"hard/{name}.toml"), time_limit=LONG)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(EXPECTED[name]["optimum"], rel=1e-4)
    assert result.lower_bound <= EXPECTED[name]["optimum"] * (1 + 1e-6)
