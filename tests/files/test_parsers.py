"""Fuzzing: a parser gives the right value or an InputError, and nothing else."""

import contextlib
import json
import math
import pickle
import sys
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_switch as ps
from pyomo_switch._app.files import text
from pyomo_switch._app.files.bundled import bundled_models
from pyomo_switch._characters import decode
from pyomo_switch._problem import arrays
from pyomo_switch._problem.formula import Recorder, call_on_numbers
from pyomo_switch._problem.parser import parse

quick = settings(max_examples=120, derandomize=True, deadline=None, database=None)
pytestmark = pytest.mark.filterwarnings("error")
FINITE = st.floats(allow_nan=False, allow_infinity=False)


def soup(pieces):
    return st.lists(st.sampled_from(pieces) | st.characters(), max_size=14).map("".join)


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5", "3.0", "1e-1"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", " - ", "*", "/", "**"]), inner).map("".join),
        st.tuples(st.sampled_from(["-{}", "({})", "sin({})", "abs({})", "sqrt({})"]), inner).map(
            lambda pair: pair[0].format(pair[1])
        ),
        st.tuples(inner, inner).map(lambda pair: "max({}, {})".format(*pair)),
    ),
    max_leaves=7,
)


@quick
@given(EXPRESSIONS)
@pytest.mark.slow
def test_expressions_mean_what_they_do_in_python(source):
    try:
        expected = float(eval(source, {"x": 0.7, "y": 1.3, "sin": math.sin, "sqrt": math.sqrt}))
    except (ArithmeticError, ValueError, TypeError):
        return
    recorder = Recorder(2)
    try:
        value = parse(source.replace("**", "^"), dict(zip("xy", recorder.symbols, strict=True)))
    except ps.InputError:
        assert "**" in source  # past the limit on powers, or complex on the way
        return
    with np.errstate(all="ignore"):
        (found,) = recorder.finish([value]).run(call_on_numbers, np.array([0.7, 1.3]))
    assert found == pytest.approx(expected, rel=1e-9) or (math.isnan(found) and "**" in source)


@quick
@given(soup([*"x1()+-*/^,.e0 ²−", "x1", "**", "1e308", "sin(", "max(", "pow(", "t", "9**9"]))
def test_any_expression_text(source):
    with contextlib.suppress(ps.InputError):
        recorder = Recorder(2)
        recorder.finish([parse(source, dict(zip(["x1", "t"], recorder.symbols, strict=True)))])


@quick
@given(
    st.integers(1, 3).flatmap(
        lambda n: st.lists(st.lists(FINITE, min_size=n, max_size=n), min_size=1, max_size=3)
    ),
    st.sampled_from([" ", ", ", "\t", ",", "\u00a0"]),
    st.sampled_from([";", "; ", "\n", ";\r\n"]),
    st.sampled_from(["-", "\u2212"]),
)
def test_typed_matrices_keep_every_digit(rows, between, row_end, minus):
    typed = f"[{row_end.join(between.join(map(repr, row)) for row in rows)}]".replace("-", minus)
    for source in (typed, text.parse(f"A = {typed}".replace("\r", ""), False)["A"]):
        assert arrays.matrix(source, "A", len(rows), len(rows[0])).tolist() == rows


@quick
@given(soup([*"[];, \n'-+.e012−", "...", "1e999", "nan", "],["]))
def test_any_matrix_text(source):
    with contextlib.suppress(ps.InputError):
        assert np.isfinite(arrays.vector(source, "x0")).all()


@quick
@given(soup([*"\"'\\#=[]{}\n .;“”−1a", '"""', "'''", "a = ", "[1 2]"]))
@pytest.mark.slow
def test_tidying_leaves_valid_toml_as_it_is(source):
    for document in (source, f'a = "{source}"', f"a = '''{source}'''", f'a = ["""{source}""", 1]'):
        with contextlib.suppress(UnicodeError):
            document = decode(document.encode())[0] if "\0" not in document else ""
        try:
            expected = tomllib.loads(document)
        except tomllib.TOMLDecodeError:
            with contextlib.suppress(ps.InputError):
                text.parse(document, False)
        else:
            assert text.parse(document, False) == expected


ODD_VALUES = st.recursive(
    st.sampled_from([None, True, "", "x1", "[1 2]", "a.mat", 0, -1, 2, 10**400, 1e308, 5e-324]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["A", "min", "x1"]), inner)
    ),
    max_leaves=4,
)
KEYS = """x0 states horizon horizon.steps horizon.dt horizon.duration horizon.scheme
horizon.substeps modes modes.A modes.b modes.B modes.rhs modes.name modes.min_dwell cost
cost.terminal cost.running cost.target cost.switch switching switching.min_dwell
switching.forbidden switching.initial_mode switching.max_switches bounds bounds.x1 inputs inputs.v
parameters parameters.k relaxation relaxation.penalty relaxation.weight relaxation.force format"""


