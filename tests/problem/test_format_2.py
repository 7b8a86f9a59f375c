"""How a problem in format 2 is read: functions, defaults, names and copies."""

import pickle

import numpy as np
import pytest
from random_plants import random_plant
from reference_plants import Truth

import pyomo_switch as ps


def walker(**fields):
    """It goes one up or one down on each of three steps."""
    plain = {"x0": [0], "horizon": {"steps": 3, "dt": 1, "scheme": "euler"}}
    return ps.Problem(**plain | {"modes": [{"rhs": [1]}, {"rhs": [-1]}]} | fields)


@pytest.mark.parametrize(
    "stage",
    [
        lambda x, price, on, size: -size * price * on,
        lambda on, price, size: -size * price * on,
        lambda on, price, v: -2 * price * on + len(v),
        lambda x, v, t, *, size, price, on: -size * price * on,
        lambda price, *, t, on: -2 * price * on + 0 * t,
    ],
)
def test_a_function_takes_what_it_names(stage):
    fields = {"series": {"price": [1, -2, 3]}, "switches": {"on": {}}, "parameters": {"size": 2}}
    result = ps.solve(walker(cost={"stage": stage}, **fields))
    assert (result.cost, result.switches) == (-8, {"on": [1, 0, 1]})


@pytest.mark.parametrize(
    "stage", [lambda x, prize: x[0], lambda x, v, prices: prices, lambda x, *, prize: prize]
)
def test_a_misspelt_argument_is_refused(stage):
    with pytest.raises(ps.InputError, match="Did you mean 'price'"):
        walker(series={"price": 1}, cost={"stage": stage})


@pytest.mark.parametrize(
    ("require", "end"),
    [
        (lambda x: x[0] <= 2, 1),
        (lambda x: [x[0] >= -9, x[0] <= 0], -1),
        (lambda x: x == np.array([-3.0]), -3),
        (lambda x, t: np.clip(x, -np.inf, 2) <= t - 2, 1),
        ("-9 <= x1 <= 0", -1),
    ],
)
def test_ways_to_write_a_constraint(require, end):
    problem = walker(cost={"terminal": "-x1"}, constraints=[ps.Constraint(require, at="end")])
    for each in (problem, pickle.loads(pickle.dumps(problem)).replace(dt=1)):
        assert ps.solve(each).states[-1, 0] == end


@pytest.mark.parametrize("require", [lambda x: 0 <= x[0] <= 1, lambda x: (x[0] <= 1) & (x[0] >= 0)])
def test_joined_comparisons_in_a_function_get_the_remedy(require):
    with pytest.raises(ps.InputError, match="or a list of them"):
        walker(constraints=[require])


def test_an_input_in_any_link_puts_a_chain_on_the_steps():
    fields = {"inputs": {"v": (0, 9)}, "modes": [{"rhs": [1]}], "cost": {"stage": "-v"}}
    result = ps.solve(walker(constraints=["v <= x1 <= 5"], **fields))
    assert result.inputs.ravel() == pytest.approx([0, 1, 2], abs=1e-6)


@pytest.mark.parametrize(
    ("fields", "cost"),
    [
        ({}, 9),
        ({"switches": {"p": {}}, "constraints": ["x1 <= 5"]}, 9),
        ({"switches": {"p": {"cost": 1}}}, 0),
        ({"constraints": [{"require": "x1 <= 2", "soft": 4}]}, 4),
        ({"modes": [{"rhs": [1], "running": 0}]}, 0),
        ({"modes": [{"rhs": [1], "stage": np.int64(2)}]}, 6),
    ],
)
def test_the_default_cost_applies_only_where_none_is_given(fields, cost):
    problem = walker(**{"modes": [{"rhs": [1]}]} | fields)
    assert ps.solve(problem).cost == ps.solve(problem.replace(dt=1)).cost == cost


@pytest.mark.parametrize("name", ["k", "dt", "step", "mode", "sign"])
def test_no_name_of_format_1_has_become_reserved(name):
    as_state = walker(states=[name], modes=[{"rhs": [f"{name} + 1"]}])
    as_parameter = walker(parameters={name: 7 / 3}, modes=[{"rhs": [name]}])
    assert [ps.solve(each).cost for each in (as_state, as_parameter)] == pytest.approx([49, 49])


@pytest.mark.parametrize("seed", range(10))
def test_a_copy_is_the_same_problem(seed):
    plant = random_plant(seed, most_runs=30)
    copy = pickle.loads(pickle.dumps(ps.Problem(**plant))).replace(x0=plant["x0"])
    found = ps.solve(copy, "enumerate").cost
    assert (np.inf if found is None else found) == pytest.approx(Truth(plant).optimum())
