"""Sweeps under kills and Ctrl-C, on real processes and a real cluster on the loopback."""

import json
import os
import runpy
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import pyomo_switch as ps
from pyomo_switch._app.comparison import cluster, processes

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
HARD = Path(__file__).parents[1] / "cases" / "random-n4-m2-k40.toml"
# Lambdas, and no __main__ guard.
SCRIPT = """
import sys
import numpy as np
import pyomo_switch as ps

rng = np.random.default_rng(0)
problems = [
    ps.Problem.linear([A, lambda x: B @ x], x0=[1, -1], steps=4, dt=0.2, scheme="euler")
    for A, B in rng.normal(size=(200, 2, 2, 2))
]
if "run" in sys.argv:
    ps.compare(problems, methods="enumerate", store="sweep", jobs=2)
"""


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    """The script, its 200 problems, and the schedules that plain `solve` gives."""
    (script := tmp_path_factory.mktemp("sweep") / "script.py").write_text(SCRIPT)
    problems = runpy.run_path(str(script))["problems"]
    schedules = [ps.solve(problem, "enumerate").schedule for problem in problems]
    assert len(set(map(tuple, schedules))) > 5
    return script, problems, schedules


def saved():
    return {path: path.stat().st_mtime_ns for path in Path("sweep").glob("run-*.json")}


@pytest.mark.slow
def test_local_processes(tiny):
    _, problems, schedules = tiny
    before = set(psutil.Process().children())
    assert list(ps.compare(problems, methods="enumerate", jobs=2).table.schedule) == schedules
    assert set(psutil.Process().children()) <= before


@pytest.mark.slow
def test_a_killed_sweep_resumes_with_nothing_lost_or_repeated(tiny, launch, wait_until, alive):
    script, problems, schedules = tiny
    process = launch(script, "run")
    wait_until(lambda: len(saved()) >= 20)
    process.suspend()
    children = process.children(recursive=True)
    process.kill()
    process.wait()
    assert len(children) == 2
    wait_until(lambda: not any(map(alive, children)))
    kept = saved()
    assert len(kept) < 200
    resumed = ps.compare(problems, methods="enumerate", store="sweep", jobs=1)
    assert list(resumed.table.schedule) == schedules
    assert len(saved()) == 200
    assert kept.items() <= saved().items()
    assert ps.compare(store="sweep").to_dict() == resumed.to_dict()
    run = json.loads(next(iter(kept)).read_text())
    assert (run["format"], run["options"]["seed"]) == (1, 0)
    assert run["versions"]["pyomo-switch"] == ps.__version__


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(tiny, here, wait_until, alive):
    distributed = pytest.importorskip("distributed")
    _, problems, schedules = tiny
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as dask,
        ThreadPoolExecutor(1) as thread,
    ):
        workers = [psutil.Process(nanny.pid) for nanny in dask.workers.values()]
        options = {"methods": "enumerate", "store": "sweep", "scheduler": dask.scheduler_address}
        sweep = thread.submit(ps.compare, problems, **options)
        wait_until(lambda: len(saved()) >= 20 or sweep.done())
        children = [child for worker in workers for child in worker.children()]
        next(worker for worker in workers if worker.children()).kill()
        assert len(saved()) < 200
        assert list(sweep.result().table.schedule) == schedules
        wait_until(lambda: not any(map(alive, children)))
    assert len(saved()) == 200


def test_a_forgotten_pool_ends_its_processes(monkeypatch, wait_until):
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 0.2)
    pool = processes.Pool(verbose=False)
    assert pool.run(b"no job")["status"] == "failed"
    wait_until(lambda: pool._all[0].process.returncode is not None)


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    for malformed in ("", "tcp://127.0.0.1", "odd://127.0.0.1:1"):
        with pytest.raises(ps.InputError, match="expected an address"):
            ps.compare("two-mode", scheduler=malformed)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ps.SolverError, match="no Dask scheduler answered"):
            ps.compare("two-mode", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.slow
def test_a_crash_is_a_row_and_ctrl_c_keeps_what_has_ended(launch, wait_until, alive, here):
    (here / "tmp").mkdir()
    flags = (
        "--methods minlp --solvers scip --time-limit 300 --steps 40 --jobs 1 --store sweep --json"
    )
    Path("easy.toml").write_text("x0 = [1]\nhorizon = { steps = 1, dt = 0.01 }\nmodes = [-1]")
    line = ["-m", "pyomo_switch", "compare", HARD, "easy.toml", "three-mode", *flags.split()]
    process = launch(*line, env=os.environ | {"TMPDIR": str(here / "tmp")})
    (worker,) = wait_until(process.children)
    worker.kill()
    wait_until(lambda: len(saved()) == 2 and any(Path("tmp").glob("*/model.nl")))
    children = process.children(recursive=True)
    process.send_signal(signal.SIGINT)
    runs = json.loads(process.communicate()[0])["runs"]
    assert [run["status"] for run in runs] == ["failed", "optimal", "interrupted"]
    assert "crashed" in runs[0]["message"]
    assert (process.returncode, len(saved())) == (130, 2)
    wait_until(lambda: not any(map(alive, children)))
    assert not os.listdir("tmp")
