"""The paper's examples under MPC, and its method with each penalty."""

import numpy as np
import pytest
from reference import linear_step

import pyomo_switch as ps

TWO_MODE = ps.load("two-mode")


@pytest.mark.parametrize(
    ("name", "scheme", "plant", "norm"),
    [
        ("two-mode", "euler", "model", 7.89161e-07),
        ("two-mode", "euler", "continuous", 8.41399e-05),
        ("two-mode", "exact", "continuous", 2.66704e-06),
        ("three-mode", "euler", "continuous", 8693.89),
    ],
)
def test_the_final_norm_with_optimal_plans(name, scheme, plant, norm):
    run = ps.mpc(ps.load(name).replace(scheme=scheme), 50, plant=plant)
    assert set(run.statuses) == {"optimal"}
    assert np.linalg.norm(run.states[-1]) == pytest.approx(norm, rel=1e-5, abs=0)


@pytest.mark.parametrize(("scheme", "plant"), [("euler", "model"), ("exact", "continuous")])
def test_three_mode_follows_enumeration_until_rounding_errors_decide(scheme, plant):
    """In the later samples, the last bit of x0 or of a matrix changes the schedule."""
    problem = ps.load("three-mode").replace(scheme=scheme)
    run = ps.mpc(problem, 50, plant=plant)
    maps = products = np.array([linear_step(mode.A, 0.1, scheme) for mode in problem.modes])
    for _ in range(9):
        products = (products[None] @ maps[:, None]).reshape(-1, 2, 2)  # the first step leads
    x = problem.x0
    for sample in range(20):
        first = np.linalg.norm(products @ x, axis=1).argmin() // 3**9
        assert run.schedule[sample] == str(first + 1)
        x = maps[first] @ x
    assert run.states[20] == pytest.approx(x, rel=1e-6)
    assert set(run.statuses) == {"optimal"}
    assert np.linalg.norm(run.states[-1]) < 1e-8


@pytest.mark.slow
def test_ipopt_stabilises_the_continuous_plant():
    run = ps.mpc(TWO_MODE, 50, method="relaxed")
    assert run.warnings == []
    assert np.linalg.norm(run.states[-1]) < 1e-3


@pytest.mark.slow
def test_ipopt_keeps_its_pace_as_the_state_shrinks():
    run = ps.mpc(TWO_MODE, 100, method="relaxed", plant="model")
    norms = np.linalg.norm(run.states[::20], axis=1)
    assert run.warnings == []
    assert (norms[1:] < 0.02 * norms[:-1]).all()
    assert norms[-1] < 1e-12


def test_the_answer_does_not_depend_on_the_size_of_the_state():
    results = [
        ps.solve(TWO_MODE.replace(x0=size * TWO_MODE.x0), "relaxed", weight=100 * size**2)
        for size in (1e-12, 1, 1e8)
    ]
    assert results[0].schedule == results[1].schedule == results[2].schedule


def test_an_early_one_hot_answer_is_reported_at_the_weight_asked():
    result = ps.solve(TWO_MODE, "relaxed", weight=1e9)
    assert (result.relaxation.weight, result.relaxation.rounded) == (1e9, False)
    assert result.relaxation.objective == pytest.approx(result.cost)


def test_more_starts_find_a_cheaper_schedule():
    one, many = (ps.solve(ps.load("three-mode"), "relaxed", starts=count) for count in (1, 12))
    assert many.cost < one.cost
    assert many.lower_bound is None


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize("penalty", ["quadratic", "lp", "mcp", "sin(pi*u)", ["lp", "u - u**3"]])
def test_each_penalty_gives_a_one_hot_answer(penalty, solver):
    problem = TWO_MODE.replace(steps=4, dt=0.25, penalty=penalty, weight=1000)
    result, optimum = ps.solve(problem, "relaxed", solver=solver), ps.solve(problem, "enumerate")
    assert not result.relaxation.rounded
    assert result.relaxation.objective == pytest.approx(result.cost, rel=1e-3)
    if solver == "scip":
        assert (result.status, result.schedule) == ("optimal", optimum.schedule)


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
def test_the_forced_sum_of_absolute_values_stays_fractional(solver):
    problem = TWO_MODE.replace(steps=4, dt=0.25, penalty="soav", force=True, weight=1000)
    result = ps.solve(problem, "relaxed", solver=solver)
    assert result.relaxation.rounded
    assert result.relaxation.objective < ps.solve(problem, "enumerate").cost
