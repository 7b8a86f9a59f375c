"""The descent works on the penalised objective itself, and its starts find the optimum."""

import itertools
import math

import numpy as np
import pytest
from random_plants import random_plant
from reference import EXPECTED, Toy, case, indices
from reference_plants import Truth

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, blend
from pyomo_switch._engines.heuristic.descent import descend
from pyomo_switch._engines.heuristic.descent.expected_rules import ExpectedRules
from pyomo_switch._engines.heuristic.descent.pair_moves import settle
from pyomo_switch._engines.heuristic.descent.relaxed_model import exact_model, taylor_model
from pyomo_switch._engines.heuristic.descent.sweeper import Points, Sweeper
from pyomo_switch._engines.local_solves.reference import Reference
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods.problem_model import first_point
from pyomo_switch._problem.penalties import read_psi


def descended(problem, starts=None, seed=0):
    kit = Toolkit(Steps.of(problem), 1e9, seed)
    start = kit.steps.start
    return descend(kit, start, Budget(), first_point(kit, start, Budget(), None), starts)


def swept_once(steps, model, u, weight):
    z = np.zeros((steps.count, steps.states + 1, 1))
    none = np.zeros((steps.count, 0, 1))
    points = Points(u[..., None].copy(), none, z, np.array([weight * steps.dt]), np.ones(1), none)
    sweeper = Sweeper(steps, steps.start, Toolkit(steps, 1e9, 0).automata, model)
    with np.errstate(all="ignore"):
        return sweeper.sweep(points).cost[0], points.u[..., 0]


@pytest.mark.parametrize("modes", [2, 3, 6])
def test_each_sweep_lowers_the_penalised_objective(modes):
    rng = np.random.default_rng(modes)
    cost = ps.Cost(terminal=np.eye(3), running=np.eye(3), target=rng.normal(size=3))
    matrices = [ps.Mode(A=rng.normal(size=(3, 3)), b=rng.normal(size=3)) for _ in range(modes)]
    steps = Steps.of(ps.Problem.linear(matrices, rng.normal(size=3), steps=7, dt=0.2, cost=cost))
    points = [blend(steps, steps.start, steps.combinations.random(7, 1.0, rng))]
    for _ in range(4):
        predicted, u = swept_once(steps, exact_model(steps, steps.start), points[-1].u, 0.05)
        points.append(blend(steps, steps.start, u))
        assert predicted == pytest.approx(points[-1].cost, rel=1e-10)
    objectives = [point.objective(0.05) for point in points]
    assert objectives[1] < objectives[0]
    assert all(b <= a + 1e-12 for a, b in itertools.pairwise(objectives))


def test_the_taylor_model_of_an_affine_plant_is_the_plant():
    steps = Steps.of(case("two-mode").replace(cost={"running": "x1^2 + 3*x2 + x1*x2/2 + x2^2"}))
    middle = blend(steps, steps.start, steps.combinations.even(10))
    model = taylor_model(steps, steps.start, Reference(middle.u, middle.inputs, middle.states))
    predicted, u = swept_once(steps, model, middle.u, 0.1)
    assert predicted == pytest.approx(blend(steps, steps.start, u).cost, rel=1e-5)


def test_a_move_finds_the_least_point_of_its_edge():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 2001)[:, None]
    linear, root, price = rng.normal(size=(2, 50)), rng.normal(size=(2, 50)), rng.random(50)
    u = np.full((2, 50), 0.5)

    def objective(a):
        b = 1 - a
        return linear[0] * a + linear[1] * b + (root[0] * a + root[1] * b) ** 2 + 2 * price * a * b

    settle(u, linear, root[:, None] * root, price, [read_psi("quadratic")] * 2)
    assert (objective(u[0]) <= objective(t).min(axis=0) + 1e-12).all()


