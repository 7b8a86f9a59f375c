import os

import matplotlib
import numpy as np
import pytest

import pyomo_switch as ps
from pyomo_switch._app.plots import plot_run, plot_theorem
from pyomo_switch._app.timeline import Timeline

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("error::UserWarning")]


def test_the_picture_shows_the_run():
    settings = dict(dict.items(matplotlib.rcParams))
    result = ps.solve(ps.load("two-mode").replace(bounds={"x2": (None, 8)}), "enumerate")
    figure = result.plot()
    modes, first, second, plane = figure.axes
    assert [len(bars.get_paths()) for bars in modes.collections] == [2, 2]
    assert np.array_equal(first.lines[0].get_ydata(), result.states[:, 0])
    assert list(second.lines[1].get_ydata()) == [8, 8]
    assert np.array_equal(plane.collections[0].get_segments()[-1], result.states[-2:])
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.canvas.manager is None  # pyplot does not hold it
    assert dict(dict.items(matplotlib.rcParams)) == settings


@pytest.mark.parametrize("count", [1, 6])
def test_names_are_not_read_as_mathematics(count):
    names = [f"_$\\no{index}^$" for index in range(count)]
    modes = [ps.Mode(A=np.eye(count), name="$\\no$"), ps.Mode(A=-np.eye(count))]
    problem = ps.Problem.linear(
        modes, np.ones(count), steps=2, dt=1, states=names, inputs={"$^$": (0, 1)}
    )
    run = (["$\\no$"] * 2, np.ones((3, count)), np.zeros((2, 1)))
    plot_run(problem, *run, "a.svg", u=np.full((2, 2), 0.5))
    with open("a.svg", encoding="utf-8") as file:
        picture = file.read()
    assert all(f"<!-- {name} -->" in picture for name in [*names, "$\\no$", "$^$", "relaxed u"])


@pytest.mark.slow
def test_the_picture_of_the_theorem_has_the_limits_and_the_witness():
    found = ps.verify(ps.load("two-mode"), weight=0.1)
    limits, _, shares = plot_theorem(found).axes
    (weights, upper), (_, lower) = (line.get_data() for line in limits.lines[:2])
    assert (lower <= upper).all()
    assert upper[weights == 0.1] == pytest.approx(found.witness.objective)
    assert lower[weights >= found.threshold.upper] == pytest.approx(found.optimum.cost, rel=1e-4)
    assert shares.get_ylabel() == "relaxed u"


def test_refusals():
    problem = ps.load("two-mode")
    with pytest.raises(ps.InputError, match="no schedule"):
        plot_run(problem, None, None, None, "a.png")
    with pytest.raises(ps.InputError, match="expected one of"):
        plot_run(problem, ["1"], np.ones((2, 2)), None, "a.doc")
    assert not os.listdir()


def drawn(axes, style):
    return [np.array(line.get_ydata()) for line in axes.lines if line.get_linestyle() == style]


@pytest.fixture
def plant():
    return ps.Problem(
        x0=[1],
        states=["level"],
        horizon={"steps": 3, "discrete": True},
        series={"floor": [1, 2, 0, 1]},
        switches={"$pump$": {}, "valve": {"values": [-1, 0, 2]}},
        modes=[{"rhs": ["level + valve"]}],
        constraints=[
            {"require": "level >= floor", "soft": 1},
            {"require": "level >= 2", "at": "end"},
        ],
    )


RUN = (["1"] * 3, np.array([[1.0], [3], [2], [2]]), None)
SWITCHES = {"$pump$": [0, 1, 1], "valve": [2, -1, 0]}


def test_switches_series_and_limits_without_a_mode_strip(plant):
    u = {"$pump$": np.full((3, 2), 0.5), "valve": np.eye(3)[[2, 0, 1]]}
    lanes, level, floor = plot_run(plant, *RUN, switches=SWITCHES, switch_u=u).axes
    assert [label.get_text() for label in lanes.get_yticklabels()] == list(SWITCHES)
    pump, mean_pump, valve, mean_valve = drawn(lanes, "-")
    assert pump[0] < pump[1] == pump[2]
    assert mean_pump == pytest.approx(pump[:2].mean())
    assert np.interp(valve, (valve.min(), valve.max()), (-1, 2)) == pytest.approx([2, -1, 0, 0])
    assert mean_valve == pytest.approx(valve)
    assert drawn(level, ":")[0][::2].tolist() == [1, 2, 0, 1]
    assert [(*end.get_xydata()[0], end.get_marker()) for end in level.lines[2:]] == [(3, 2, "^")]
    assert drawn(floor, "-")[0].tolist() == [1, 2, 0, 0]


def test_a_closed_loop_has_its_own_length_and_no_end_limit(plant):
    loop = ps.mpc(plant.replace(series={"floor": {"values": [1, 2], "repeat": True}}), 5)
    _, level, floor = loop.plot().axes
    assert drawn(floor, "-")[0].tolist() == [1, 2, 1, 2, 1, 1]
    assert [line.get_marker() for line in level.lines] == ["None", "None"]


def test_the_axis_has_local_dates(plant):
    dated = plant.replace(start="2024-03-31T01:00", unit="h", timezone="Europe/Berlin")
    axes = plot_run(dated, *RUN, "a.png", switches=SWITCHES).axes[-1]
    labels = [label.get_text() for label in axes.get_xticklabels()]
    assert (labels[0], labels[-1], "02:30" in labels) == ("01:00", "05:00", False)


def test_a_limit_of_a_mode_is_drawn_while_it_runs():
    limit = {"require": "x1 <= 2", "mode": "2"}
    problem = ps.Problem.linear([[[0]], [[1]]], [1], steps=3, dt=1, constraints=[limit])
    (levels,) = drawn(plot_run(problem, ["1", "2", "1"], *RUN[1:]).axes[1], "--")
    assert np.isnan(levels).tolist() == [True, True, False, False, True, True, True]


@pytest.mark.parametrize(
    ("require", "expected"),
    [
        ("2*level + 1 <= 7 + 2*t", [(True, [3, 4, 5, 6])]),
        ("floor <= level <= 1e18", [(False, [1, 2, 0, 1]), (True, [1e18] * 4)]),
        ("abs(level - floor) <= 1", [(True, [2, 3, 1, 2]), (False, [0, 1, -1, 0])]),
        ("max(level, 0) <= max(floor, 1)", [(True, [1, 2, 1, 1])]),
        ("floor*level <= 2", [(True, [2, 1, np.nan, 2])]),
        ("level + valve <= 2", []),
        ("level^2 <= 4", []),
    ],
)
def test_the_limits_that_a_constraint_sets(plant, require, expected):
    limits = Timeline(plant.replace(constraints=[require]), 3).limits["level"]
    assert [limit.is_upper for limit in limits] == [is_upper for is_upper, _ in expected]
    for limit, (_, levels) in zip(limits, expected, strict=True):
        assert limit.levels == pytest.approx(np.array(levels), nan_ok=True)
