import math

import numpy as np
import pytest
from random_plants import in_units
from reference import case
from refinement.reference_times import audit_times, refinable_plant
from scipy.optimize import minimize

import pyomo_switch as ps
from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps, check
from pyomo_switch._refinement.search import refine


def ramp(steps=4, **changes):
    """x rises or falls at the rate 1, for a time of 4."""
    modes = [{"name": "up", "rhs": ["1"]}, {"name": "down", "rhs": ["-1"]}]
    horizon = {"steps": steps, "dt": 4 / steps, "scheme": "euler"}
    return {"states": ["x"], "x0": [0.0], "horizon": horizon, "modes": modes} | changes


def refined(plant, **options):
    found = ps.solve(ps.Problem(**plant), refine=True, **options).refined
    audit_times(plant, found)
    assert found.local_optimum
    return found


def test_the_grids_answer_stays_and_runs_that_shrink_are_dropped():
    plain, result = (ps.solve(case("two-mode"), refine=each) for each in (False, True))
    assert plain.refined is None
    for name in ("status", "schedule", "cost", "lower_bound", "continuous_cost"):
        assert getattr(result, name) == getattr(plain, name)
    assert "".join(result.schedule) == "1111212222"
    assert result.refined.modes == ["1", "2"]
    assert result.refined.cost < 0.2047161783  # the optimum on 200 exact steps
    assert any("local optimum" in warning for warning in result.warnings)


def test_a_bound_is_touched_and_not_passed():
    cost, rules = {"running": "-x"}, {"max_switches": 1}
    found = refined(ramp(cost=cost, bounds={"x": {"max": 2.7}}, switching=rules))
    assert found.times == pytest.approx([0, 2.7, 4], abs=1e-7)


def test_a_bound_holds_between_the_grid_points_too():
    """Thrown up for a time s, a ball rises to s^2, and is at its highest between two points."""
    modes = [{"name": "push", "rhs": ["y", "1"]}, {"name": "fall", "rhs": ["y", "-1"]}]
    plant = ramp(2, states=["x", "y"], x0=[0, 0], modes=modes, cost={"running": "-x"})
    plant |= {"bounds": {"x": {"max": 2.1}}, "switching": {"max_switches": 1}}
    plant["horizon"] = {"steps": 4, "dt": 1, "scheme": "rk4"}
    assert refined(plant).times[1] == pytest.approx(math.sqrt(2.1), abs=1e-6)


def test_keeping_a_limit_at_every_moment_may_cost_more_and_that_is_said():
    modes = [{"name": "push", "rhs": ["y", "1"]}, {"name": "fall", "rhs": ["y", "-1"]}]
    plant = ramp(states=["x", "y"], x0=[0, 0.5], modes=modes, cost={"running": "-x"})
    plant |= {"bounds": {"x": {"max": 2.05}}, "switching": {"max_switches": 1}}
    plant["horizon"] = {"steps": 4, "dt": 1, "scheme": "rk4"}
    result = ps.solve(ps.Problem(**plant), refine=True)
    audit_times(plant, result.refined)
    assert result.refined.cost > result.continuous_cost
    assert "x passes its bound by up to 0.075" in result.warnings[-1]


def test_an_equality_at_the_end_is_met():
    needed = [{"require": "x == 2", "at": "end"}]
    plant = ramp(cost={"running": "-x"}, constraints=needed)
    plant["modes"][0]["rhs"] = ["1 + 0.1*x*(x - 1)*(x - 2)"]  # which Euler steps do not see
    assert refined(plant).states[-1] == pytest.approx([2], abs=2e-7)


@pytest.mark.slow
def test_a_dwell_is_kept_as_a_time():
    found = refined(ramp(8, cost={"running": "x^2"}, switching={"min_dwell": 3}))
    assert np.diff(found.times)[:-1].min() == pytest.approx(1.5, abs=1e-8)


@pytest.mark.parametrize(
    "rule",
    [
        {"switching": {"initial_mode": "up", "forbidden": [["up", "down"]]}},
        {
            "switching": {"initial_mode": "up"},
            "cost": {"switch": [[0, 9, 0], [9, 0, 9], [9, 0, 0]]},
        },
    ],
)
def test_no_run_of_no_length_gets_round_a_rule_or_a_price(rule):
    plant = ramp(8) | rule
    plant["modes"].append({"name": "rest", "rhs": ["0"]})
    plant["cost"] = plant.get("cost", {}) | {"terminal": "x"}
    found = refined(plant)
    assert found.modes == ["rest", "down"]
    assert found.times == pytest.approx([0, 0.5, 4], abs=1e-7)


