"""The sufficient weights and the branch and bound, against SCIP and sampling on random systems."""

import itertools

import numpy as np
import pytest

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, blend
from pyomo_switch._problem.penalties import read_penalty
from pyomo_switch._verification import branch_and_bound, sufficient, witness
from pyomo_switch._verification.penalty_floor import PenaltyFloor, is_concave
from pyomo_switch._verification.problem_evidence import ProblemEvidence
from pyomo_switch._verification.residuals import Residuals

KINDS = ("plain", "affine", "running", "switch cost", "rules", "bounds")
PENALTIES = ("quadratic", "lp", "mcp", "u - u**3")


def random_problem(seed, kind, penalty="quadratic"):
    """Small, and with a target that mixing the modes comes nearer to than switching."""
    rng = np.random.default_rng(seed)
    count = 2 + seed % 2
    modes = [{"A": 2 * rng.normal(size=(2, 2))} for _ in range(count)]
    if kind == "affine":
        modes = [mode | {"b": rng.normal(size=2)} for mode in modes]
    horizon = {"steps": 6 - count, "dt": 0.15, "scheme": ("euler", "exact", "rk4")[seed % 3]}
    problem = ps.Problem(x0=rng.normal(size=2), horizon=horizon, modes=modes)
    steps = Steps.of(problem)
    middle = blend(steps, steps.start, rng.dirichlet(np.ones(count), problem.steps)).states
    cost = {"terminal": np.diag([1.0, 2.0]), "target": middle[-1]}
    cost |= {"running": {"running": 0.05 * np.eye(2)}, "switch cost": {"switch": 0.02}}.get(
        kind, {}
    )
    problem = problem.replace(cost=cost, penalty=penalty)
    if kind == "rules":
        rules = [{"min_dwell": 2}, {"max_switches": 1}, {"forbidden": [["1", "2"]]}][seed % 3]
        problem = problem.replace(switching=rules | {"initial_mode": "1"})
    if kind == "bounds":  # shuts out the best schedule, unless that leaves none
        x = ps.solve(problem, "enumerate").states[1:, 0]
        for limits in ((None, x.max() - 0.02), (x.min() + 0.02, None)):
            if ps.solve(problem.replace(bounds={"x1": limits}), "enumerate").schedule:
                return problem.replace(bounds={"x1": limits})
    return problem


def proved_weight(problem, cost):
    return sufficient.sufficient_weight(Residuals(Steps.of(problem)), cost, 1e-4, Budget())[
        0
    ].weight


def refuted_weight(problem, cost):
    """By the search for witnesses, from every schedule."""
    steps = Steps.of(problem)
    known = ProblemEvidence(steps, 1e-4, None, cost)
    seeds = list(
        map(np.array, itertools.product(np.eye(steps.combinations.count), repeat=steps.count))
    )
    witness.climb(known, seeds, steps.resting_inputs, np.random.default_rng(0), Budget())
    return known.lower


@pytest.mark.parametrize("kind", KINDS)
def test_no_witness_refutes_a_sufficient_weight(kind, monkeypatch):
    ratios = []
    for seed in range(12):
        problem = random_problem(seed, kind, PENALTIES[seed // 3])
        cost = ps.solve(problem, "enumerate").cost
        refuted, sharp = refuted_weight(problem, cost), proved_weight(problem, cost)
        assert refuted <= sharp
        ratios.append(refuted / sharp)
        if kind != "bounds":
            with monkeypatch.context() as patch:
                patch.setattr(sufficient, "_TABLE_ENTRIES", 0)
                assert refuted <= proved_weight(problem, cost)
    assert max(ratios) > 0.2, "the bound is never near enough for this test to catch it out"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_scip_finds_the_one_hot_optimum_at_a_sufficient_weight(kind, seed):
    problem = random_problem(seed, kind)
    cost = ps.solve(problem, "enumerate").cost
    found = ps.solve(problem, "relaxed", solver="scip", weight=proved_weight(problem, cost))
    assert found.lower_bound >= cost * (1 - 2e-4)


@pytest.mark.parametrize(("seed", "penalty"), list(enumerate([*PENALTIES[:3], "quadratic"])))
def test_branch_and_bound_agrees_with_scip(seed, penalty):
    problem = random_problem(seed, "affine", penalty)
    steps, cost = Steps.of(problem), ps.solve(problem, "enumerate").cost
    weight = refuted_weight(problem, cost) / 2
    u, bound = branch_and_bound.minimise(Residuals(steps), weight, cost, 1e-6, Budget())
    found = ps.solve(problem, "relaxed", solver="scip", weight=weight).relaxation.objective
    assert bound <= found
    assert bound == pytest.approx(found, rel=1e-3)
    assert blend(steps, steps.start, u).objective(weight) == pytest.approx(bound, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_residual_lies_below_the_cost_and_meets_it_at_schedules(seed):
    steps, rng = Steps.of(random_problem(seed, "running")), np.random.default_rng(seed)
    residuals = Residuals(steps)
    for u in rng.dirichlet(np.ones(steps.combinations.count), (20, steps.count)):
        assert (residuals.at(u[:, None]) ** 2).sum() <= blend(steps, steps.start, u).cost + 1e-14
        u = np.eye(steps.combinations.count)[u.argmax(axis=1)]
        cost = blend(steps, steps.start, u).cost
        assert (residuals.at(u[:, None]) ** 2).sum() == pytest.approx(cost)


@pytest.mark.parametrize("products", [20_000, 1])
@pytest.mark.parametrize("seed", range(3))
def test_the_reach_covers_every_change_of_one_step(seed, products, monkeypatch):
    monkeypatch.setattr("pyomo_switch._verification.residuals._PRODUCT_ENTRIES", products)
    rng = np.random.default_rng(seed)
    modes = [{"A": rng.normal(size=(2, 2)), "B": rng.normal(size=(2, 1))} for _ in range(2)]
    horizon = {"steps": 5, "dt": 0.3}
    steps = Steps.of(ps.Problem(x0=[1, -1], horizon=horizon, modes=modes, inputs={"v": (-1, 2)}))
    moves = []
    for _ in range(300):
        u, inputs = np.eye(2)[rng.integers(2, size=5)], rng.choice([-1.0, 2.0], (5, 1))
        other, k = u.copy(), rng.integers(5)
        other[k] = 1 - u[k]
        ends = [blend(steps, steps.start, each, inputs).states[-1] for each in (u, other)]
        moves.append(np.linalg.norm(ends[0] - ends[1]))
    assert max(moves) <= Residuals(steps).reach(Budget()) <= 10 * max(moves)


@pytest.mark.parametrize(
    "name", ["quadratic", "lp(0.05)", "lp(0.95)", "mcp(0.1)", "mcp(0.9)", "sin(pi*u)", "u - u**4"]
)
def test_what_is_claimed_of_a_penalty(name):
    penalty = read_penalty(name, 3)
    floor, grid = PenaltyFloor(penalty), np.linspace(0, 1, 2001)
    values = penalty.per_mode[0].values(grid)
    assert floor.factor > 0
    assert (values >= floor.factor * grid * (1 - grid) - floor.slack - 1e-15).all()
    if is_concave(penalty):
        assert np.diff(values, 2).max() < 1e-14
    u = np.random.default_rng(0).dirichlet(np.full(3, 0.1), (5000, 2))
    distance = (1 - u.max(axis=2)).sum(axis=1)
    for limit in (1e-4, 0.03, 0.4, 0.6, 5):
        least = floor.slope_within(limit) * np.minimum(distance, limit)
        assert (penalty.per_step(u).sum(axis=1) >= least - 1e-10).all()
