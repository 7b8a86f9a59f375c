"""Each part of a plan is solved exactly, and part after part leads to the optimum."""

import itertools

import numpy as np
import pytest
from reference import CASES

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, best, check
from pyomo_switch._engines.engine import Job, Settings
from pyomo_switch._engines.heuristic.cell_search import CellSearch
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods.catalogue import ENGINES


def engine_for(name, problem, seed=0):
    steps = Steps.of(problem)
    return steps, ENGINES[name](Toolkit(steps, 1e9, seed), Settings())


def tank(seed):
    rng = np.random.default_rng(seed)
    return ps.Problem(
        x0=[2],
        horizon={"steps": 10, "discrete": True},
        series={"price": rng.uniform(1, 3, 10), "use": rng.uniform(0.2, 0.9, 10)},
        switches={"big": {"cost": 0.2}, "small": {"min_dwell": 2}},
        modes=[{"rhs": ["0.9*x1 + 1.5*big + 0.7*small - use"]}],
        cost={"stage": "price*(2*big + small)"},
        constraints=["x1 >= 1"],
    )


@pytest.mark.parametrize("name", ["windows", "solver windows"])
@pytest.mark.parametrize("seed", range(3))
def test_a_part_is_solved_exactly_and_the_rest_stays(name, seed):
    steps, engine = engine_for(name, tank(seed))
    plan, free = check(steps, steps.start, [3] * 10), np.zeros((10, 3), dtype=bool)
    free[[1, 2, 6, 7]] = True
    every = []
    for part in itertools.product(range(4), repeat=4):
        schedule = plan.schedule.copy()
        schedule[[1, 2, 6, 7]] = part
        every.append(check(steps, steps.start, schedule))
    engine.get_ready(Job(steps.start, Budget(60), plan))
    found, solved = engine.solve(steps.start, plan, free, Budget(60))
    assert solved
    assert found.cost == pytest.approx(best(*every).cost, rel=1e-4)
    assert found.cost < plan.cost


@pytest.mark.slow
def test_corridors_lead_from_a_poor_plan_to_the_optimum():
    """The train must stop within 2 m of a mark. The optimum is from dynamic programming."""
    steps, engine = engine_for("windows", ps.load(CASES / "hard/metro.toml"))
    plan = ENGINES["repair"](engine.kit, Settings()).run(Job(steps.start, Budget())).plan
    assert plan.cost > 1.5 * 161.2736353
    engine.get_ready(Job(steps.start, Budget(1.5), plan))
    for _ in range(8):
        plan = engine.through_a_corridor(steps.start, plan, Budget())
    assert plan.cost <= 1.02 * 161.2736353


@pytest.mark.parametrize(("name", "least"), [("water-main", 37.37328411), ("polder", 77.70727534)])
def test_sweeps_move_inputs_onto_equalities_and_limits_that_vary(name, least):
    """The references are from dynamic programming, and from SCIP on a model written by hand."""
    steps = Steps.of(ps.load(CASES / f"hard/{name}.toml"))
    plan = CellSearch(Toolkit(steps, 1e9, 0), steps.start, Budget(), None).glance()
    assert least * (1 - 1e-6) <= plan.cost <= 1.02 * least
