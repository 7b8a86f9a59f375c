"""The heuristics of the matrix search, each with no proof to help it."""

from itertools import islice

import numpy as np
import pytest
from engines.exact.matrix.random_problems import awkward, enumerated, matrix_search, plant_of
from reference import EXPECTED, case

from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, check
from pyomo_switch._engines.exact.matrix.heuristics import MatrixHeuristics
from pyomo_switch._engines.exact.matrix.heuristics.relaxed_weights import _cost_and_slopes
from pyomo_switch._engines.exact.matrix.heuristics.window_search import improve_windows

pytestmark = pytest.mark.usefixtures("one_blas_thread")


@pytest.mark.parametrize("name", ["egerstedt", "two-mode-k40", "random-n4-m2-k40"])
def test_the_heuristics_come_close_to_the_best_known(name):
    steps = Steps.of(case(name))
    search = MatrixHeuristics(plant_of(steps), steps.start, None, 1e9)
    with np.errstate(all="ignore"):
        assert all(islice(search.moves, 22))
    known = EXPECTED[name]
    assert search.plan.cost <= 1.001 * known.get("optimum", known.get("best_known"))


@pytest.mark.parametrize("seed", range(5000, 5028))
def test_every_move_copes_with_awkward_problems(seed):
    steps = Steps.of(awkward(seed, 300))
    search = MatrixHeuristics(plant_of(steps), steps.start, None, 1e9)
    with np.errstate(all="ignore"):
        assert all(islice(search.moves, 14))
    cost = search.plan.cost if search.plan else np.inf
    assert cost == pytest.approx(enumerated(steps, steps.start), rel=1e-8, abs=1e-24)


@pytest.mark.parametrize("seed", range(4000, 4070))
def test_a_sweep_keeps_the_constraints_and_never_loses(seed):
    steps = Steps.of(awkward(seed, 5000))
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
            modes = improve_windows(
                plant, *given, length, lambda m: check(steps, start, m), Budget(), 1e9
            )
        return check(steps, start, modes).cost

    assert swept(3) <= plan.cost * (1 + 1e-9) + 1e-24
    assert swept(steps.count) == pytest.approx(enumerated(steps, start), rel=1e-8, abs=1e-24)


@pytest.mark.parametrize("seed", range(0, 70, 7))
def test_slopes_match_finite_differences(seed):
    steps = Steps.of(awkward(seed, 1000))
    plant, rng = plant_of(steps), np.random.default_rng(seed)
    z = plant.point(steps.start)
    weights, change = rng.dirichlet(np.ones(steps.combinations.count), (2, steps.count))
    change -= weights
    up, down = (_cost_and_slopes(plant, z, weights + h * change)[0] for h in (1e-5, -1e-5))
    slope = (_cost_and_slopes(plant, z, weights)[1] * change).sum()
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-8)
