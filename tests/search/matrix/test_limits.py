"""Without a proof there is still a schedule, no false bound, and no harm to the process."""

import multiprocessing
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
from reference import EXPECTED, case
from search.matrix.random_problems import awkward, enumerated, matrix_search, plain, plant_of
from threadpoolctl import threadpool_info, threadpool_limits

from pyomo_switch._budget import Budget
from pyomo_switch._discretization import Steps, check
from pyomo_switch._search.matrix import exact, heuristics
from pyomo_switch._search.matrix.weights import _cost_and_slopes
from pyomo_switch._search.matrix.windows import sweep

pytestmark = pytest.mark.usefixtures("one_blas_thread")


class Polls(Budget):
    """Expires at a given poll, so that a search can be stopped at any point, repeatably."""

    def __init__(self, polls):
        super().__init__()
        self.left = polls

    @property
    def expired(self):
        self.left -= 1
        return self.left < 0


def run(problem, budget=None, memory=1e9):
    steps = Steps(problem)
    return matrix_search(steps, memory).run(steps.start, budget or Budget())


def cost_of_seed(seed):
    return run(plain(seed, 3, 2, 26)).plan.cost


@pytest.mark.parametrize("dense_work", [0, exact.DENSE_WORK])
def test_a_search_stopped_at_any_point_claims_nothing_false(monkeypatch, dense_work):
    monkeypatch.setattr(heuristics.Heuristics, "improve", lambda *_: None)
    monkeypatch.setattr(exact, "DENSE_WORK", dense_work)
    problem = plain(4, 3, 2, 14)
    steps = Steps(problem)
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
    monkeypatch.setattr(heuristics, "_PATIENCE_SECONDS", 0.01)
    found = run(case("egerstedt"))
    assert found.plan.states[1:, 1].min() >= 0.4 - 1e-9
    assert 0 < found.bound < 0.98  # the relaxed optimum is about 0.989
    assert "too many schedules" in found.note


@pytest.mark.parametrize("name", ["egerstedt", "two-mode-k40", "random-n4-m2-k40"])
def test_the_heuristics_come_close_to_the_best_known(name):
    steps = Steps(case(name))
    search = heuristics.Heuristics(plant_of(steps), steps.start, None, 1e9)
    with np.errstate(all="ignore"):
        assert all(islice(search.moves, 22))
    known = EXPECTED[name]
    assert search.plan.cost <= 1.001 * known.get("optimum", known.get("best_known"))


@pytest.mark.parametrize("seed", range(5000, 5028))
def test_every_move_copes_with_awkward_problems(seed):
    steps = Steps(awkward(seed, 300))
    search = heuristics.Heuristics(plant_of(steps), steps.start, None, 1e9)
    with np.errstate(all="ignore"):
        assert all(islice(search.moves, 14))
    cost = search.plan.cost if search.plan else np.inf
    assert cost == pytest.approx(enumerated(steps, steps.start), rel=1e-8, abs=1e-24)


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


@pytest.mark.parametrize("seed", range(4000, 4070))
def test_a_sweep_keeps_the_constraints_and_never_loses(seed):
    steps = Steps(awkward(seed, 5000))
    plant, start = plant_of(steps), steps.start
    constant = (
        check(steps, start, [mode] * steps.count) for mode in range(steps.combinations.count)
    )
    plan = next(filter(None, constant), None)
    if plan is None:
        plan = matrix_search(steps, 1e9).run(start, Budget()).plan
    if plan is None:
        assert enumerated(steps, start) == np.inf
        return

    def swept(length):
        given = (
            plan.schedule.tolist(),
            plant.path(plan.states),
            plant.automaton.state_at(start.held),
        )
        with np.errstate(all="ignore"):
            modes = sweep(plant, *given, length, lambda m: check(steps, start, m), Budget(), 1e9)
        return check(steps, start, modes).cost

    assert swept(3) <= plan.cost * (1 + 1e-9) + 1e-24
    assert swept(steps.count) == pytest.approx(enumerated(steps, start), rel=1e-8, abs=1e-24)


@pytest.mark.parametrize("seed", range(0, 70, 7))
def test_slopes_match_finite_differences(seed):
    steps = Steps(awkward(seed, 1000))
    plant, rng = plant_of(steps), np.random.default_rng(seed)
    z = plant.point(steps.start)
    weights, change = rng.dirichlet(np.ones(steps.combinations.count), (2, steps.count))
    change -= weights
    up, down = (_cost_and_slopes(plant, z, weights + h * change)[0] for h in (1e-5, -1e-5))
    slope = (_cost_and_slopes(plant, z, weights)[1] * change).sum()
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-8)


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


def test_kernels_compile_where_no_cache_can_be_written():
    from pyomo_switch._search.jit import kernel

    source = {}
    exec("def double(values): values[0] *= 2", source)  # no file, so nowhere for a cache
    values = np.ones(1)
    kernel("f8[::1]")(source["double"])(values)
    assert values[0] == 2


def test_small_problems_do_not_import_numba():
    script = """
import sys
import pyomo_switch as ps
problem = ps.Problem.linear([[[-3, 1], [1, 2]], [[1, -0.5], [-3, -5]]], [-3, 3], steps=20, dt=0.05)
assert ps.solve(problem, method="search").status == "optimal"
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
