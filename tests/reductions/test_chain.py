"""A feature that is a reduction works under every method; jumps and masks under every proof."""

import itertools
import math
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from reductions.rate_limit import RateLimit
from scipy.optimize import minimize

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Core, Steps, check
from pyomo_switch._core.continuous import ContinuousPlant
from pyomo_switch._engines.engine import Job, Settings
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods.catalogue import ENGINES
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.prepare import prepare, propose
from pyomo_switch._reductions import Chain, Reduction
from pyomo_switch._reductions.coarse import Coarse
from pyomo_switch._reductions.without import Without

DECAYS, PUSHES, DT = (0.2, 1.5), (1.0, 2.5), 0.4


def heater(scheme):
    return ps.Problem(
        x0=[0.0],
        horizon={"steps": 4, "dt": DT, "scheme": scheme},
        inputs={"v": (0, 2)},
        modes=[{"A": [[-a]], "B": [[b]]} for a, b in zip(DECAYS, PUSHES, strict=True)],
        cost={"stage": "(x1 - 1)^2 + 0.1*v^2", "terminal": "5*(x1 - 0.4)^2"},
    )


def least_cost_with_ramps(scheme, most):
    """Each schedule is a convex problem in the inputs."""

    def cost(inputs, schedule):
        x = total = 0.0
        for v, mode in zip(inputs, schedule, strict=True):
            a, b, total = DECAYS[mode], PUSHES[mode], total + (x - 1) ** 2 + 0.1 * v**2
            x += (b * v - a * x) * (DT if scheme == "euler" else (1 - math.exp(-a * DT)) / a)
        return total + 5 * (x - 0.4) ** 2

    ramps = [
        {"type": "ineq", "fun": lambda v, sign=sign: most - sign * np.diff(v, prepend=0.0)}
        for sign in (1, -1)
    ]
    return min(
        minimize(cost, np.zeros(4), (each,), bounds=[(0, 2)] * 4, constraints=ramps, tol=1e-12).fun
        for each in itertools.product(range(2), repeat=4)
    )


@pytest.mark.parametrize("scheme", ["euler", "exact"])
@pytest.mark.parametrize(
    "options", [Options(), Options("search"), Options("minlp", "scip"), Options("relaxed")]
)
def test_a_limit_on_a_rate_needs_no_change_to_any_method(options, scheme):
    steps, truth = Steps.of(heater(scheme)), least_cost_with_ramps(scheme, 0.3)
    assert truth > 1.1 * least_cost_with_ramps(scheme, 2.0)
    chain = Chain(steps, steps.start, RateLimit(0, 0.3, 0.0))
    proposal = propose(prepare(chain.steps, options), chain.start, Budget(60))
    plan = chain.back(proposal.plan)
    assert plan.states.shape == (5, 1)
    assert np.abs(np.diff(plan.inputs[:, 0], prepend=0.0)).max() <= 0.3 + 1e-8
    assert plan.cost == pytest.approx(truth, rel=1e-2 if options.method == "relaxed" else 2e-4)
    assert proposal.bound is None or proposal.bound <= truth * (1 + 1e-8)
    if options.method in ("auto", "minlp"):
        assert proposal.status(1e-4) == "optimal"


def with_jump_and_mask(seed):
    """Mode 1 begins each step with a jump, and x1 <= limit holds only where `on` is 1."""
    rng = np.random.default_rng(seed)
    on, slopes, pushes = rng.integers(2, size=9) * 1.0, rng.uniform(-1, 0.3, 2), [1.0, -0.6]
    limit, dt = rng.uniform(0.3, 0.7), 0.5
    given = {
        "x0": [0.1],
        "horizon": {"steps": 8, "dt": dt, "scheme": "euler"},
        "series": {"on": on},
    }
    problem = ps.Problem(
        modes=[{"rhs": [f"{a}*x1 + {b}"]} for a, b in zip(slopes, pushes, strict=True)],
        cost={"running": "(x1 - 1)^2", "stage": "0.3*x1^2"},
        constraints=[f"x1 <= {limit}"],
        **given,
    )
    core = Core.of(problem)
    jump = Core.of(ps.Problem(modes=[{"rhs": ["0.5*x1 - 0.2*on"]}], **given)).modes[0].dynamics
    core = replace(
        core,
        modes=(replace(core.modes[0], jump=jump), core.modes[1]),
        requirements=(replace(core.requirements[0], mask=0),),
    )

    def cost(schedule):
        x, total = 0.1, 0.0
        for k, mode in enumerate(schedule):
            total += 0.3 * x**2
            x = x if mode else 0.5 * x - 0.2 * on[k]
            total += dt * (x - 1) ** 2
            x += dt * (slopes[mode] * x + pushes[mode])
            if on[k + 1] and x > limit:
                return math.inf
        return total

    return core, min(map(cost, itertools.product(range(2), repeat=8)))


@pytest.mark.parametrize("name", ["every schedule", "merged states", "cost to go", "solver"])
@pytest.mark.parametrize("seed", range(4))
def test_every_kind_of_proof_honours_a_jump_and_a_mask(seed, name):
    core, truth = with_jump_and_mask(seed)
    steps = Steps(pickle.loads(pickle.dumps(core)))
    engine = ENGINES[name](Toolkit(steps, 1e9, 0), Settings())
    job = Job(steps.start, Budget(120), check(steps, steps.start, [1] * 8))
    assert engine.accepts(job)
    found = engine.run(job)
    assert found.plan.cost == pytest.approx(truth, rel=2e-4)
    assert truth * (1 - 3e-4) <= found.bound <= truth * (1 + 1e-9)


def test_a_chain_applies_those_that_accept_and_checks_on_the_problem_as_given():
    problem = ps.Problem(
        x0=[0],
        horizon={"steps": 12, "dt": 0.1},
        modes=[{"rhs": ["1"]}, {"rhs": ["-1"]}],
        bounds={"x1": (None, 0.5)},
    )
    steps = Steps.of(problem)
    chain = Chain(steps, steps.start, Without("bounds.x1"), Coarse(50), Coarse(4), Coarse(2))
    assert (chain.steps.count, chain.steps.bounded) == (2, False)
    down_and_up = chain.back(check(chain.steps, chain.start, [1, 0]))
    assert down_and_up.schedule.tolist() == [1] * 6 + [0] * 6
    assert check(chain.steps, chain.start, [0, 1]) is not None
    assert chain.back(check(chain.steps, chain.start, [0, 1])) is None


def test_the_continuous_plant_is_that_of_the_rewritten_core():
    @dataclass
    class Faster(Reduction):
        def apply(self, steps, start):
            mode = steps.core.modes[0]
            doubled = replace(mode.dynamics, matrix=2 * mode.dynamics.matrix)
            return replace(steps.core, modes=(replace(mode, dynamics=doubled),))

    steps = Steps.of(ps.Problem.linear([[[-1.0]]], [1.0], steps=2, dt=0.5, scheme="euler"))
    chain = Chain(steps, steps.start, Faster())
    states, _ = ContinuousPlant(chain.steps).run(
        chain.start, check(chain.steps, chain.start, [0, 0])
    )
    assert states[-1, 0] == pytest.approx(math.exp(-2))
