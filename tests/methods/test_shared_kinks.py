"""Kinks at one place share a variable, whichever way each is written."""

import itertools

import numpy as np
import pytest

import pyomo_switch as ps

SPELLINGS = {
    "max(v - 1, 0)": lambda v: max(v - 1, 0),
    "min(0, v - 1)": lambda v: min(0, v - 1),
    "max(1 - v, 0)": lambda v: max(1 - v, 0),
    "min(-(v - 1), 0)": lambda v: min(1 - v, 0),
    "max(1, v)": lambda v: max(1, v),
    "min(v, 1)": lambda v: min(v, 1),
    "abs(v - 1)": lambda v: abs(v - 1),
    "abs(1 - v)": lambda v: abs(1 - v),
}


def store(cost, steps=1):
    return ps.Problem(
        x0=[0.0],
        horizon={"steps": steps, "discrete": True},
        inputs={"v": (-2, 5)},
        modes=[{"rhs": ["x1 + v"]}, {"rhs": ["x1 - v"]}],
        cost={"stage": cost},
    )


@pytest.mark.parametrize("first", SPELLINGS)
def test_two_spellings_of_a_kink_are_one_variable_with_the_right_value(first):
    for second, v in itertools.product(SPELLINGS, (-0.5, 3.0)):
        model = ps.build_model(store(f"2*{first} - 3*{second}"))
        assert len(model.kink) == 1
        model.v_scaled[0, "v"].set_value(v / model.v_scale["v"].value)
        least = -np.inf
        model.kink[1].set_value(0.0)
        for row in model.kink_above.values():
            least = max(least, -row.slack())
        model.kink[1].set_value(least, skip_validation=True)
        assert model.cost() == pytest.approx(2 * SPELLINGS[first](v) - 3 * SPELLINGS[second](v))


def test_kinks_at_two_places_stay_apart():
    assert len(ps.build_model(store("max(v, 0) + min(v, 1) + abs(v + 1)")).kink) == 3


@pytest.mark.parametrize("formulation", ["minlp", "linear"])
def test_buying_and_selling_at_two_prices(formulation):
    problem = store("0.3*max(v - 1, 0) - 0.1*max(1 - v, 0)", 3).replace(
        constraints=[{"require": "x1 >= 9", "at": "end"}]
    )
    result = ps.solve(problem, "minlp", solver="scip", formulation=formulation)
    # Two steps of v = -2 in the second mode earn 0.3 each; the last 5 units cost 1.2.
    assert (result.status, result.cost) == ("optimal", pytest.approx(0.6, abs=1e-5))
