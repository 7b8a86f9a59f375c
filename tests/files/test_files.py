"""Files as people save and type them give the same problem as clean ones, or name the cause."""

import codecs
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import pyomo_switch as ps
from pyomo_switch._app.files.bundled import bundled_models

CLEAN = """# Größe, in °C
x0 = [-3, 3]
[horizon]
steps = 10
dt = 0.1
scheme = "euler"
[[modes]]
A = [[-3, 1], [1, 2]]
[[modes]]
A = [[1, -0.5], [-3, -5]]
"""
A1 = "[[-3, 1], [1, 2]]"
JSON = json.dumps(tomllib.loads(CLEAN), indent=1)


def load(content, name="plant.toml"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return ps.load(name)


def assert_clean(problem):
    assert problem.x0.tolist() == [-3, 3]
    assert (problem.steps, problem.dt, problem.scheme) == (10, 0.1, "euler")
    assert [mode.A.tolist() for mode in problem.modes] == [[[-3, 1], [1, 2]], [[1, -0.5], [-3, -5]]]


pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("error")]


@pytest.mark.parametrize(("text", "name"), [(CLEAN, "a.toml"), (JSON, "a.JSON"), (JSON, "a.txt")])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(text, name, line_end):
    text = text.replace("\n", line_end)
    for encoding in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]:
        assert_clean(load(text.encode(encoding), name))
    assert_clean(load(codecs.BOM_UTF16_BE + text.encode("utf-16-be"), name))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("euler", "EULER"),
        ('"euler"', "“Euler”"),
        ("dt = 0.1", 'dt = "0.1"'),
        ("dt = 0.1", "dt\u00a0=\u00a00.1"),
        ("dt = 0.1", "duration = 1"),
        ("dt = 0.1", "dt = 0.1\nduration = 1"),
        ("steps = 10", 'steps = " 10 "'),
        ("steps = 10", "steps = 10.0"),
        ("-", "\u2212"),
        ("-", "\u2013"),
        ("x0 = [-3, 3]", "x0 = [[-3], [3]]"),
        ("x0 = [-3, 3]", 'x0 = ["\u22123", "3"]'),
        ("x0 = [-3, 3]", 'x0 = "[-3; 3]"'),
        ("x0 = [-3, 3]", "x0 = [-3 3]'"),
        ("x0 = [-3, 3]", "format = 1\nx0 = [-3, 3]"),
        (A1, '"[-3 1; 1 2]"'),
        (A1, '"[-3, 1; 1, 2];"'),
        (A1, "[-3 1; 1 2];"),
        (A1, "[-3 1\n     1 2]  # it's pasted"),
        (A1, f'"{A1}"'),
    ],
)
def test_typed_forms(clean, typed):
    assert_clean(load(CLEAN.replace(clean, typed)))


def test_strings_are_not_tidied():
    name = "a \u2013 “b” = [1 2] #.a.b.c.d.e"
    for quote in ('"', "'", '"""', "'''"):
        assert load(f"{CLEAN}name = {quote}{name}{quote}").modes[1].name == name


def test_names_in_any_script():
    text = 'states = ["θ", "温度"]\n' + CLEAN + 'name = "Kühlen"\n[cost]\nterminal = "θ^2 + 温度^2"'
    result = ps.solve(load(text.encode("utf-16")), "enumerate")
    assert result.cost == pytest.approx(0.02281420379)
    assert result.schedule[-1] == "Kühlen"


