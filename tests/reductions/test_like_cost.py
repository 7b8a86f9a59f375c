"""A fitted quadratic leads the matrix search to the optimum of another terminal cost."""

import numpy as np
import pytest
from reference import CASES

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, check
from pyomo_switch._engines.engine import Job, Settings
from pyomo_switch._engines.exact.engines import CostToGo
from pyomo_switch._engines.heuristic.engines import LikeCostSearch
from pyomo_switch._engines.toolkit import Toolkit


@pytest.mark.parametrize("shape", ["abs({})", "sqrt({})", "log(1 + {})", "{} - 5"])
@pytest.mark.parametrize("seed", range(3))
def test_a_surrogate_finds_the_optimum_of_any_rising_function_of_a_quadratic(seed, shape):
    rng, square = np.random.default_rng(seed), "x1^2 + 9*(x2 - x1)^2 + (x3 - 1)^2"
    modes = [{"A": 1.3 * rng.normal(size=(3, 3)), "b": rng.normal(size=3)} for _ in range(2)]
    problem = ps.Problem(x0=rng.normal(size=3), horizon={"steps": 14, "dt": 0.4}, modes=modes)
    problem = problem.replace(cost={"terminal": shape.format(square)})
    steps = Steps.of(problem)
    kit, first = Toolkit(steps, 1e9, 0), check(steps, steps.start, [0] * 14)
    engine, job = LikeCostSearch(kit, Settings()), Job(steps.start, Budget(), first)
    assert engine.accepts(job)
    found = engine.run(job).plan
    assert found.cost == pytest.approx(ps.solve(problem, "enumerate").cost)


@pytest.mark.slow
def test_the_searches_find_the_rare_good_schedule_of_an_unstable_plant(monkeypatch):
    # This bound comes last, takes seconds, and could find the schedule if the heuristics did not.
    monkeypatch.setattr(CostToGo, "accepts", lambda *_: False)
    problem = ps.load(CASES / "faults/gives-up-early.toml")
    assert ps.solve(problem, "search").cost == pytest.approx(0.021246524)