def least_integral_of_square(switches):
    def integral(weights):
        lengths = 4 * weights**2 / np.sum(weights**2)
        ends = np.cumsum(np.r_[0, lengths * (-1.0) ** np.arange(switches + 1)])
        return np.abs(np.diff(ends**3)).sum() / 3

    return minimize(integral, np.r_[0.7, np.ones(switches)], tol=1e-10).fun


@pytest.mark.parametrize("price", [3, 0.3, 0.1])
def test_runs_are_inserted_for_as_long_as_they_earn_their_price(price):
    found = refined(ramp(2, cost={"running": "x^2", "switch": price}))
    least = min(least_integral_of_square(n) + price * n for n in range(8))
    assert found.cost == pytest.approx(least, rel=1e-7)


def test_a_switching_time_crosses_many_changes_of_a_series():
    series = {"s": np.linspace(-1, 1.3, 64).tolist()}
    plant = ramp(
        64, series=series, cost={"terminal": "0.1*(x - 1)^2"}, switching={"max_switches": 1}
    )
    plant["modes"][0]["running"] = "0.01*s"
    steps = Steps.of(ps.Problem(**plant))
    poor = check(steps, steps.start, [0] * 3 + [1] * 61)
    found = refine(steps, poor, 1e-4, Budget()).best.trajectory.timetable
    (place,) = np.flatnonzero(np.diff(found.combinations))
    # Where 0.4 (2 t - 5) + 0.01 s = 0, which is on step 39.
    expected = 2.5 - 0.0125 * series["s"][39]
    assert found.times[place + 1] / 16 == pytest.approx(expected, abs=1e-7)


def test_named_switches_change_at_times_of_their_own():
    switches = {name: {"initial": 1, "max_switches": 1} for name in "pq"}
    plant = ramp(2, states=["x", "y"], x0=[0, 0], switches=switches)
    plant["modes"] = [{"name": "a", "rhs": ["p", "q"]}]
    found = refined(plant | {"cost": {"terminal": "(x - 1.7)^2 + (y - 2.2)^2"}})
    assert found.switches == {"p": [1, 0, 0], "q": [1, 1, 0]}
    assert found.times == pytest.approx([0, 1.7, 2.2, 4], abs=1e-7)


def test_a_soft_constraint_at_the_end_is_charged_and_listed():
    needed = [{"require": "x >= 3", "at": "end", "soft": 1}]
    found = refined(ramp(cost={"terminal": "x^2"}, constraints=needed))
    assert found.cost == pytest.approx(0.5**2 + 2.5)
    assert [(each.constraint, each.steps) for each in found.broken] == [("constraints[1]", [4])]


@pytest.mark.slow
def test_a_swing_that_no_grid_point_sees_is_kept_within_its_bound():
    modes = [{"name": "free", "rhs": ["y", "-x"]}, {"name": "damp", "rhs": ["y", "-x - y"]}]
    plant = ramp(states=["x", "y"], x0=[0, 1], modes=modes, bounds={"x": {"min": -0.6, "max": 0.6}})
    plant["horizon"] = {"steps": 4, "dt": 3.14159, "scheme": "exact"}
    plant["modes"][1]["running"] = "1"
    assert refined(plant | {"switching": {"max_switches": 1}}).modes == ["damp", "free"]


@pytest.mark.slow
def test_an_optimum_at_which_all_choices_tie():
    """A generator of 2 to 5 kW is cheapest at 5 kW, however its 2.8 hours are placed."""
    needed = ["v <= 5*p", "v >= 2*p"]
    plant = {
        "states": ["x"],
        "x0": [0.5],
        "horizon": {"steps": 6, "dt": 1, "scheme": "rk4"},
        "series": {"s": [1, 3, 4, 2, 1, 3]},
        "inputs": {"v": {"min": 0, "max": 5}},
        "switches": {"p": {"initial": 0, "cost": [[0, 0.3], [0, 0]]}},
        "modes": [{"name": "a", "rhs": ["(v - s)/6"]}],
        "cost": {"running": "0.8*p + 0.2*v + 0.02*v^2"},
        "bounds": {"x": {"min": 0.2, "max": 0.9}},
        "constraints": [*({"require": n} for n in needed), {"require": "x == 0.5", "at": "end"}],
    }
    assert refined(plant).cost == pytest.approx(2.8 * (0.8 + 1 + 0.5) + 2 * 0.3)


