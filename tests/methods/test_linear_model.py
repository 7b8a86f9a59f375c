"""The formulation with no products, under HiGHS and SCIP; and fine grids from coarse ones."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from random_plants import random_plant
from reference import CASES, case
from reference_plants import Truth

import pyomo_switch as ps
from pyomo_switch._core import Steps, check
from pyomo_switch._reductions import Chain
from pyomo_switch._reductions.coarse import Coarse

SOLAR = ps.load(CASES / "plants/solar-battery.toml")


def highs_agrees(seed):
    """Whether the plant has a linear model."""
    plant = random_plant(seed, ["linear", "kinked"][seed % 2], most_runs=40)
    try:
        result = ps.solve(ps.Problem(**plant), solver="highs")
    except ps.InputError as error:
        if "linear model" not in str(error):
            raise
        return False
    truth = Truth(plant).optimum()
    if truth == math.inf:
        assert result.status == "infeasible"
    else:
        assert result.cost == pytest.approx(truth, rel=1e-4, abs=1e-9)
        assert result.lower_bound <= truth + 1e-11 * abs(truth)
    return True


@pytest.mark.slow
def test_highs_proves_what_enumeration_finds():
    assert sum(map(highs_agrees, range(24))) >= 8


def test_the_model_of_a_battery_with_an_input_is_linear():
    model = ps.build_model(SOLAR, "linear")
    rows = model.component_data_objects(pyo.Constraint, active=True)
    assert {row.body.polynomial_degree() for row in rows} == {1}
    assert model.objective.polynomial_degree() == 1


@pytest.mark.parametrize("options", [{"solver": "highs"}, {"formulation": "linear"}])
def test_it_is_offered_through_minlp(options):
    result = ps.solve(SOLAR, **options)
    assert (result.method, result.status) == ("minlp", "optimal")
    assert result.cost == pytest.approx(1.01517036, rel=1e-4)


def test_a_kink_that_pays_to_be_large_is_held_to_its_value():
    problem = ps.Problem(
        x0=[0],
        horizon=ps.Horizon(2, 1),
        modes=[ps.Mode(rhs="v"), ps.Mode(rhs="v/2")],
        inputs={"v": (-1, 2)},
        cost={"stage": "-abs(v)", "terminal": "0.25*x1"},
    )
    result = ps.solve(problem, solver="highs")
    assert (result.status, result.schedule) == ("optimal", ["2", "2"])
    assert result.cost == pytest.approx(2 * (-2 + 0.25))


@pytest.mark.parametrize(
    ("problem", "why"),
    [
        (case("lotka"), "not piecewise affine"),
        (ps.load(CASES / "plants/discrete-lqr.toml"), "the input u has no min and max"),
    ],
)
def test_a_problem_without_one_is_refused_with_the_cause(problem, why):
    with pytest.raises(ps.InputError, match=why):
        ps.solve(problem, formulation="linear")


def test_a_coarse_schedule_keeps_the_fine_rules_and_about_its_cost():
    rules = ps.Switching(min_dwell=25, max_dwell=200, initial_mode="1", served=3)
    problem = ps.Problem(
        x0=[1],
        horizon=ps.Horizon(1003, duration=2, scheme="euler"),
        series={"push": np.linspace(0, 1, 1003)},
        modes=[ps.Mode(rhs="push - x1", stage="0.001*push"), ps.Mode(rhs="1 - x1")],
        cost={"stage": "0.001*x1^2", "running": "x1"},
        switching=rules,
    )
    fine = Steps.of(problem)
    coarse = Chain(fine, fine.start, Coarse(100))
    schedule = np.resize([0] * 3 + [1] * 18, 100)
    rough = check(coarse.steps, coarse.start, schedule)
    plan = coarse.back(rough)
    assert plan.cost == pytest.approx(rough.cost, rel=5e-3)
    assert check(coarse.steps, coarse.start, np.resize([0] * 2 + [1] * 18, 100)) is None


def test_without_integers_a_load_that_runs_once_cannot_run_all_day():
    prices = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]
    wash = {"min_dwell": [1, 3], "max_dwell": [99, 3], "max_switches": 2, "initial": 0}
    problem = ps.Problem(
        x0=[0.0],
        horizon={"steps": len(prices), "discrete": True},
        series={"price": prices},
        switches={"wash": wash},
        modes=[{"rhs": ["x1"]}],
        cost={"stage": "(price - 10)*wash"},
    )
    model = ps.build_model(problem, "linear")
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    pyo.SolverFactory("highs").solve(model)
    optimum = min(sum(prices[k : k + 3]) - 30 for k in range(10))
    assert 1.5 * optimum < pyo.value(model.cost) <= optimum
