"""A rounding error excludes no schedule, costs nothing, and is taken for no scale.

Every right value here is worked out directly, in exact arithmetic.
"""

import math

import pytest
from reference import CASES

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps
from pyomo_switch._engines.exact import cost_to_go, merged_states
from pyomo_switch._engines.toolkit import Toolkit


def fault(name):
    return ps.load(CASES / f"faults/{name}.toml")


def assert_optimal(problem, cost, method="auto"):
    result = ps.solve(problem, method)
    assert (result.status, result.broken) == ("optimal", [])
    assert result.cost == pytest.approx(cost, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("no-tolerance-for-a-late-state", -2),
        ("root-of-an-empty-tank", -3),
        ("soft-charged-within-tolerance", 0),
        ("residue-as-cost-scale", 6.2),
    ],
)
def test_the_optimum_is_that_of_exact_arithmetic(name, cost):
    assert_optimal(fault(name), cost)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("limit", ["tank >= 0", "2*tank >= 0"])
@pytest.mark.parametrize(
    ("heating", "gate"),
    [
        ("T + 20", "min(1, max(0, T - 90))"),
        ("T - 20", "min(1, max(0, -50 - T))"),
        ("3*T", "min(1, max(0, T - 1000))"),
        ("T + 20", "1/(1 + exp(5*(90 - T)))"),
    ],
)
def test_a_state_that_moves_only_late_gets_a_tolerance(heating, gate, limit, unit):
    """The gate is open on the last three steps: fill once, and use three times."""
    problem = fault("no-tolerance-for-a-late-state").replace(
        modes=[{"rhs": [heating, f"tank + {gate}*{unit}*(0.3*fill - 0.1*use)"]}],
        cost={"stage": f"fill - {gate}*use"},
        bounds={},
        constraints=[limit],
    )
    assert_optimal(problem, -2, "enumerate")


def test_a_late_state_still_keeps_its_limit():
    problem = fault("no-tolerance-for-a-late-state")
    short = "tank + min(1, max(0, T - 90))*(0.2999999*fill - 0.1*use)"
    assert_optimal(problem.replace(modes=[{"rhs": ["T + 20", short]}]), -1)


@pytest.mark.parametrize("method", ["enumerate", "auto"])
@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({"cost": {"stage": "-use", "terminal": "tank^1.5"}}, -3),
        ({"cost": {"stage": "-use + 0.1*sqrt(tank)"}}, -3 + 0.1 * (0.3**0.5 + 0.2**0.5 + 0.1**0.5)),
        ({"cost": {"stage": "-use"}, "constraints": ["sqrt(tank) <= 1"]}, -3),
        ({"bounds": {}}, -3),
        ({"bounds": {}, "cost": {"stage": "-use", "terminal": "acos(1 - 10*tank)"}}, -3),
        ({"bounds": {}, "constraints": ["2*tank >= 0"]}, -3),
    ],
)
def test_an_empty_tank_has_a_root(changes, cost, method):
    assert_optimal(fault("root-of-an-empty-tank").replace(**changes), cost, method)


def test_a_tank_that_is_truly_overdrawn_has_none():
    problem = fault("root-of-an-empty-tank").replace(bounds={}, x0=[0.3 - 1e-9])
    assert_optimal(problem, -2 + math.sqrt(0.1))


@pytest.mark.parametrize(
    ("name", "cost"), [("root-of-an-empty-tank", -3), ("soft-charged-within-tolerance", 0)]
)
def test_the_bound_over_cells_allows_for_the_same(name, cost):
    steps = Steps.of(fault(name))
    found = cost_to_go.prove(Toolkit(steps, 1e9, 0), steps.start, Budget(120), None, 1e-4)
    assert cost - 1e-3 <= found.bound <= cost


def test_a_soft_constraint_is_free_within_its_tolerance_and_charged_in_full_beyond():
    problem = fault("soft-charged-within-tolerance").replace(cost={"stage": "200*heat"})
    steps = Steps.of(problem.replace(x0=[293.45 - 5e-11]))
    tree = Toolkit(steps, 1e9, 0).tree
    found = merged_states.prove(tree, steps.start, Budget(), None, 1e-4, 1e9)
    assert found.bound <= found.plan.cost == 0
    result = ps.solve(problem.replace(x0=[293.45 - 1e-7]))
    assert result.cost == pytest.approx(100, rel=1e-5)
    assert result.broken[0].cost == pytest.approx(result.cost)


@pytest.mark.parametrize("terminal", ["0.1*abs(stock)", "1e-14*(1 + abs(stock))"])
@pytest.mark.slow
def test_no_residue_sets_the_scale_of_the_cost(terminal):
    problem = fault("residue-as-cost-scale")
    others = [each for each in problem.constraints if each.soft is None]
    cost = {"stage": problem.cost.stage, "terminal": terminal}
    assert_optimal(problem.replace(cost=cost, constraints=others), 6.2)
