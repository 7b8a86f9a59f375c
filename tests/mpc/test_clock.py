"""The controller's clock: samples that come early, late or backwards, and forecasts that end."""

import datetime
import itertools
import json
import math

import numpy as np
import pytest

import pyomo_switch as ps

START, HOUR = datetime.datetime(2025, 6, 17), datetime.timedelta(hours=1)
ROOM = ps.Problem(
    states=["T"],
    x0=[20],
    horizon={"steps": 8, "dt": 1, "unit": "h", "start": START, "timezone": "UTC"},
    series={"price": 0.25},
    switches={"pump": {"initial": 0, "min_dwell": [1, 2]}},
    modes=[{"rhs": ["-0.03*T + 1.3*pump"]}],
    cost={"running": "2*pump*price"},
    bounds={"T": (19, 22.5)},
)


def follower(dt=1, **rules):
    """The switch p takes the value that the series asks for, where its rules let it."""
    return ps.Problem(
        x0=[0],
        horizon={"steps": 3, "dt": dt},
        series={"wanted": 0, "care": 1},
        switches={"p": rules},
        modes=[{"rhs": ["p"]}],
        cost={"stage": "care*(p - wanted)^2 + 1"},
    )


def follow(problem, times, wishes, restart=False, **options):
    """The value at each time, and all warnings."""
    controller, values, warnings = ps.Controller(problem, **options), [], []
    for time, wish in zip(times, wishes, strict=False):
        if restart:
            saved, warnings = json.dumps(controller.memory()), warnings + controller.warnings
            controller = ps.Controller(problem, **options)
            controller.restore(saved)
        controller.step([0], t=time, series={"wanted": wish, "care": [9, 3, 1]})
        values.append(controller.switches["p"])
    return values, warnings + controller.warnings


def finished_runs(times, values):
    starts = [0, *(k for k in range(1, len(values)) if values[k] != values[k - 1])]
    return [(values[a], times[b] - times[a]) for a, b in itertools.pairwise(starts)]


@pytest.mark.parametrize("seed", range(48))
def test_no_run_breaks_a_dwell_at_any_calling_interval(seed):
    rng = np.random.default_rng(seed)
    dt, interval = rng.choice([1e-3, 1, 900]), float(np.exp(rng.uniform(np.log(0.1), np.log(2.5))))
    least = rng.integers(1, 4, 2) + np.array([0, 1])
    # The longest dwell leaves room for a sample after the shortest.
    most = [math.inf if rng.random() < 0.3 else n + math.ceil(interval) + seed % 2 for n in least]
    count = round(22 / interval)
    uneven = interval < 1 and seed % 3 == 0
    gaps = rng.uniform(0.02, min(2 * interval, 1), count) if uneven else np.full(count, interval)
    steps = rng.uniform(0, 1e4) + np.cumsum(gaps)
    # At first it wants to change at every sample, and then never.
    wishes = [k % 2 if k < count / 2 else seed % 2 for k in range(count)]
    problem = follower(dt, min_dwell=least.tolist(), max_dwell=most)
    values, warnings = follow(problem, (dt * steps).tolist(), wishes, restart=seed % 4 == 0)
    runs = finished_runs(steps, values)
    assert len(runs) >= 1
    for value, length in runs:
        assert least[value] - 0.01 <= length <= most[value] + 0.01
    assert not warnings


@pytest.mark.parametrize("options", [{}, {"solver": "scip"}])
def test_a_dwell_ends_as_soon_as_it_is_served(options):
    times = np.arange(13) / 4
    values, _ = follow(follower(min_dwell=[1, 2]), times, [1, *[0] * 8, *[1] * 4], **options)
    assert values == [1] * 8 + [0] * 4 + [1]


def test_a_switch_with_no_rule_may_change_at_every_sample():
    assert follow(follower(), [0, 0.1, 0.2], [1, 0, 1]) == ([1, 0, 1], [])


def test_a_few_seconds_of_jitter_cost_no_whole_step():
    times = np.arange(4) + np.array([3, -2, -1, 2]) / 3600
    assert follow(follower(min_dwell=2), times, [1, 0, 0, 0]) == ([1, 1, 0, 0], [])
    assert follow(follower(max_dwell=3), times, [1, 1, 1, 1]) == ([1, 1, 1, 0], [])


def test_a_longest_dwell_that_passed_between_two_samples_is_reported():
    values, (warning,) = follow(follower(max_dwell=2), [0, 3.5], [1, 1])
    assert values == [1, 0]
    assert "3.5 steps, but switches.p.max_dwell is 2" in warning


def test_a_time_before_the_last_is_warned_of_and_serves_no_dwell():
    values, (warning,) = follow(follower(min_dwell=2), [5, 2, 3, 4], [1, 0, 0, 0])
    assert values == [1, 1, 1, 0]
    assert "before the last" in warning


