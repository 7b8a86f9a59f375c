"""Limits, Ctrl-C, crashes and clean-up. Solves that cannot end would hang these tests."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pyomo.environ as pyo
import pytest
from solvers.small_models import market_split, parabola, rosenbrock, switched

from pyomo_switch._budget import Budget, stop_on_ctrl_c
from pyomo_switch._processes import pool
from pyomo_switch._pyomo.solvers import Stop, run_solver
from pyomo_switch._pyomo.solvers.child_job import SERVER

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and fork")


def solver_processes():
    found = psutil.Process().children(recursive=True)
    return [p for p in found if p.status() != "zombie" and "solvers" in " ".join(p.cmdline())]


def gone(processes):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return eventually(lambda: not any(map(alive, processes)))


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def is_integer_point(model):
    return all(abs(u.value - round(u.value)) < 1e-5 for u in model.u.values()) and all(
        abs(pyo.value(row.body - row.upper)) < 1e-2 for row in model.rows.values()
    )


class UntilItHasAPoint(Budget):
    """Stands for the log, and calls `then` once that shows an incumbent."""

    patience = 60

    def __init__(self, then=None):
        super().__init__()
        self.log, self.then, self.seen = "", then, False

    def write(self, text):
        self.log += text
        self.look()

    def look(self):
        found = re.search(r"Integer solution of|primalbound|\n [A-Za-z] +\d+ +\d+ ", self.log)
        if not self.seen and (found or self.elapsed > self.patience):
            self.seen = True
            if self.then:
                self.then()

    @property
    def remaining(self):
        self.look()
        return 0.0 if self.seen and not self.then else super().remaining


def test_the_limit_returns_the_incumbent(milp_solver, monkeypatch):
    model, budget = market_split(linear=milp_solver == "highs"), UntilItHasAPoint()
    monkeypatch.setattr(sys, "stderr", budget)
    outcome = run_solver(model, milp_solver, budget, tee=True)
    assert (outcome.stop, outcome.has_point) == (Stop.LIMIT, True)
    assert is_integer_point(model)
    assert (
        run_solver(market_split(1, 3, linear=True), milp_solver, Budget(60)).stop is Stop.CONVERGED
    )


@posix
def test_ctrl_c_returns_the_incumbent_and_leaves_no_child(milp_solver, monkeypatch):
    model = market_split(linear=milp_solver == "highs")
    budget = UntilItHasAPoint(then=lambda: signal.raise_signal(signal.SIGINT))
    monkeypatch.setattr(sys, "stderr", budget)
    with stop_on_ctrl_c():
        outcome = run_solver(model, milp_solver, budget, tee=True)
    assert (outcome.stop, outcome.has_point) == (Stop.INTERRUPTED, True)
    assert is_integer_point(model)
    assert not solver_processes()


def test_ipopt_stops_with_its_last_iterate(no_executables, monkeypatch):
    class AfterSomeIterations(UntilItHasAPoint):
        def look(self):
            self.seen = "\n  20 " in self.log

    model, budget = rosenbrock(1500), AfterSomeIterations()
    before = pyo.value(model.cost)
    monkeypatch.setattr(sys, "stderr", budget)
    outcome = run_solver(model, "ipopt", budget, tee=True)
    assert (outcome.stop, outcome.has_point) == (Stop.LIMIT, True)
    assert 1 < pyo.value(model.cost) < before
    assert run_solver(parabola(), "ipopt", Budget(60)).stop is Stop.CONVERGED


def test_writing_the_model_stops_with_the_budget():
    class FewPolls(Budget):
        polls = 0

        @property
        def expired(self):
            self.polls += 1
            return self.polls > 5

    budget = FewPolls()
    outcome = run_solver(switched(50)[0], "scip", budget)
    assert (outcome.stop, outcome.has_point, budget.polls) == (Stop.LIMIT, False, 6)


@pytest.mark.slow
def test_a_solver_that_will_not_stop_is_killed(install, tmp_path):
    install(
        "couenne", f"open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid())); time.sleep(600)"
    )

    class OnceStarted(Budget):
        @property
        def expired(self):
            return (tmp_path / "pid").exists()

    outcome = run_solver(parabola(), "couenne", OnceStarted())
    assert (outcome.stop, outcome.has_point, outcome.bound) == (Stop.LIMIT, False, None)
    pid = int((tmp_path / "pid").read_text())
    assert gone([p for p in psutil.process_iter() if p.pid == pid])


@pytest.mark.parametrize(
    "body",
    [
        "print('last words', flush=True); os.abort()",
        "print('last words'); open('model.sol', 'w').write('ok\\n\\nOptions\\n3\\n1\\n')",
    ],
)
def test_an_executable_that_fails_is_an_outcome(install, body):
    install("bonmin", body)
    outcome = run_solver(parabola(), "bonmin", Budget(60))
    assert (outcome.stop, outcome.has_point) == (Stop.FAILED, False)
    assert "last words" in outcome.message


def test_bonmin_gets_a_second_try_with_plain_settings(install):
    answer = "bonmin: Optimal\n\nOptions\n3\n1\n1\n0\n0\n0\n1\n1\n1.5\nobjno 0 3\n"
    install(
        "bonmin",
        "if 'most-fractional' not in open('bonmin.opt').read(): os.abort()\n"
        f"open('model.sol', 'w').write({answer!r})",
    )
    model = parabola()
    assert (run_solver(model, "bonmin", Budget(60)).stop, model.x.value) == (Stop.CONVERGED, 1.5)


def test_a_child_that_dies_is_an_outcome_and_is_replaced(monkeypatch):
    budget = UntilItHasAPoint(then=lambda: [p.kill() for p in solver_processes()])
    monkeypatch.setattr(sys, "stderr", budget)
    outcome = run_solver(market_split(), "scip", budget, tee=True)
    assert outcome.stop is Stop.FAILED
    assert "scip crashed" in outcome.message
    assert run_solver(parabola(), "scip", Budget(60)).stop is Stop.CONVERGED
    waiting = pool._idle[SERVER][-1].process
    waiting.kill()
    waiting.wait()
    assert run_solver(parabola(), "scip", Budget(60)).stop is Stop.CONVERGED


def test_one_child_serves_many_solves():
    pool.close_idle()
    seen = set()
    for name in ("ipopt", "scip", "bonmin", "ipopt"):
        assert run_solver(parabola(), name, Budget(60)).stop is Stop.CONVERGED
        seen |= {process.pid for process in solver_processes()}
    assert len(seen) == 1


def test_no_noise_and_no_files(solver, capfd, tmp_path, monkeypatch):
    folder = tmp_path / "work"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    model = parabola() if solver == "ipopt" else switched(4)[0]
    run_solver(model, solver, Budget(60))
    assert capfd.readouterr() == ("", "")
    run_solver(model, solver, Budget(60), tee=True)
    out, err = capfd.readouterr()
    assert (out, len(err) > 100) == ("", True)
    assert not list(folder.iterdir())


def solved_centre(centre):
    model = parabola(centre)
    run_solver(model, "ipopt", Budget(60))
    return model.x.value


def test_threads_get_their_own_answers():
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(solved_centre, range(30))) == pytest.approx(range(30), abs=1e-6)
    pool.close_idle()


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_gets_its_own_child():
    assert solved_centre(1) == pytest.approx(1)
    if (fork := os.fork()) == 0:
        right = False
        try:
            right = all(abs(solved_centre(-n) + n) < 1e-6 for n in range(10))
        finally:
            os._exit(0 if right else 1)
    assert [solved_centre(n) for n in range(10)] == pytest.approx(range(10), abs=1e-6)
    assert os.waitpid(fork, 0)[1] == 0


def test_keyboard_interrupt_leaves_no_child(monkeypatch):
    def give_up():
        raise KeyboardInterrupt

    pool.close_idle()
    budget = UntilItHasAPoint(then=give_up)
    monkeypatch.setattr(sys, "stderr", budget)
    with pytest.raises(KeyboardInterrupt):
        run_solver(market_split(), "scip", budget, tee=True)
    assert not solver_processes()


def test_children_and_files_go_when_the_caller_is_killed(minlp_solver, tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text(
        f"import sys; sys.path.append({str(Path(__file__).parents[1])!r})\n"
        "from solvers.small_models import market_split\n"
        "from pyomo_switch._budget import Budget\n"
        "from pyomo_switch._pyomo.solvers import run_solver\n"
        f"run_solver(market_split(), {minlp_solver!r}, Budget(), tee=True)\n"
    )
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(
        [sys.executable, script], stderr=subprocess.PIPE, env=environment
    ) as caller:
        watchdog = threading.Timer(60, caller.kill)
        watchdog.start()
        caller.stderr.read(1)  # the solver is running
        descendants = psutil.Process(caller.pid).children(recursive=True)
        watchdog.cancel()
        caller.kill()
    assert descendants
    assert gone(descendants)
    assert not list(scratch.iterdir())
