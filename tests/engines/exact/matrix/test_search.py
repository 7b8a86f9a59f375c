"""Without a proof there is still a schedule, no false bound, and no harm to the process."""

import multiprocessing
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest
from engines.budgets import Polls
from engines.exact.matrix.random_problems import enumerated, matrix_search, plain
from reference import case
from threadpoolctl import threadpool_info, threadpool_limits

from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps
from pyomo_switch._engines.exact.matrix.heuristics import MatrixHeuristics
from pyomo_switch._engines.exact.matrix.tuning import TUNING

pytestmark = pytest.mark.usefixtures("one_blas_thread")


def run(problem, budget=None, memory=1e9):
    steps = Steps.of(problem)
    return matrix_search(steps, memory).run(steps.start, budget or Budget())


def cost_of_seed(seed):
    return run(plain(seed, 3, 2, 26)).plan.cost


@pytest.mark.parametrize("dense_work", [0, TUNING.dense_work])
def test_a_search_stopped_at_any_point_claims_nothing_false(monkeypatch, dense_work):
    monkeypatch.setattr(MatrixHeuristics, "improve", lambda *_: None)
    monkeypatch.setitem(vars(TUNING), "dense_work", dense_work)
    problem = plain(4, 3, 2, 14)
    steps = Steps.of(problem)
    optimum = enumerated(steps, steps.start)
    answers = [run(problem, Polls(polls)) for polls in range(40)]
    assert answers[0].note
    assert answers[-1].bound == pytest.approx(optimum, rel=1e-4)
    for found in answers:
        assert found.bound is None or found.bound <= optimum
        assert found.note or found.plan.cost == pytest.approx(optimum)


def test_there_is_a_schedule_even_with_no_time():
    found = run(plain(0, 4, 2, 60), Budget(0))
    assert len(found.plan.schedule) == 60
    assert found.bound is None


def test_a_hopeless_proof_is_given_up_without_a_time_limit(monkeypatch):
    monkeypatch.setitem(vars(TUNING), "patience_seconds", 0.01)
    found = run(case("egerstedt"))
    assert found.plan.states[1:, 1].min() >= 0.4 - 1e-9
    assert 0 < found.bound < 0.98  # the relaxed optimum is about 0.989
    assert "too many schedules" in found.note


def test_little_memory_gives_the_same_optimum():
    problem, limit = plain(0, 4, 2, 30), 6e6
    roomy = run(problem)
    tracemalloc.start()
    try:
        cramped = run(problem, memory=limit)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < limit
    assert cramped.bound == pytest.approx(roomy.bound)


def test_searches_in_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(cost_of_seed, range(3))) == [cost_of_seed(seed) for seed in range(3)]


def test_the_threads_of_blas_are_left_as_they_were():
    cost_of_seed(0)
    with threadpool_limits(2):
        before = threadpool_info()
        cost_of_seed(0)
        assert threadpool_info() == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_can_search():
    expected = cost_of_seed(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(cost_of_seed, (0,)).get(timeout=120) == expected


@pytest.mark.slow
def test_small_problems_do_not_import_numba():
    script = """
import sys
import pyomo_switch as ps
problem = ps.Problem.linear([[[-3, 1], [1, 2]], [[1, -0.5], [-3, -5]]], [-3, 3], steps=20, dt=0.05)
assert ps.solve(problem, method="search").status == "optimal"
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