def test_a_stiff_plant():
    modes = [{"name": n, "rhs": [f"1e4*({level} - x)", "x"]} for n, level in (("a", 1), ("b", 0))]
    plant = ramp(states=["x", "y"], x0=[0, 0], modes=modes, cost={"terminal": "(y - 1.3)^2 + x"})
    plant["horizon"]["scheme"] = "exact"
    problem = ps.Problem(**plant, switching={"max_switches": 1})
    assert ps.solve(problem, refine=True).refined.times[1] == pytest.approx(1.3, abs=1e-6)


@pytest.mark.parametrize(
    "units",
    [{"state": 1e-7}, {"state": 1e6, "time": 1e-5}, {"offset": 1e4}, {"cost": 1e-12, "time": 1e4}],
)
def test_units_do_not_matter(units):
    plant = ramp(cost={"running": "(x - 2)^2", "switch": 0}, switches={}, inputs={}, constraints=[])
    plant |= {"bounds": {"x": {"max": 2.3}}, "switching": {"max_switches": 2}}
    plant["modes"][0]["rhs"] = ["1.5 - 0.1*x^2"]
    usual, found = refined(plant), ps.solve(ps.Problem(**in_units(plant, **units)), refine=True)
    times = np.array(found.refined.times) / units.get("time", 1)
    assert times == pytest.approx(usual.times, abs=1e-5)
    assert found.refined.cost / units.get("cost", 1) == pytest.approx(usual.cost, rel=1e-6)


def test_a_large_constant_in_the_cost_does_not_matter():
    found = refined(ramp(2, cost={"running": "x^2 + 1e6"}, switching={"max_switches": 2}))
    assert found.cost - 4e6 == pytest.approx(least_integral_of_square(2), abs=1e-4)


@pytest.mark.parametrize("seed", [3, 6, 8, 9, 10, 11, 12, 15, 16, 18, 19, 20, 60])
def test_random_plants_keep_their_rules_and_cost_what_is_said(seed):
    plant = refinable_plant(seed)
    result = ps.solve(ps.Problem(**plant), "search", refine=True, gap=1e-2)
    audit_times(plant, result.refined)
    if not any("cost more" in warning for warning in result.warnings):
        assert result.refined.cost <= result.continuous_cost + 1e-8


def test_when_no_timing_keeps_a_limit_there_is_no_refined_result():
    modes = [{"name": "grow", "rhs": ["x"]}]  # Euler's steps give 16, and the plant 54.6
    result = ps.solve(ps.Problem(**ramp(x0=[1], modes=modes, bounds={"x": (0, 20)})), refine=True)
    assert (result.status, result.refined) == ("optimal", None)
    assert "x passes its bound by up to 34.6" in result.warnings[-1]


def test_without_time_nothing_is_called_an_optimum():
    steps = Steps.of(case("two-mode"))
    outcome = refine(steps, check(steps, steps.start, [0] * 5 + [1] * 5), 1e-4, Budget(0))
    assert (outcome.local_optimum, outcome.out_of_time) == (False, True)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"horizon": {"steps": 4, "discrete": True}}, "horizon.discrete"),
        ({"modes": [{"rhs": ["1"], "stage": "x"}]}, r"modes\[1].stage"),
        ({"inputs": {"v": (0, 1)}, "cost": {"stage": "v^2"}}, "cost.stage"),
        ({"switches": {"p": {}}, "cost": {"stage": "p"}}, "cost.stage"),
        ({"constraints": [{"require": "x <= 1", "soft": 1}]}, r"constraints\[1]"),
        ({"constraints": ["x <= 9", "x == t"]}, r"constraints\[2]"),
        ({"states": (), "x0": [0] * 31, "modes": [np.eye(31)]}, "states"),
        ({"inputs": {"v": (0, 1)}, "horizon": {"steps": 60_000, "dt": 1}}, "horizon.steps"),
    ],
)
def test_what_has_no_meaning_off_the_grid_is_refused_by_name(changes, key):
    with pytest.raises(ps.InputError, match=rf"^{key}: refine cannot take .*leave refine out"):
        ps.solve(ps.Problem(**ramp(**changes)), refine=True)


def test_only_solve_refines():
    with pytest.raises(ps.InputError, match="refine"):
        ps.mpc(case("two-mode"), 2, refine=True)
    with pytest.raises(ps.InputError, match="refine"):
        ps.solve(case("two-mode"), refine="perhaps")
