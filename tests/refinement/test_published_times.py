"""Optima with free switching times that are published, or computed by other means."""

import numpy as np
import pytest
from reference import case
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import pyomo_switch as ps

A1, A2 = np.array([[-1, 0], [1, 2]]), np.array([[1, 1], [1, -2]])


def limited(problem, steps, switches):
    return problem.replace(steps=steps, switching={"initial_mode": "1", "max_switches": switches})


@pytest.mark.slow
def test_stellatos_example_with_one_switch():
    def cost(time):
        def run(A, x, length):
            return quad(lambda t: np.sum((expm(A * t) @ x) ** 2), 0, length, epsabs=1e-13)[0]

        return run(A1, np.ones(2), time) + run(A2, expm(A1 * time) @ np.ones(2), 1 - time)

    least = minimize_scalar(cost, bracket=(0.2, 0.3), tol=1e-9)
    refined = ps.solve(limited(case("long/running-k200"), 10, 1), refine=True).refined
    assert (refined.modes, refined.local_optimum) == (["1", "2"], True)
    assert refined.cost == pytest.approx(5.2545429449, abs=1e-10)
    assert refined.cost == pytest.approx(least.fun, rel=1e-12)
    assert refined.times == pytest.approx([0, least.x, 1], abs=1e-7)
    assert refined.times[1] == pytest.approx(0.26486646, abs=1e-6)


@pytest.mark.parametrize("steps", [2, 3, 10])
@pytest.mark.slow
def test_five_switches_are_reached_even_from_a_grid_too_coarse_for_them(steps):
    refined = ps.solve(limited(case("long/running-k200"), steps, 5), refine=True).refined
    assert refined.modes == ["1", "2"] * 3
    assert refined.cost == pytest.approx(4.5047943, abs=1e-7)


@pytest.mark.slow
def test_lotka_with_eight_switches():
    refined = ps.solve(limited(case("lotka"), 10, 8), "enumerate", refine=True).refined
    assert len(refined.modes) == 9
    assert 1.34408 < refined.cost <= 1.3452956  # the first is that of the relaxed problem

    def slope(_t, y, fishing):
        prey, pred, _ = y
        rates = [prey * (1 - pred - 0.4 * fishing), pred * (prey - 1 - 0.2 * fishing)]
        return [*rates, (prey - 1) ** 2 + (pred - 1) ** 2]

    y = [0.5, 0.7, 0]
    for mode, *span in zip(refined.modes, refined.times, refined.times[1:], strict=False):
        y = solve_ivp(slope, span, y, "DOP853", args=[mode == "2"], rtol=1e-12, atol=1e-14).y[:, -1]
    assert refined.cost == pytest.approx(y[2], rel=1e-9)


@pytest.mark.slow
def test_xu_and_antsaklis_is_approached_as_the_grid_of_the_input_is_refined():
    problem = case("long/xu-antsaklis")
    coarse, fine = (ps.solve(problem.replace(steps=k), refine=True).refined for k in (25, 50))
    # An input that is constant on each step errs by h squared.
    assert (coarse.cost - 9.766549) / (fine.cost - 9.766549) == pytest.approx(4, rel=0.1)
    assert fine.times == pytest.approx([0, 0.18967, 2], abs=2e-4)