@settings(quick, max_examples=300)
@given(st.sampled_from(KEYS.split()), ODD_VALUES)
@pytest.mark.slow
def test_any_value_under_any_key(tmp_path_factory, key, value):
    table = tomllib.loads(bundled_models()["two-mode"].read_text("utf-8"))
    outer, _, inner = key.partition(".")
    holder = table["modes"][0] if outer == "modes" else table.setdefault(outer, {})
    (holder if inner else table)[inner or outer] = value
    (path := tmp_path_factory.getbasetemp() / "odd.json").write_text(json.dumps(table))
    with contextlib.suppress(ps.InputError):
        assert ps.load(path).dt > 0


def test_a_function_is_kept_as_it_was_when_the_problem_was_made():
    rates = [-1.0]
    problem = ps.Problem.linear([lambda x: rates[0] * x], x0=[1], steps=1, dt=0.5, scheme="euler")
    rates[0] = -2.0
    for copy in (problem.replace(weight=1), pickle.loads(pickle.dumps(problem)).replace(weight=1)):
        assert ps.solve(copy, "enumerate").states[-1, 0] == 0.5
    assert len(problem.replace(x0=[1, 1], states=()).states) == 2


BASE = "x0 = [1]\nhorizon = {steps = 2, dt = 1}\n"
ACCENTS = "\u0301\u0316" * 500_000  # putting them in order takes quadratic time
PAST_THE_LIMITS = {
    "5,000,000 bytes": lambda: "#" * 6_000_000,
    "nested": lambda: "x0 = " + "[" * 2_000_000,
    "hundreds deep": lambda: '{"x0": ' + "[" * 2_000_000,
    "thousands of digits": lambda: "x0 = " + "9" * 1_000_000,
    "huge int": lambda: BASE + "modes = [0x" + "f" * 1_000_000 + "]",
    "at most 3 parts": lambda: "a" + ".a" * 500_000 + " = 1",
    "keys and tables": lambda: "".join(f"[a{i}.b.c]\n" for i in range(100_000)),
    "line 1": lambda: 'a = "' + '\\"' * 500_000,
    "valid TOML": lambda: "a = [" + "1." + "1" * 500_000 + " " * 500_000 + "x",
    "100,000": lambda: BASE.replace("2", "1_000_000_000") + "modes = [1]",
    "states in x0": lambda: BASE.replace("[1]", str([1] * 50_000)) + "modes = [1]",
    "number of modes": lambda: BASE + f"modes = {[1] * 50_000}",
    "20,000": lambda: BASE + f"modes = [{{rhs = '{'x1+' * 100_000}1'}}]",
    "deeper": lambda: BASE + f"modes = [{{rhs = '{'(' * 9_000}x1'}}]",
    "the power": lambda: BASE + "modes = [{rhs = 'x1**1e9'}]",
    "finite real": lambda: BASE + "modes = [{rhs = '9**9**9**9'}]",
    "together": lambda: BASE + "modes = [" + f"{{rhs = '{' ' * 19_000}x1'}}," * 30 + "]",
    "expected a number": lambda: BASE + f"modes = ['[[{']' + ' ' * 1_000_000}x]]']",
    "a name": lambda: BASE + f"modes = [{{A = 1, name = 'a{ACCENTS}'}}]",
    "relaxation.penalty": lambda: BASE + f"modes = [1]\nrelaxation.penalty = 'lp{' ' * 500_000}x'",
    "horizon.dt": lambda: BASE.replace("dt = 1", f"dt = '{'1' * 500_000}x'") + "modes = [1]",
}
CAPPED = """
import json, resource, sys
import psutil
import pyomo_switch as ps
ps.load("two-mode")
room = psutil.Process().memory_info().vms + 300 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (room, room))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in sys.argv[1:]:
    try:
        print(ps.load(path) and "loaded", flush=True)
    except ps.InputError as error:
        print(json.dumps(str(error)), flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
@pytest.mark.slow
def test_refusals_fit_under_caps_on_memory_and_time(here, launch):
    for number, make in enumerate(PAST_THE_LIMITS.values()):
        (here / str(number)).write_text(make(), "utf-8")
    out, err = launch("-c", CAPPED, *range(len(PAST_THE_LIMITS))).communicate()
    assert not err
    for expected, message in zip(PAST_THE_LIMITS, out.decode().splitlines(), strict=True):
        assert expected in message
        assert len(message) < 500
