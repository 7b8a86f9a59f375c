"""Pulses, zones and peaks that fall between samples. Every right value is a closed form."""

import math

import numpy as np
import pytest

import pyomo_switch as ps
from pyomo_switch._core import Steps, check
from pyomo_switch._core.continuous import ContinuousPlant
from pyomo_switch._refinement.mesh import Mesh
from pyomo_switch._refinement.scope import Scope
from pyomo_switch._refinement.simulation import simulate
from pyomo_switch._refinement.timetable import Timetable

# Of the distance z from its middle, in widths; each with its area.
PULSES = {
    "max(0, 1 - abs(z))": 1,
    "exp(-z^2)": math.sqrt(math.pi),
    "max(0, (1 - z)*(1 + z))": 4 / 3,
    "tanh(50*(z + 1)) - tanh(50*(z - 1))": 4,
    "min(1, max(0, 2 - abs(z)))": 3,
    "1/(1 + z^2)^4": 5 * math.pi / 16,
}


def held_throughout(problem):
    steps = Steps.of(problem)
    return steps, check(steps, steps.start, [0] * steps.count)


def on_the_plant(problem):
    steps, plan = held_throughout(problem)
    return ContinuousPlant(steps).run(steps.start, plan)


def off_the_grid(problem):
    steps, plan = held_throughout(problem)
    assert plan, "the grid must not see it"
    scope = Scope(steps)
    return simulate(scope, Mesh.of(Timetable.of(plan, scope.fixed_points), steps.count / 48))


@pytest.mark.parametrize("seed", range(24))
def test_no_pulse_is_stepped_over(seed):
    rng, (shape, area) = np.random.default_rng(seed), list(PULSES.items())[seed % len(PULSES)]
    width, middle, unit = 10 ** rng.uniform(-4, -1), rng.uniform(2, 22), 10.0 ** rng.integers(-6, 7)
    along = "t" if seed % 4 < 2 else "(x1 - 300)"
    pulse = shape.replace("z", f"(({along} - {middle})/{width})")
    problem = ps.Problem(
        x0=[300, 0],
        horizon={"steps": 3, "dt": 8, "scheme": "rk4"},
        modes=[{"rhs": ["1", f"{unit / width}*({pulse})"]}],
        cost={"running": f"{1 / width}*({pulse})"},
    )
    states, cost = on_the_plant(problem)
    assert (states[-1, 1] / unit, cost) == pytest.approx((area, area), rel=1e-6)
    assert off_the_grid(problem).cost == pytest.approx(area, rel=1e-6)


def test_nor_is_a_train_of_them():
    problem = ps.Problem(
        x0=[0],
        horizon={"steps": 2, "duration": 20 * math.pi, "scheme": "rk4"},
        modes=[{"rhs": ["max(0, sin(t) - 0.9999)"]}],
    )
    half = math.acos(0.9999)
    area = 2 * (math.sin(half) - 0.9999 * half)
    assert on_the_plant(problem)[0][-1, 0] == pytest.approx(10 * area, rel=1e-6)


@pytest.mark.slow
def test_nor_one_inside_a_step_of_a_fine_grid():
    problem = ps.Problem(
        x0=[0],
        horizon={"steps": 1000, "dt": 1, "scheme": "rk4"},
        modes=[{"rhs": ["1"]}],
        cost={"running": "1 + 100*max(0, 1 - abs(x1 - 700.37)/0.01)"},
    )
    assert on_the_plant(problem)[1] == pytest.approx(1001, rel=1e-9)


def test_a_very_stiff_plant_with_a_kink_at_its_rest_is_still_integrated():
    problem = ps.Problem(
        x0=[0, 1],
        horizon={"steps": 2, "dt": 1, "scheme": "radau"},
        modes=[{"rhs": ["1e7*(x2 - x1)", "-x2 + 1e-3*abs(x1 - x2)"]}],
    )
    assert on_the_plant(problem)[0][-1, 1] == pytest.approx(math.exp(-2), rel=1e-6)


@pytest.mark.parametrize(
    ("require", "by"),
    [
        ("abs(x1 - 7.77) >= 0.001", 0.001),
        ("max(x1 - 7.77, 7.772 - x1) >= 0.002", 0.001),
        ("(x1 - 7.77)^2 >= 1e-4", 1e-4),
        ("exp(-((x1 - 7.77)/0.001)^2) <= 0.5", 0.5),
        ("sqrt(abs(x1 - 7.77)) >= 0.01", 0.01),
    ],
)
def test_no_peak_is_missed(require, by):
    problem = ps.Problem(
        x0=[0], horizon={"steps": 4, "dt": 5}, modes=[{"rhs": ["1"]}], constraints=[require]
    )
    assert off_the_grid(problem).broken[1] == pytest.approx(by, rel=1e-2)