@pytest.mark.parametrize("seed", range(8))
def test_on_schedules_the_expected_rules_are_the_rules(seed):
    toy = Toy(seed, nonlinear=False)
    toy.ceiling, toy.switch = math.inf, 0.05
    steps = Steps.of(toy.problem())
    (automaton,) = Toolkit(steps, 1e9, 0).automata
    every = np.array(list(itertools.product(range(toy.count), repeat=toy.steps)))
    u = np.moveaxis(steps.combinations.one_hot(every), 0, -1)
    rules = ExpectedRules(automaton, automaton.state_at(steps.start.held))
    rules.prepare(u, np.ones(len(every)))
    for shares in u:
        rules.advance(shares)
    with_cost = np.array([toy.cost(modes) for modes in every.tolist()])
    toy.switch, legal = 0.0, with_cost < math.inf
    assert ((rules.broken == 0) == legal).all()
    without = [toy.cost(modes) for modes in every[legal].tolist()]
    assert rules.paid[legal] == pytest.approx(with_cost[legal] - without)


@pytest.mark.slow
def test_random_plants_with_switches_and_constraints_mostly_end_at_the_optimum():
    reached = []
    for seed in range(14):
        plant = random_plant(seed, most_runs=60)
        truth, plan = Truth(plant).optimum(), descended(ps.Problem(**plant), starts=30).plan
        if truth == math.inf:
            assert plan is None
        else:
            assert plan is None or plan.cost >= truth - 1e-9 * abs(truth)
            reached.append(plan is not None and plan.cost <= truth + 1e-6 * abs(truth))
    assert len(reached) >= 6
    assert np.mean(reached) >= 0.8


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("two-mode", {}),
        ("two-mode", {"penalty": "lp"}),
        ("two-mode", {"penalty": "mcp"}),
        ("two-mode", {"penalty": "sin(pi*u)"}),
        ("two-mode", {"solver": "dca"}),
        ("three-mode", {}),
        ("three-mode", {"solver": "dca", "penalty": "lp"}),
        ("three-mode-k14", {}),
        ("three-mode-rules", {}),
    ],
)
def test_relaxed_reaches_the_optimum_as_a_local_optimum_of_the_model(name, options):
    result = ps.solve(case(name), "relaxed", time_limit=120, **options)
    assert result.cost == pytest.approx(EXPECTED[name]["optimum"], rel=1e-6)
    assert result.relaxation.u.argmax(axis=1).tolist() == indices(result.schedule)
    assert not result.relaxation.rounded
    assert not any("starts" in note for note in result.warnings)


def test_a_nonlinear_plant_comes_within_a_thousandth():
    assert descended(case("lotka")).plan.cost <= 1.001 * EXPECTED["lotka"]["best_known"]


def test_a_seed_repeats_a_run_and_another_does_not():
    problem = case("random-n4-m3-k24")
    first, again, other = (descended(problem, 60, seed) for seed in (1, 1, 2))
    assert first.starts == 60
    assert first.plan.schedule.tolist() == again.plan.schedule.tolist()
    assert first.plan.schedule.tolist() != other.plan.schedule.tolist()


def test_one_start_is_the_plain_one():
    result = ps.solve(case("two-mode"), "relaxed", starts=1)
    assert result.relaxation.rounded
    assert result.cost > 2 * EXPECTED["two-mode"]["optimum"]


def test_dca_ends_where_the_slopes_of_a_convex_problem_balance():
    # J = (u - 0.3)^2 and the penalty is 2 w u (1 - u), so at w = 0.1 the optimum is u = 1/4.
    modes, cost = [ps.Mode(rhs="1"), ps.Mode(rhs="0")], {"terminal": "(x1 - 0.3)^2"}
    problem = ps.Problem.linear(modes, [0], steps=1, dt=1, cost=cost, weight=0.1)
    assert ps.solve(problem, solver="dca").relaxation.u[0, 0] == pytest.approx(0.25, abs=1e-4)


def test_dca_refuses_a_penalty_that_is_not_concave():
    with pytest.raises(ps.InputError, match="dca needs a concave penalty"):
        ps.solve(case("two-mode"), solver="dca", penalty="u^2*(1 - u)^2")


def test_no_start_is_made_where_one_would_not_fit_in_memory():
    steps = Steps.of(case("two-mode").replace(steps=200, switching={"max_switches": 50}))
    kit = Toolkit(steps, 1e6, 0)
    found = descend(kit, steps.start, Budget(), first_point(kit, steps.start, Budget(), None))
    assert (found.plan, found.starts) == (None, 0)