def test_a_guessed_code_page_is_said_only_where_it_matters():
    assert_clean(load(CLEAN.replace("Größe", "Размер").encode("cp1251")))
    assert_clean(load(CLEAN.replace("-", "\u2013").encode("cp1252")))
    with pytest.warns(UserWarning, match="'Kühlen'.*Windows-1252"):
        assert load(f'{CLEAN}name = "Kühlen"'.encode("cp1252")).modes[1].name == "Kühlen"


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("x0 =", "xo =", "unknown key 'xo'"),
        ("[horizon]", "[Horizon]", "Did you mean 'horizon'"),
        ("steps", "step", "horizon: unknown key 'step'.*Did you mean 'steps'"),
        ("x0 = [-3, 3]", "", "x0: found nothing"),
        ("x0 =", "format = 3\nnew = 1\nx0 =", "format: found 3.*reads formats up to 2; upgrade"),
        ("[-3, 3]", "[nan, 3]", "x0: found nan; expected a finite"),
        ("[-3, 3]", "[true, 3]", "x0: found True; expected a number"),
        ("[-3, 3]", "[-3,5 3,5]", "x0: .*decimal mark"),
        (A1, "[[-3, 1]]", r"modes\[1\].A: found a 1 x 2 matrix; expected 2 x 2"),
        (A1, '"[-3,5 1; 1 2]"', "decimal mark"),
        ("dt = 0.1", 'dt = "0,1"', "comma is ambiguous"),
        ("dt = 0.1", "dt = 0,1", "line 5: found 'dt = 0,1'.*decimal point"),
        ("dt = 0.1", "dt = .1", "line 5.*both sides"),
        ("dt = 0.1", "dt = 0.1\ndt = 0.2", "line 6"),
        ("dt = 0.1", "dt = 0.1\nduration = 2", "only one of dt and duration"),
        ('"euler"', "euler", "line 6.*in quotes"),
        (A1, r'"C:\data\plant.mat"', "Write / in a path"),
        ("[horizon]", "[cost]\nterminal = [[1, 2], [2, 1]]\n[horizon]", "semidefinite"),
        (
            "[horizon]",
            "[switching]\nmin_dwell = 0.25\n[horizon]",
            "min_dwell.*whole number of steps",
        ),
        ("[horizon]", '[cost]\nterminal = "x3"\n[horizon]', "cost.terminal: unknown name 'x3'"),
        ("[horizon]", "[cost]\nstage = '__import__(\"os\")'\n[horizon]", "unknown function"),
    ],
)
def test_faults_name_the_file_and_the_cause(clean, typed, message):
    with pytest.raises(ps.InputError, match=rf"^plant\.toml: .*{message}"):
        load(CLEAN.replace(clean, typed))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (JSON.replace('"dt": 0.1', '"dt": 0.1, "dt": 0.2'), "'dt' twice"),
        (JSON.replace("0.1", "NaN"), "horizon.dt: found nan"),
        (JSON.replace("0.1", "1e999"), "horizon.dt: found inf"),
        (JSON[:-9], r"line \d+.*valid JSON"),
        ("[1, 2]", "expected an object"),
        ("", "valid JSON"),
        (JSON.encode("utf-16")[:-1], "invalid utf-16"),
        (bytes(range(256)) + bytes(8), "text file"),
    ],
)
def test_faults_of_json(content, message):
    with pytest.raises(ps.InputError, match=rf"^a\.json: .*{message}"):
        load(content, "a.json")


def test_names_and_paths():
    assert all(ps.load(name.upper()).steps for name in bundled_models())
    Path("two-mode").mkdir()
    assert_clean(ps.load("two-mode"))
    assert_clean(load(CLEAN, "lotka"))  # a file wins
    for source, message in [("two-mod", "Did you mean 'two-mode'"), (".", "folder"), (3, "a path")]:
        with pytest.raises(ps.InputError, match=message):
            ps.load(source)


@pytest.mark.parametrize("library", ["control", "scipy.signal"])
def test_state_space_objects(library):
    make = pytest.importorskip(library).StateSpace
    A, B, C, D = np.array([[-3.0, 1], [1, 2]]), np.array([[1.0], [0]]), np.eye(2), np.zeros((2, 1))
    shared = {"x0": [1, 1], "steps": 2, "dt": 0.1, "inputs": {"v": (-1, 1)}}
    problem = ps.Problem.linear([make(A, B, C, D), make(-A, 2 * B, C, D)], **shared)
    assert [mode.A.tolist() for mode in problem.modes] == [A.tolist(), (-A).tolist()]
    assert problem.modes[1].B.tolist() == [[2], [0]]
    discrete = ps.Problem.linear([make(A, B, C, D, dt=0.5)], [1, 1], steps=1, inputs={"v": (2, 2)})
    assert (discrete.scheme, discrete.dt) == ("discrete", 0.5)
    assert ps.solve(discrete).states[1].tolist() == [-2 + 2, 3]
    with pytest.raises(ps.InputError, match=r"dt = 0\.5, but the horizon's steps last 0\.1"):
        ps.Problem.linear([make(A, B, C, D, dt=0.5)], **shared)
    with pytest.raises(ps.InputError, match="continuous-time"):
        ps.Problem.linear([make(A, B, C, D, dt=0.1), make(A, B, C, D)], **shared)
