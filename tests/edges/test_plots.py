import os

import matplotlib
import numpy as np
import pytest

import pyomo_switch as ps
from pyomo_switch._plots import plot_run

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
    modes = [ps.Mode(A=np.eye(count), name="$\\no$")]
    problem = ps.Problem.linear(
        modes, np.ones(count), steps=2, dt=1, states=names, inputs={"$^$": (0, 1)}
    )
    run = (["$\\no$"] * 2, np.ones((3, count)), np.zeros((2, 1)))
    plot_run(problem, *run, "a.svg", u=np.ones((2, 1)))
    with open("a.svg", encoding="utf-8") as file:
        picture = file.read()
    assert all(f"<!-- {name} -->" in picture for name in [*names, "$\\no$", "$^$", "relaxed u"])


def test_refusals():
    problem = ps.load("two-mode")
    with pytest.raises(ps.InputError, match="no schedule"):
        plot_run(problem, None, None, None, "a.png")
    with pytest.raises(ps.InputError, match="expected one of"):
        plot_run(problem, ["1"], np.ones((2, 2)), None, "a.doc")
    assert not os.listdir()
