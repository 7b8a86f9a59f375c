"""Linear forms never bound above the optimum, and prove positive systems beyond enumeration."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from engines.budgets import Polls
from random_plants import in_units, random_plant
from reference import CASES, linear_step
from reference_plants import Truth

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, check
from pyomo_switch._engines.exact import linear_forms, lower_hull
from pyomo_switch._engines.toolkit import Toolkit

MUTATIONS = np.array([[0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]])


@pytest.fixture(autouse=True)
def untimed(monkeypatch):
    monkeypatch.setattr(linear_forms, "TUNING", replace(linear_forms.TUNING, patience=1e3))


def kit_of(problem, memory=1e9):
    kit = Toolkit(Steps.of(problem), memory, 0)
    return kit if linear_forms.takes(kit, kit.steps.start) else None


def proved(kit, gap=1e-9, budget=None):
    return linear_forms.prove(kit, kit.steps.start, budget or Budget(), None, gap)


def bounds_without_search(kit, plan, widths):
    """From the passes alone, since a search would find the optimum and hide a false bound."""
    proof = linear_forms._Proof(kit, kit.steps.start, Budget(), plan, 0.0)
    with np.errstate(all="ignore"):
        proof._forward(None)
        for width in widths:
            proof._backward(width)
            proof._forward(width)
    return proof.bound


def written(row):
    return " + ".join(f"({float(weight)!r})*x{j + 1}" for j, weight in enumerate(row))


def switched(matrices, x0, steps, terminal, dt=None):
    horizon = {"dt": dt, "scheme": "exact"} if dt else {"discrete": True}
    return ps.Problem(
        states=[f"x{j + 1}" for j in range(len(x0))],
        x0=list(x0),
        modes=[{"rhs": [written(row) for row in matrix]} for matrix in matrices],
        horizon={"steps": steps, **horizon},
        cost={"terminal": terminal},
    )


def products(matrices, vector, steps):
    reached = np.array([vector], dtype=float)
    for _ in range(steps):
        reached = np.vstack([reached @ matrix.T for matrix in matrices])
    return reached


def viruses(rates, mutation):
    return [np.diag(each) - 0.24 * np.eye(4) + mutation * MUTATIONS for each in rates]


@pytest.mark.slow
def test_plants_with_rules_constraints_and_series_in_any_units():
    plants = (random_plant(seed, "linear", most_runs=60) for seed in itertools.count())
    quick = (plant for plant in plants if plant["horizon"].get("scheme") != "exact")  # for Truth
    taken = (plant for plant in quick if kit_of(ps.Problem(**plant)))
    for number, plant in enumerate(itertools.islice(taken, 30)):
        truth, unit = Truth(plant).optimum(), [1.0, 1e-9, 1e7][number % 3]
        kit = kit_of(ps.Problem(**in_units(plant, state=1 / unit, cost=unit)))
        found = proved(kit)
        if truth == math.inf:
            assert (found.plan, found.bound) == (None, math.inf)
            continue
        assert found.plan.cost / unit == pytest.approx(truth, rel=1e-7, abs=1e-9)
        assert found.bound / unit == pytest.approx(truth, rel=1e-7, abs=1e-9)
        assert bounds_without_search(kit, None, [1, 2]) / unit <= truth + 1e-9


@pytest.mark.parametrize("seed", range(16))
def test_the_bound_holds_however_much_is_merged(seed, monkeypatch):
    monkeypatch.setattr(lower_hull, "TUNING", replace(lower_hull.TUNING, least_mixed=3))
    rng = np.random.default_rng(seed)
    low, rows = [0.0, -0.5][seed % 2], [1, 3][seed // 2 % 2]
    units = 10.0 ** rng.integers(-6, 7, 4)
    matrices = np.eye(4) + rng.uniform(low, 0.5, (3, 4, 4)) * (rng.random((3, 4, 4)) < 0.6)
    matrices *= units[:, None] / units
    x0, weights = rng.uniform(low, 1, 4) * units, rng.uniform(low, 1, (rows, 4)) / units
    terminal = f"max({', '.join(map(written, weights))})" if rows > 1 else written(weights[0])
    kit = kit_of(switched(matrices, x0, 9, terminal))
    truth = (products(matrices, x0, 9) @ weights.T).max(axis=1).min()
    poor = check(kit.steps, kit.steps.start, rng.integers(3, size=9))
    for plan in (None, poor):
        assert bounds_without_search(kit, plan, [2, 6, 18]) <= truth
    found = proved(kit)
    assert found.bound <= truth
    assert found.bound == pytest.approx(truth, rel=1e-8)


@pytest.mark.parametrize("mixes", [False, True])
def test_thinning_lowers_a_curved_hull_and_mixes_lower_it_less(mixes):
    rng = np.random.default_rng(0)
    logs, directions = rng.uniform(-1, 1, (1500, 3)), rng.dirichlet(np.ones(3), 3000).T
    points = np.exp(logs - logs.mean(axis=1, keepdims=True)).repeat(2, axis=0)
    with np.errstate(all="ignore"):
        kept = lower_hull.thinned(points, points, 128, mixes, lambda: None)
    ratios = (kept @ directions).min(axis=0) / (points @ directions).min(axis=0)
    assert len(kept) <= 128
    assert (0.97 if mixes else 0.75) < ratios.min() <= ratios.max() <= 1


@pytest.mark.parametrize("second", [0.4, 0.401])
def test_two_drugs_that_are_alike(second):
    rates = viruses([[0.05, 0.4, 0.05, 0.3], [0.05, 0.05, second, 0.3]], 1e-4)
    x0, maps = [1e3, 0.1, 0.1, 2e-5], [linear_step(A, 7, "exact") for A in rates]
    heads, tails = products(maps, x0, 12), products([A.T for A in maps], np.ones(4), 12)
    truth = min((part @ tails.T).min() for part in np.split(heads, 256))
    found = proved(kit_of(switched(rates, x0, 24, "x1 + x2 + x3 + x4", dt=7)), gap=1e-4)
    assert found.plan.cost * (1 - 1e-4) <= found.bound <= truth


def test_the_worst_of_five_tumours():
    found = proved(kit_of(ps.load(CASES / "hard/therapy.toml")))
    assert found.bound == pytest.approx(2.069109848, rel=1e-8)


def four_drugs():
    rates = viruses([np.roll([0.05, 0.2, 0.35, 0.3], shift) for shift in range(4)], 0.01)
    return switched(rates, [1, 1, 1, 1], 28, "x1 + x2 + x3 + x4", dt=3)


@pytest.mark.parametrize(
    ("polls", "memory", "why"), [(1, 1e9, "time"), (900, 1e9, "time"), (math.inf, 1e6, "memory")]
)
def test_a_limit_leaves_the_bound_so_far(polls, memory, why):
    budget = Polls(polls)
    budget.part = lambda **_: Polls(1)  # for the last, full search
    found = proved(kit_of(four_drugs(), memory), budget=budget)
    assert why in found.note
    assert found.bound is None if polls == 1 else 0 < found.bound < found.plan.cost


def test_overflow_proves_nothing():
    found = proved(kit_of(switched([[[1e200]], [[0.5]]], [1], 4, "x1")))
    assert found.bound is None or found.bound <= 0.5**4


@pytest.mark.parametrize(
    ("terminal", "taken"),
    [
        ("2*max(x1, x2) + abs(x1 - 3) - min(x2, 1)", True),
        ("max(abs(x1 - 2), 3*x2 - 4)", True),
        ("min(x1, x2)", False),
        ("x1 - abs(x2)", False),
        ("abs(max(x1, x2) - 2)", False),
        ("x1*x2", False),
    ],
)
def test_only_convex_kinks_are_taken(terminal, taken):
    matrices = np.array([[[1.1, 0.2], [0, 0.7]], [[0.6, 0], [0.1, 1.2]]])
    kit = kit_of(switched(matrices, [1, 2], 6, terminal))
    assert bool(kit) == taken
    if kit:
        ends = products(matrices, [1, 2], 6)
        truth = min(eval(terminal, {"x1": x1, "x2": x2}) for x1, x2 in ends)
        assert bounds_without_search(kit, None, [64]) == pytest.approx(truth, rel=1e-9)
