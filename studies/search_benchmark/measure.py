"""Timed runs, for the search in this process and for its peers in single-threaded workers."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from unittest import mock

import numpy as np
import psutil

import pyomo_switch as ps
from pyomo_switch._pyomo.solvers import list_solvers

PEERS = {
    "enumeration": {"method": "enumerate"},
    "Bonmin": {"method": "minlp", "solver": "bonmin"},
    "Couenne": {"method": "minlp", "solver": "couenne"},
    "SCIP": {"method": "minlp", "solver": "scip"},
    "relaxation": {"method": "relaxed"},
    "relaxation, sum-up rounding": {"method": "relaxed", "weight": 0, "rounding": "sur"},
}
WORKERS = 2
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


@dataclass(frozen=True)
class Run:
    status: str  # a status of `solve`, or "missing" or "failed"
    cost: float | None
    seconds: float

    @property
    def proved(self):
        return self.status in ("optimal", "infeasible")


def random_problem(seed, states, modes, steps, dt=0.1):
    """Drawn as the random reference cases were: most modes are unstable, some mixtures are not."""
    rng = np.random.default_rng(seed)
    matrices = 3 / states**0.5 * rng.normal(size=(modes, states, states)) - 0.8 * np.eye(states)
    return ps.Problem.linear(list(matrices), 2 * rng.normal(size=states), steps=steps, dt=dt)


def timed(problem, limit, **options):
    began = time.perf_counter()
    try:
        result = ps.solve(problem, time_limit=limit, **options)
    except ps.SolverError:
        return Run("failed", None, time.perf_counter() - began)
    return Run(result.status.value, result.cost, time.perf_counter() - began)


def search(problem, limit, repeats=1):
    """The run of median time."""
    runs = [timed(problem, limit, method="search") for _ in range(repeats)]
    return sorted(runs, key=lambda run: run.seconds)[repeats // 2]


def search_with_memory(problem, limit):
    """A run, and the most that the whole process held meanwhile, in GB."""
    process, done, peak = psutil.Process(), threading.Event(), [0]

    def watch():
        while not done.wait(0.02):
            peak[0] = max(peak[0], process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        return search(problem, limit), max(peak[0], process.memory_info().rss) / 1e9
    finally:
        done.set()
        watcher.join()


def _warm_up():
    """So that no peer is charged for its imports."""
    for options in PEERS.values():
        timed(random_problem(0, 2, 2, 3), 20, **options)


def _run_peer(job):
    problem, name, limit = job
    missing = {solver.name for solver in list_solvers() if not solver.available}
    if PEERS[name].get("solver") in missing:
        return Run("missing", None, 0.0)
    return timed(problem, limit, **PEERS[name])


class Peers:
    """They run only while the search does not, and no more of them than it has threads."""

    def __init__(self):
        self._pool = ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn"), _warm_up)

    def run(self, jobs):
        """{key: (problem, peer, limit)} gives {key: Run}."""
        with mock.patch.dict(os.environ, _ONE_THREAD):  # workers start on demand
            return dict(zip(jobs, self._pool.map(_run_peer, jobs.values()), strict=True))

    def close(self):
        self._pool.shutdown(cancel_futures=True)
