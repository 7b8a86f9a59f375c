import dataclasses
import math
import pickle

import numpy as np
import pytest

import pyomo_switch as ps
from pyomo_switch._problem.penalties import read_psi
from pyomo_switch._problem.terms import Affine, ScalarFormula, Squares, VectorFormula

A = [[[-3, 1], [1, 2]], [[1, -0.5], [-3, -5]]]


def small(**options):
    return ps.Problem.linear(options.pop("modes", A), [-3, 3], **{"steps": 4, "dt": 0.1} | options)


def test_a_problem_cannot_be_changed_from_inside_or_outside():
    x0 = np.array([-3.0, 3.0])
    problem = ps.Problem.linear(A, x0, steps=4, dt=0.1, bounds={"x1": (None, 5)})
    x0[0] = 99
    assert problem.x0[0] == -3
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.x0 = x0
    with pytest.raises(ValueError, match="read-only"):
        problem.modes[0].A[0, 0] = 1
    with pytest.raises(TypeError):
        problem.bounds["x2"] = (0, 1)


def test_new_steps_keep_whichever_of_dt_and_duration_was_given():
    assert small().replace(steps=8).dt == 0.1
    by_duration = small(dt=None, duration=2)
    assert by_duration.replace(steps=8).dt == 0.25
    assert by_duration.replace(dt=0.3).dt == 0.3


def test_the_default_scheme_follows_the_modes():
    assert small().scheme == "exact"
    assert small(modes=[A[0], ps.Mode(rhs=["x2", "-x1**3"])]).scheme == "rk4"


def test_text_functions_and_matrices_give_one_answer():
    text = [ps.Mode(rhs=["-3*x1 + x2", "x1 + k*x2"]), ps.Mode(rhs=["x1 - x2/2", "-3*x1 - 5*x2"])]
    functions = [lambda x, matrix=matrix: np.array(matrix) @ x for matrix in A]
    costs = [
        ps.solve(small(scheme="rk4", **options)).cost
        for options in (
            {},
            {"modes": text, "parameters": {"k": 2}, "cost": ps.Cost(terminal="x1^2 + x2^2")},
            {"modes": functions, "cost": ps.Cost(terminal=lambda x: x @ x)},
        )
    ]
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-12)


@pytest.mark.parametrize(
    ("rhs", "kind"),
    [("2*(x1 - 1)/4 + x2", Affine), ("x1*x2", VectorFormula), ("x1 + t", VectorFormula)],
)
def test_affine_modes_are_recognised(rhs, kind):
    assert isinstance(small(modes=[ps.Mode(rhs=[rhs, "0"])])._compiled.modes[0].dynamics, kind)


@pytest.mark.parametrize(
    ("cost", "kind", "value"),
    [
        ("2*(x1 - 1e8)**2 + 3", Squares, lambda a, b: 2 * (a - 1e8) ** 2 + 3),
        ("x1^2 + x1*x2 + x2^2", Squares, lambda a, b: a * a + a * b + b * b),
        ("x1*x2", ScalarFormula, lambda a, b: a * b),
        ("-x1^2 + 2^3^2/x2", ScalarFormula, lambda a, b: -(a**2) + 512 / b),
        ("max(x1, 0, x2) + ln(e)", ScalarFormula, lambda a, b: max(a, 0, b) + 1),
    ],
)
def test_cost_expressions_have_their_value(cost, kind, value):
    x0 = [1e8 + 0.5, 3] if "1e8" in cost else [-2, 3]
    problem = ps.Problem.linear([np.zeros((2, 2))], x0, steps=1, dt=1, cost=ps.Cost(terminal=cost))
    assert isinstance(problem._compiled.terminal, kind)
    assert ps.solve(problem).cost == pytest.approx(value(*x0), rel=1e-7)


@pytest.mark.slow
def test_numpy_functions_work_on_the_whole_state():
    problem = small(
        modes=[lambda x: np.maximum(np.sin(x), 0) - np.abs(x) ** 2 + x.sum()], scheme="euler"
    )
    x = np.array([-3.0, 3.0])
    expected = x + 0.1 * (np.maximum(np.sin(x), 0) - x**2)
    assert ps.solve(problem).states[1] == pytest.approx(expected)


@pytest.mark.parametrize(
    "function", [lambda x: [math.sin(x[0]), 0], lambda x: [1 if x[0] > 0 else 0, 0]]
)
def test_a_function_that_cannot_be_recorded_is_refused_with_the_remedy(function):
    with pytest.raises(ps.InputError, match=r"modes\[1\].rhs.*np.sin"):
        small(modes=[function])


def test_functions_are_fixed_when_the_problem_is_made():
    powers = [1]
    problem = small(penalty=lambda u: (u * (1 - u)) ** powers[0])
    powers[0] = 2
    copy = pickle.loads(pickle.dumps(problem.replace(steps=5)))
    assert copy._compiled.penalty.per_step(np.array([0.5, 0.5])) == 0.5


@pytest.mark.parametrize("name", ["quadratic", "lp", "LP(0.2)", "mcp", "mcp(0.1)", "mcp(0.9)"])
def test_built_in_penalties_meet_assumption_1_and_their_floor(name):
    psi, u = read_psi(name), np.linspace(0, 1, 1001)
    assert psi.values(u)[[0, -1]] == pytest.approx([0, 0], abs=1e-15)
    assert psi.floor > 0
    assert (psi.values(u) >= psi.floor * u * (1 - u) - 1e-15).all()


@pytest.mark.parametrize(
    ("penalty", "reason"),
    [
        ("soav", "whole simplex"),
        ("u**0.5", r"psi\(1\) = 1"),
        ("u*(u - 1)", "negative"),
        ("u*(1 - u)*(u - 1/3)**2", "zero at u = 0.3333"),
        ("-u*log(u)", "undefined"),
    ],
)
def test_penalties_that_break_assumption_1_are_refused(penalty, reason):
    with pytest.raises(ps.InputError, match=f"Assumption 1.*{reason}"):
        small(penalty=penalty)


def test_force_admits_a_flat_penalty_but_never_a_negative_one():
    assert small(penalty="soav", force=True)._compiled.penalty.name == "soav"
    with pytest.raises(ps.InputError, match="negative"):
        small(penalty="u*(u - 1)", force=True)
