"""Every relaxed point whose nearest schedule keeps the rules is a plan of the reduced problem."""

import numpy as np
import pytest
from random_plants import random_plant

import pyomo_switch as ps
from pyomo_switch._core import Steps, blend, check, keeps_constraints
from pyomo_switch._core.checker import keeps_rules
from pyomo_switch._reductions import Chain
from pyomo_switch._reductions.nearest_vertex import NearestVertex


def points_that_map(seed):
    """For each feasible point tried, by how much its plan costs less, if changes are free."""
    steps, rng = (
        Steps.of(ps.Problem(**random_plant(seed, inputs=seed % 2))),
        np.random.default_rng(0),
    )
    chain, combinations, losses = (
        Chain(steps, steps.start, NearestVertex(0.7)),
        steps.combinations,
        [],
    )
    for _ in range(25 * (chain.steps is not steps)):
        u = combinations.random(steps.count, rng.choice([0.05, 1]), rng)
        u[rng.random(steps.count) < 0.4] = u[0]
        point = blend(steps, steps.start, u, rng.uniform(-1, 1, (steps.count, steps.inputs)))
        schedule = combinations.nearest(point.u)
        if keeps_constraints(steps, steps.start, point) and keeps_rules(
            steps, steps.start, schedule
        ):
            others = [
                [np.roll(row, -row.argmax())[1:] for row in part]
                for part in combinations.split(point.u)
            ]
            inputs = np.hstack([point.inputs, *others])
            assert NearestVertex.shares(steps, schedule, inputs) == pytest.approx(point.u)
            plan = check(chain.steps, chain.start, schedule, inputs)
            assert plan.states == pytest.approx(point.states)
            assert plan.cost <= point.objective(0.7) + 1e-12
            losses += [point.objective(0.7) - plan.cost] * (not steps.priced)
    return losses


@pytest.mark.slow
def test_a_relaxed_point_is_a_plan_at_no_higher_cost():
    losses = [loss for seed in range(60) for loss in points_that_map(seed)]
    assert len(losses) > 50
    assert max(losses) < 1e-6
