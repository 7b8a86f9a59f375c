"""Inputs of any size, and their kinks, against closed forms and linear programmes."""

import itertools

import numpy as np
import pytest
from reference import CASES
from scipy.optimize import linprog

import pyomo_switch as ps

SCIP = {"method": "minlp", "solver": "scip"}


def integrator(**fields):
    return ps.Problem(**{"x0": [0], "horizon": {"steps": 3, "dt": 1, "scheme": "euler"}} | fields)


@pytest.mark.parametrize("options", [{}, {"method": "search"}, SCIP])
def test_an_unbounded_input_in_small_units(options):
    result = ps.solve(ps.load(CASES / "faults/input-in-small-units.toml"), **options)
    assert result.schedule == ["1", "1", "2"]
    assert result.cost == pytest.approx(6.186988, rel=1e-4)


@pytest.mark.parametrize("limits", [{}, (-1e20, 1e20)])
@pytest.mark.parametrize("gain", [1e-12, 1e12])
def test_an_input_that_acts_through_states_at_rest(gain, limits):
    """x1[4] = 2 x3[1] + x3[2] >= 1 costs at least 1/5."""
    problem = integrator(
        x0=[0, 0, 0],
        inputs={"v": limits},
        modes=[{"rhs": ["x2", "x3", f"{gain}*v"]}, {"rhs": [0, 0, 0]}],
        cost={"stage": "x3^2"},
        constraints=[{"require": "x1 >= 1", "at": "end"}],
    )
    result = ps.solve(problem.replace(steps=4))
    assert (result.status, result.cost) == ("optimal", pytest.approx(0.2, rel=1e-4))


@pytest.mark.parametrize("options", [{}, SCIP])
@pytest.mark.parametrize(
    "faint",
    [
        {"modes": [{"rhs": ["-v"]}, {"rhs": ["1e-11*v"]}], "inputs": {"v": (0, None)}},
        {"modes": [{"rhs": ["-v"]}, {"rhs": ["1e-11*v"]}], "inputs": {"v": (0, 1e12)}},
        {"modes": [{"rhs": ["s*v"]}], "inputs": {"v": {}}, "series": {"s": [1e-11, 1, 1]}},
    ],
)
@pytest.mark.slow
def test_an_input_that_is_faint_in_one_mode_or_step_proves_nothing_false(faint, options):
    problem = integrator(x0=[1], bounds={"x1": (2, None)}, cost={"terminal": "x1"}, **faint)
    result = ps.solve(problem, **options)
    assert result.status != "infeasible"
    assert (result.lower_bound or 0) <= 2


@pytest.mark.parametrize("options", [{}, SCIP])
def test_a_large_factor_on_a_switch_holds_an_input(options):
    """Two steps with v = 0.5 cost 2*(0.25 + 0.2); one or three cost more."""
    problem = integrator(
        inputs={"v": (0, 2)},
        switches={"on": {}},
        modes=[{"rhs": ["v"]}],
        cost={"stage": "v^2 + 0.2*on"},
        constraints=["v <= 1e8*on", {"require": "x1 >= 1", "at": "end"}],
    )
    result = ps.solve(problem, **options)
    assert (result.status, result.cost) == ("optimal", pytest.approx(0.9, rel=1e-4))


def kinked_optimum(price, gain, least_use, target):
    """On each side of zero all is linear, so each choice of sides is a linear programme."""
    found = []
    for signs in map(np.array, itertools.product([-1, 1], repeat=3)):
        rates = np.where(signs > 0, gain, 1.0)
        ranges = [(least_use, 1) if sign > 0 else (-1, -least_use) for sign in signs]
        answer = linprog(price[0] + price[1] * signs, None, None, [rates], [target], ranges)
        found += [answer.fun] * answer.success
    return min(found)


@pytest.mark.parametrize("seed", range(3))
def test_kinks_of_an_input_agree_with_linear_programmes(seed):
    rng = np.random.default_rng(seed)
    price, gain, least_use = rng.normal(size=(2, 3)), rng.uniform(0.5, 2), 0.3 * (seed % 2)
    problem = integrator(
        inputs={"v": (-1, 1)},
        series={"a": price[0], "b": price[1]},
        modes=[lambda x, v: gain * np.clip(v, 0, np.inf) + np.minimum(v, 0)],
        cost={"stage": "a*v + b*abs(v)"},
        constraints=[f"abs(v) >= {least_use}", {"require": "x1 == 0.2", "at": "end"}],
    )
    optimum = kinked_optimum(price, gain, least_use, 0.2)
    for options in ({}, SCIP):
        result = ps.solve(problem, **options)
        assert (result.status, result.cost) == ("optimal", pytest.approx(optimum, rel=1e-4))
