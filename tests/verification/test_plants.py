"""No false verdict on random plants with series, switches, rules and constraints."""

import math

import numpy as np
import pytest
from random_plants import audit, random_plant
from reference import CASES
from reference_plants import Truth

import pyomo_switch as ps
from pyomo_switch._core import Steps, blend, keeps_constraints


def verdict_stands(seed, kind=None, time_limit=2):
    plant, rng = random_plant(seed, kind, most_runs=12), np.random.default_rng(seed)
    problem, least = ps.Problem(**plant), Truth(plant).optimum()
    steps, weight = Steps.of(problem), float(rng.choice([0.01, 1, 30]))
    found = ps.verify(problem, weight=weight, time_limit=time_limit)
    audit(plant, found.optimum, least, proved=False)
    if found.verdict == "refuted":
        u = np.hstack([found.witness.u, *found.witness.switches.values()])
        point = blend(steps, steps.start, u)
        assert keeps_constraints(steps, steps.start, point)
        assert point.objective(weight) == pytest.approx(found.witness.objective)
        assert point.objective(weight) < least
    if least == math.inf:
        assert found.verdict != "confirmed"
        return
    run = np.transpose(Truth(plant).run_of(found.optimum))
    best, room = steps.combinations.one_hot(steps.combinations.joined(run)), 2e-4 * abs(least)
    for share in rng.uniform(0, 1, 60) ** 2:
        u = (1 - share) * best + share * steps.combinations.random(steps.count, 0.2, rng)
        point = blend(steps, steps.start, u)
        if keeps_constraints(steps, steps.start, point):
            if found.relaxed_optimum.lower is not None:
                assert point.objective(weight) >= found.relaxed_optimum.lower - 1e-9
            if found.threshold.upper is not None:
                assert point.objective(found.threshold.upper) >= least - room - 1e-9


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["squares", "linear", "kinked"] * 2)))
def test_no_sampled_point_contradicts_the_verdict(seed, kind):
    verdict_stands(seed, kind)


@pytest.mark.parametrize("weight", [0.1, 1, 5.8])
def test_a_tight_bound_gives_no_witness(weight):
    found = ps.verify(ps.load(CASES / "faults/refuted-on-a-tight-bound.toml"), weight=weight)
    assert found.verdict == "confirmed"
    assert found.threshold.lower == 0


@pytest.mark.parametrize("place", [{}, {"at": "end"}, {"tolerance": 0}])
@pytest.mark.parametrize(("x0", "rate", "limit"), [(20, 1, 22), (-0.3, 0.1, 0), (0.1, 0.1, 0.3)])
def test_a_tight_constraint_gives_no_witness(place, x0, rate, limit):
    problem = ps.Problem(
        x0=[x0],
        horizon={"steps": 4, "dt": 1, "scheme": "euler"},
        modes=[{"rhs": [rate]}, {"rhs": [0]}],
        cost={"terminal": "(x1 - 30)^2"},
        constraints=[{"require": f"2*x1 <= 2*{limit}", **place}],
    )
    found = ps.verify(problem, weight=0.1)
    assert (found.verdict, found.threshold.lower) == ("confirmed", 0)
