"""Series and switches inside A, the continuous cost, and costs far from the origin."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from random_plants import random_plant
from reference import CASES, linear_step
from reference_plants import Truth

import pyomo_switch as ps


@pytest.mark.parametrize("options", [{}, {"method": "minlp", "solver": "scip"}])
@pytest.mark.parametrize("scheme", ["euler", "exact", "rk4", "radau"])
def test_a_series_and_a_switch_inside_the_matrix(scheme, options):
    """The table has two values a step, and a step sees their mean."""
    table = [1, 3, -4, 0, 0.5, 1.5]
    problem = ps.Problem(
        x0=[1, 0.5],
        horizon={"steps": 3, "dt": 0.4, "scheme": scheme},
        series={"s": {"values": table, "every": 0.2}},
        switches={"p": {"values": [-1, 2]}},
        modes=[{"rhs": ["s*x2", "-p^3*x1 - x2"]}],
    )

    def cost(values):
        x = problem.x0
        for s, p in zip([2, -2, 1], values, strict=True):
            x = linear_step([[0, s], [-(p**3), -1]], 0.4, scheme) @ x
        return x @ x

    least = min(map(cost, itertools.product([-1, 2], repeat=3)))
    result = ps.solve(problem, **options)
    assert result.cost == pytest.approx(cost(result.switches["p"]), rel=1e-10)
    assert result.cost == pytest.approx(least, rel=1e-4)
    assert result.status == "optimal"
    assert result.lower_bound <= least


@pytest.mark.parametrize("seed", range(25))
def test_the_continuous_cost_is_that_of_very_fine_steps(seed):
    plant = random_plant(seed, ["squares", "any"][seed % 2], most_runs=12)
    plant["constraints"] = [each | {"soft": 2} for each in plant["constraints"]]
    plant["bounds"], plant["switching"] = {}, {}
    result = ps.solve(ps.Problem(**plant), "enumerate")
    if result.schedule is None or plant["horizon"].get("discrete"):
        assert result.continuous_cost is None
        return
    fine = Truth(plant | {"horizon": plant["horizon"] | {"scheme": "rk4", "substeps": 60}})
    assert result.continuous_cost == pytest.approx(fine.simulate(fine.run_of(result))[0], abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "enumerate", "minlp"])
def test_a_cost_with_an_offset(method):
    result = ps.solve(ps.load(CASES / "faults/cost-with-an-offset.toml"), method)
    assert (result.schedule, result.cost) == (["2"], pytest.approx(-0.01))
    assert (result.lower_bound or -math.inf) <= result.cost


@pytest.mark.parametrize("seed", range(30))
def test_a_quadratic_around_a_large_operating_point_keeps_its_value(seed):
    rng = np.random.default_rng(seed)
    point = int(rng.choice([101325, 10**7, -(10**8)]))
    a, b, c, d = (Fraction(int(n), 8) for n in rng.integers([1, -8, -8, 0], [16, 8, 8, 16]))
    rates = rng.integers(-4, 5, size=(2, 2)) / 16
    x, y = f"(x1 - {point})", f"(x2 - {point})"
    problem = ps.Problem(
        x0=[point, point],
        horizon={"steps": 4, "dt": 1, "scheme": "euler"},
        modes=[{"rhs": row.tolist()} for row in rates],
        cost={"terminal": f"{a}*{x}^2 + {b}*{x}*{y} + {y}^2 + {c}*{x} + {d} + 1/1024"},
    )
    ends = [n * rates[0] + (4 - n) * rates[1] for n in range(5)]
    least = min(a * x * x + b * x * y + y * y + c * x + d + 1 / 1024 for x, y in ends)
    result = ps.solve(problem)
    assert (result.status, result.cost) == ("optimal", pytest.approx(least, abs=1e-12))


def final_state(scheme, bend, first, second):
    """Of one plant, with its two states measured in these units."""
    x, y = f"(x1/{first})", f"(x2/{second})"
    curve = f"{bend}*sin(3*{y})*{y}" if bend else "0"
    rhs = [f"{first}*(-0.7*{x} + 0.4*{y} + 1)", f"{second}*(-{x} - {curve} + 0.5)"]
    horizon = {"steps": 3, "dt": 0.5, "scheme": scheme}
    problem = ps.Problem(x0=[0.7 * first, 0], horizon=horizon, modes=[{"rhs": rhs}])
    return ps.solve(problem, "enumerate").states[-1] / [first, second]


@pytest.mark.parametrize("units", [(1e-12, 1), (1, 1e-12), (1e12, 1e-12), (1e-12, 1e12)])
@pytest.mark.parametrize(("scheme", "bend"), [("exact", 0), ("radau", 0), ("radau", 2), ("rk4", 2)])
def test_a_step_is_the_same_in_any_units(scheme, bend, units):
    plain = final_state(scheme, bend, 1, 1)
    assert final_state(scheme, bend, *units) == pytest.approx(plain, rel=1e-10)


@pytest.mark.parametrize("scheme", ["exact", "euler"])
def test_the_continuous_cost_of_a_kink_inside_a_step(scheme):
    horizon = ps.Horizon(steps=1, dt=1, scheme=scheme)
    cost = ps.Cost(running="abs(x1 - 0.3)")
    problem = ps.Problem(x0=[0], horizon=horizon, modes=[ps.Mode(rhs=["1"])], cost=cost)
    assert ps.solve(problem).continuous_cost == pytest.approx((0.3**2 + 0.7**2) / 2, rel=1e-8)