@pytest.mark.parametrize("restart", [False, True])
def test_one_wrong_reading_of_the_clock_serves_no_dwell_either(restart):
    values, _ = follow(follower(min_dwell=3), [10, 10.1, 0, 10.2, 13], [1, 0, 0, 0, 0], restart)
    assert values == [1, 1, 1, 1, 0]


def test_a_longest_dwell_of_one_step_wins_over_the_default_shortest():
    problem = follower(max_dwell=[math.inf, 1])
    assert follow(problem, 0.45 * np.arange(3), [1] * 3) == ([1, 1, 0], [])
    assert follow(problem, 0.25 * np.arange(5), [1] * 5) == ([1, 1, 1, 1, 0], [])


@pytest.mark.parametrize("minutes", [30, 7])
def test_a_room_stays_within_its_bounds_when_called_often(minutes):
    controller, air, seen = ps.Controller(ROOM, recover=True), 19.2, []
    for k in range(8 * 60 // minutes):
        controller.step([air], t=START + k * minutes / 60 * HOUR)
        decay = math.exp(-0.03 * minutes / 60)
        air = decay * air + (1 - decay) * 1.3 * controller.switches["pump"] / 0.03
        seen.append(air)
    assert 18.9 < min(seen) < max(seen) < 22.6


def test_a_memory_of_the_first_release_goes_on():
    saved = (
        '{"format": 1, "sample": 1, "time": 1.0, "mode": {"value": "1", "served": 1}, "switches": '
        '{"p": {"value": 1, "served": 1}}, "parameters": {}, "plan": {"schedule": ["1", "1", "1"], '
        '"switches": {"p": [1, 1, 1]}, "inputs": [[], [], []]}}'
    )
    controller = ps.Controller(follower(min_dwell=2))
    controller.restore(saved)
    assert controller.memory() == json.loads(saved)
    for time, value in [(1.5, 1), (2, 0)]:
        controller.step([0], t=time)
        assert controller.switches == {"p": value}


def hourly(values, first=START):
    return {"price": {"values": values, "times": [first + k * HOUR for k in range(len(values))]}}


@pytest.mark.parametrize("first", [START, START + HOUR / 2])
@pytest.mark.parametrize("seconds", [2, -2, 60])
@pytest.mark.parametrize("not_yet_known", [[], [None] * 3])
def test_a_sample_that_is_a_few_seconds_off_is_planned(seconds, first, not_yet_known):
    prices = hourly([0.1, 0.2, 9, 7, 1, 3, 8, 5, *not_yet_known], first)
    controller, punctual = ps.Controller(ROOM), ps.Controller(ROOM)
    controller.step([20], t=first + datetime.timedelta(seconds=seconds), series=prices)
    punctual.step([20], t=first, series=prices)
    assert controller.status == "optimal"
    assert controller.memory()["plan"] == punctual.memory()["plan"]


def test_a_short_forecast_is_refused_with_the_remedy():
    with pytest.raises(ps.InputError, match=r"shorten=True.*7 step"):
        ps.Controller(ROOM).step([20], t=START + HOUR / 2, series=hourly([0.2] * 8))
    with pytest.raises(ps.InputError, match="ends with row 2"):
        ps.Controller(ROOM, shorten=True).step([20], t=START + 2 * HOUR, series=hourly([0.2] * 2))


@pytest.mark.parametrize("seed", range(4))
def test_a_shortened_plan_is_the_optimum_of_the_steps_that_are_covered(seed):
    rng, controller = np.random.default_rng(seed), ps.Controller(ROOM, shorten=True)
    for length in (5, 8, 3, 1, 11):
        prices, air = rng.uniform(-0.2, 1, length).tolist(), rng.uniform(19.7, 21)
        held = controller.memory()["switches"]["pump"]
        pump = {"initial": held["value"], "served": held["served"], "min_dwell": [1, 2]}
        same = ROOM.replace(
            steps=min(length, 8), x0=[air], series={"price": prices}, switches={"pump": pump}
        )
        controller.step([air], series={"price": prices})
        planned = [controller.switches["pump"], *controller.memory()["plan"]["switches"]["pump"]]
        assert planned[: same.steps] == ps.solve(same, "enumerate").switches["pump"]


def test_a_simulated_loop_can_run_to_the_end_of_its_series(command, here):
    problem = ROOM.replace(series={"price": [0.1, 0.3] * 5})
    with pytest.raises(ps.InputError, match="shorten"):
        ps.mpc(problem, 10)
    run = ps.mpc(problem, 10, shorten=True)
    assert (len(run.schedule), run.warnings) == (10, [])
    assert 19 <= run.states.min() < run.states.max() <= 22.5
    (here / "short.toml").write_text(
        'x0 = [0]\nhorizon = { steps = 2, dt = 1 }\nseries.s = [1, -1]\ncost.stage = "p*s"\n'
        'modes = [{ rhs = ["p"] }]\n[switches.p]\n'
    )
    assert command("mpc short.toml --samples 2 --shorten --json").json["switches"] == {"p": [0, 1]}