@pytest.mark.parametrize(
    ("rhs", "scheme", "highest"),
    [
        (["1e4*(t - 7.77)*exp(-(100*(t - 7.77))^2)*-2", "0"], "rk4", 1),
        ([f"{19.2 * math.pi}*x2", f"-{19.2 * math.pi}*x1"], "exact", 1),
        (["1e5*(x2 - x1)", "-1e5*x2"], "exact", 1 / math.e),
    ],
)
def test_nor_a_brief_swing_of_a_state(rhs, scheme, highest):
    problem = ps.Problem(
        x0=[0, 1],
        horizon={"steps": 4, "dt": 5, "scheme": scheme},
        modes=[{"rhs": rhs}],
        bounds={"x1": (None, 0.1)},
    )
    assert off_the_grid(problem).broken[1] == pytest.approx(highest - 0.1, rel=1e-5)


@pytest.mark.slow
def test_refined_times_make_up_for_a_short_draw():
    """The draw takes 2 from 5, so ending at 4 needs filling at 0.5 for a time of 2."""
    draw = "8*max(0, 1 - abs(t - 7)/0.25)"
    problem = ps.Problem(
        states=["level"],
        x0=[5],
        horizon={"steps": 6, "dt": 4, "scheme": "rk4", "substeps": 32},
        modes=[{"rhs": [f"-{draw}"]}, {"rhs": [f"0.5 - {draw}"], "running": "1"}],
        bounds={"level": {"min": 4}},
    )
    refined = ps.solve(problem, refine=True, time_limit=8).refined
    assert refined.cost >= 2 - 1e-6
    assert refined.states[-1, 0] == pytest.approx(3 + 0.5 * refined.cost, abs=1e-6)


@pytest.mark.slow
def test_a_zone_that_must_be_passed_is_paid_for():
    """It costs 25 at the speed 1. The rest is the time in the fast mode and the end's distance."""
    problem = ps.Problem(
        states=["pos"],
        x0=[0],
        horizon={"steps": 4, "dt": 10, "scheme": "rk4", "substeps": 50},
        modes=[{"rhs": ["0.5"]}, {"rhs": ["1"], "running": "0.1"}],
        cost={"running": "100*max(0, 0.5 - abs(pos - 13.3))", "terminal": "(pos - 28)^2"},
    )
    result = ps.solve(problem, refine=True, time_limit=2)
    assert result.continuous_cost == pytest.approx(25 + 2 + 4)
    assert 25 < result.refined.cost <= 31 + 1e-6


@pytest.mark.slow
def test_refined_times_do_not_run_through_a_forbidden_band():
    problem = ps.Problem(
        states=["rpm"],
        x0=[0],
        horizon={"steps": 24, "dt": 60},
        modes=[{"rhs": ["0"]}, {"rhs": ["20"], "running": "0.001"}],
        cost={"terminal": "((rpm - 3000)/100)^2"},
        constraints=["abs(rpm - 1530) >= 5"],
    )
    result = ps.solve(problem, refine=True, time_limit=3)
    assert result.refined is None or result.refined.states.max() <= 1525.001
    assert "is broken by up to 5" in result.warnings[-1]


@pytest.mark.slow
def test_a_limit_that_a_series_turns_off_is_not_blurred_before():
    push = {"coast": 0, "thrust": 4, "boost": 8}
    problem = ps.Problem(
        states=["h", "v"],
        x0=[1, -2],
        horizon={"steps": 3, "dt": 1, "scheme": "exact"},
        series={"floor": [0.72, 0.72, -1e9, -1e9]},
        modes=[{"name": m, "rhs": ["v", a], "running": a * a} for m, a in push.items()],
        constraints=["h >= floor"],
    )
    refined = ps.solve(problem, refine=True, time_limit=8).refined
    (h, v), lowest = problem.x0, np.inf
    for mode, begin, end in zip(refined.modes, refined.times, refined.times[1:], strict=False):
        s = np.linspace(0, end - begin, 2001)
        heights = h + v * s + push[mode] * s * s / 2
        lowest = min(lowest, heights[begin + s < 2].min(initial=np.inf))
        h, v = heights[-1], v + push[mode] * s[-1]
    assert lowest >= 0.72 - 1e-6


def test_nor_is_one_that_a_series_magnifies_later():
    """The state swings to 1 on each step, and is 0 at the points. Only later is there room."""
    problem = ps.Problem(
        x0=[0, 1],
        horizon={"steps": 4, "dt": math.pi, "scheme": "exact"},
        series={"gain": [1, 1e9, 1e9, 1e9, 1e9], "most": [0.9, 1e10, 1e10, 1e10, 1e10]},
        modes=[{"rhs": ["x2", "-x1"]}],
        constraints=["gain*x1 <= most"],
    )
    assert off_the_grid(problem).broken[1] == pytest.approx(0.1, rel=1e-4)
