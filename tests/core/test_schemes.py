import itertools
import math

import numpy as np
import pytest
from reference import EXPECTED, case, indices, linear_step
from scipy.integrate import quad

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, blend, check
from pyomo_switch._core.enclosure import enclose
from pyomo_switch._core.intervals import Interval, Intervals
from pyomo_switch._problem.formula import FUNCTIONS

ORDERS = {"euler": 1, "rk4": 4, "radau": 5}


def run(mode, x0, **options):
    return ps.solve(ps.Problem.linear([mode], x0, **options), "enumerate")


@pytest.mark.parametrize("name", sorted(set(EXPECTED) - {"switched-lqr", "three-mode-infeasible"}))
def test_reference_schedules_have_their_reference_cost(name):
    expected, steps = EXPECTED[name], Steps.of(case(name))
    plan = check(steps, steps.start, indices(expected["schedule"]))
    assert plan.cost == pytest.approx(expected.get("optimum") or expected["best_known"], rel=1e-9)


@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize(
    ("mode", "state"),
    [
        (ps.Mode(A=[[-2]], b=[1]), lambda t: 0.5 + 0.5 * math.exp(-2 * t)),
        (ps.Mode(rhs="x1*(1 + t)"), lambda t: math.exp(t + t * t / 2)),
    ],
    ids=["matrix", "time-varying"],
)
def test_each_scheme_shows_its_order_in_state_and_running_cost(scheme, mode, state):
    exact = np.array([state(1), quad(lambda t: state(t) ** 2, 0, 1, epsabs=1e-14)[0]])
    errors = []
    for steps in (16, 32):
        result = run(mode, [1], steps=steps, duration=1, scheme=scheme, cost={"running": [[1]]})
        errors.append(np.abs([result.states[-1, 0], result.cost] - exact))
        assert result.continuous_cost == pytest.approx(exact[1], rel=1e-8)
    assert np.log2(errors[0] / errors[1]) == pytest.approx([ORDERS[scheme]] * 2, abs=0.35)


@pytest.mark.parametrize("scheme", ORDERS)
def test_substeps_are_finer_steps(scheme):
    options = {"duration": 1, "scheme": scheme, "cost": {"running": "x1^4 + t"}}
    for mode in (ps.Mode(rhs="t - x1^2"), ps.Mode(A=[[-1]], b=[3])):
        coarse, fine = (
            run(mode, [1], steps=2, substeps=3, **options),
            run(mode, [1], steps=6, **options),
        )
        assert coarse.cost == pytest.approx(fine.cost, rel=1e-11)


@pytest.mark.parametrize("rate", [-1e7, -50.0, -1.0, 3.0])
@pytest.mark.parametrize(("running", "power"), [([[1]], 2), ("x1^4", 4), ("x1", 1)])
def test_exact_integrates_the_running_cost_however_stiff(rate, running, power):
    result = run([[rate]], [1], steps=2, duration=1, cost={"running": running})
    assert result.cost == pytest.approx(math.expm1(power * rate) / (power * rate), rel=1e-9)


def test_radau_follows_a_stiff_plant_on_which_rk4_overflows():
    mode, options = ps.Mode(rhs="-1e5*(x1^3 - 8)"), {"steps": 20, "dt": 0.1}
    assert run(mode, [1], scheme="radau", **options).states[-1, 0] == pytest.approx(2)
    assert run(mode, [1], scheme="rk4", **options).status == "infeasible"


def test_radau_solves_robertsons_reactions():
    rhs = ["-0.04*x1 + 1e4*x2*x3", "0.04*x1 - 1e4*x2*x3 - 3e7*x2^2", "3e7*x2^2"]
    result = run(
        ps.Mode(rhs=rhs), [1, 0, 0], steps=40, dt=1, scheme="radau", cost={"terminal": "x1"}
    )
    assert result.cost == pytest.approx(result.continuous_cost, rel=1e-5)
    assert result.states[-1] == pytest.approx([0.7158271, 9.185535e-6, 0.2841637], rel=1e-5)


def test_an_implicit_step_that_was_not_solved_is_no_proof_of_infeasibility():
    result = run(ps.Mode(rhs="1 + x1^2"), [1], steps=1, dt=5, scheme="radau")
    assert result.status == "unknown"
    assert "radau" in result.warnings[0]


@pytest.mark.parametrize("scheme", [*ORDERS, "exact"])
def test_fractional_steps_are_means_of_the_closed_forms(scheme):
    rng = np.random.default_rng(1)
    matrices, x, u = rng.normal(size=(3, 2, 2)), rng.normal(size=2), rng.dirichlet([1] * 3, 4)
    steps = Steps.of(ps.Problem.linear(matrices, x, steps=4, dt=0.3, scheme=scheme))
    for row in u:
        x = sum(
            share * linear_step(A, 0.3, scheme) @ x for share, A in zip(row, matrices, strict=True)
        )
    point = blend(steps, steps.start, u)
    assert point.cost == pytest.approx(x @ x, rel=1e-12)
    assert point.penalty == pytest.approx(0.3 * (u * (1 - u)).sum())


@pytest.mark.parametrize("name", ["three-mode", "switched-lqr", "lotka", "random-n4-m2-k16"])
def test_the_enclosure_holds_one_hot_and_fractional_trajectories(name):
    problem = case(name)
    steps, rng = Steps.of(problem.replace(steps=14, dt=problem.dt)), np.random.default_rng(0)
    box = enclose(steps, steps.start, Budget())
    assert np.isfinite(box.upper[:5]).all()
    held = [
        np.eye(steps.combinations.count)[[mode] * 14] for mode in range(steps.combinations.count)
    ]
    for u in held + [rng.dirichlet([c] * steps.combinations.count, 14) for c in [0.01, 1] * 20]:
        states = blend(steps, steps.start, u, rng.choice([-20, 20], (14, steps.inputs))).states
        assert ((box.lower <= states) & (states <= box.upper)).all()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_intervals_hold_every_value_and_notice_an_undefined_one(name):
    rng = np.random.default_rng(0)
    for _, second in itertools.product(range(40), [-2.0, -1.0, -0.5, 0.5, 2.0, 3.0, None]):
        a, b = np.sort(rng.normal(size=(2, 2)) * rng.choice([0.3, 4]))
        points, ranges = [rng.uniform(*a, 200)], [Interval(*a)]
        if FUNCTIONS[name].nin == 2:
            points.append(rng.uniform(*b, 200) if second is None else second)
            ranges.append(Interval(*b) if second is None else second)
        algebra = Intervals()
        found = algebra.call(name, *ranges)
        with np.errstate(all="ignore"):
            values = FUNCTIONS[name](*points)
        assert not (algebra.defined and np.isnan(values).any())
        assert not ((values < found.low) | (values > found.high)).any()
