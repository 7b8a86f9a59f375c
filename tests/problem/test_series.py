"""Series given in Python, and their numbers on a grid."""

import datetime
import json
import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problem.series_ends import assert_ends_at

from pyomo_switch import InputError
from pyomo_switch._problem.series import Clock, as_table, read_clock, read_series

HOURS = read_clock("2024-01-05", "h", "UTC")


def series(value, clock=HOURS, **options):
    return read_series(value, "series.price", clock, **options)


def exact_means(edges, values, t0, dt, count):
    def mean(low, high):
        pieces = zip(edges, edges[1:], values, strict=False)
        return sum(max(min(b, high) - max(a, low), 0) * value for a, b, value in pieces) / dt

    return [float(mean(t0 + k * dt, t0 + (k + 1) * dt)) for k in range(count)]


fractions = st.builds(Fraction, st.integers(1, 24), st.sampled_from([1, 3, 10, 12]))


@settings(max_examples=150, deadline=None)
@given(st.lists(st.integers(-9, 9), min_size=2, max_size=6), st.data(), fractions, fractions)
@pytest.mark.slow
def test_means_and_points_agree_with_exact_fractions(values, data, t0, dt):
    if data.draw(st.booleans()):
        widths = [data.draw(fractions)] * len(values)
        table = {"every": float(widths[0])}
    else:
        widths = [data.draw(fractions) for _ in values[1:]]
        table = {"times": [float(time) for time in np.cumsum([0, *widths])], "gaps": "hold"}
        widths.append(widths[-1])
    cycles = math.ceil((t0 + 4 * dt) / sum(widths)) + 1
    edges, unrolled = list(np.cumsum([0, *widths * cycles])), values * cycles
    price = series({"values": values, "repeat": True, **table})
    expected = exact_means(edges, unrolled, t0, dt, 4)
    assert price.means(float(t0), float(dt), 4) == pytest.approx(expected, abs=1e-9)
    points = [unrolled[sum(edge <= t0 + k * dt for edge in edges) - 1] for k in range(5)]
    assert price.at(float(t0), float(dt), 4).tolist() == points


@pytest.mark.parametrize(("dt", "steps_a_row"), [(0.1, 3), (1 / 12, 12), (1e-5, 7)])
def test_a_step_within_a_row_has_its_value_exactly(dt, steps_a_row):
    values = np.random.default_rng(0).normal(size=8000)
    price = series({"values": values, "every": round(dt * steps_a_row, 9)})
    expected = values.repeat(steps_a_row)
    assert np.array_equal(price.means(0, dt, len(expected)), expected)
    assert np.array_equal(price.at(0, dt, len(expected)), [*expected, values[-1]])


def test_a_step_within_a_row_is_exact_beside_steps_that_are_not():
    means = series({"values": [1e17, 0.1, 0.7], "every": 1}).means(0, 0.4, 7)
    assert means[[3, 4, 5, 6]].tolist() == [0.1, 0.1, 0.7, 0.7]


@pytest.mark.parametrize(
    "value",
    [
        [1, 2, 3],
        (1.0, "2", 3),
        np.array([[1], [2], [3]]),
        pd.Series([1, 2, 3], index=[7, 8, 9]),
        pd.Series([1, 2, 3], dtype="Int64"),
        pd.DataFrame({"price": [1, 2, 3]}),
        {"values": [1, 2, 3]},
    ],
)
def test_one_value_a_step_follows_the_step_and_the_beginning(value):
    price = series(value, Clock(), begins=10)
    assert price.means(10, 0.25, 3).tolist() == [1, 2, 3]
    assert price.at(12, 2, 2).tolist() == [2, 3, 3]
    assert_ends_at(price, 16, dt=2)


def test_a_number_is_a_constant():
    assert series(0.3).means(-5, 0.1, 3).tolist() == [0.3] * 3
    assert series(0.3).means(1e9, 1, 1).tolist() == [0.3]


QUARTERS = pd.date_range("2024-01-05", periods=3, freq="15min")


@pytest.mark.parametrize(
    "value",
    [
        {"values": [1, 2, 3], "every": "15 min"},
        {"values": [1, 2, 3], "every": datetime.timedelta(minutes=15)},
        {"values": pd.Series([1, 2, 3], index=list("abc")), "every": 0.25},
        {"values": [3, 2, 1], "times": [0.5, 0.25, 0]},
        {"values": [1, 2, 3], "times": [datetime.time(0, minute) for minute in (0, 15, 30)]},
        {"values": [1, 2, 3], "times": QUARTERS.to_numpy()},
        {"values": [1, 2, 3], "times": pd.Series(QUARTERS).dt.tz_localize("UTC")},
        {"values": [1, 2, 3], "times": [0.25, 0.5, 0.75], "stamps": "end"},
        {"values": pd.Series([1, 2, 3], index=QUARTERS.shift(1)), "stamps": "end"},
        {"values": [1, 2, 3], "times": [each.timestamp() for each in QUARTERS]},
        {"values": [1, 2, 3], "times": ["PT0M", "0 days 00:15:00", "PT30M"]},
        {"values": [1, 1, 2, 3], "times": [0, 0.25, 0.25, 0.5]},
        pd.Series([1, 2, 3], index=[0, 0.25, 0.5]),
        pd.Series([1, 2, 3], index=QUARTERS),
        pd.Series([1, 2, 3], index=QUARTERS.astype(str)),
        pd.Series([1, 2, 3], index=QUARTERS.tz_localize("UTC").tz_convert("Asia/Kolkata")),
        pd.Series([1, 2, 3], index=pd.period_range("2024-01-05", periods=3, freq="15min")),
        pd.Series([1, 2, 3], index=QUARTERS - QUARTERS[0]),
    ],
)
def test_each_way_to_give_times_survives_json_and_pickle(value):
    price = series(value)
    from_json = series(json.loads(json.dumps(as_table(price), allow_nan=False)))
    for each in (price, from_json, pickle.loads(pickle.dumps(price))):
        assert each.at(0, 0.125, 6).tolist() == [1, 1, 2, 2, 3, 3, 3]
        assert_ends_at(each, 0.75)
        assert as_table(each) == as_table(price)


def test_dated_rows_keep_their_dates_and_others_move_with_the_beginning():
    dated = series(pd.Series([1, 2, 3], index=QUARTERS), begins=0.25)
    assert dated.means(0.25, 0.25, 2).tolist() == [2, 3]
    assert series({"values": [1, 2], "times": [0, 1]}, begins=5).means(5, 1, 2).tolist() == [1, 2]
    later = read_clock("2024-01-05 00:15", "min")
    assert series(dated, later).means(0, 15, 2).tolist() == [2, 3]


def test_a_series_does_not_follow_the_array_it_came_from():
    values = np.array([1.0, 2.0])
    price = series(values)
    values[0] = price.means(0, 1, 2)[1] = 9
    assert price.means(0, 1, 2).tolist() == [1, 2]
    assert repr(price) == "Series([1, 2], 2 one a step)"


@pytest.mark.parametrize("hole", [None, math.nan, math.inf])
def test_a_hole_matters_only_inside_the_span(hole):
    price = series([hole, 1, 2, hole, 4, hole])
    assert price.at(1, 1, 2).tolist() == [1, 2, 2]
    assert price.at(5, 1, 0).tolist() == [4]
    assert_ends_at(price, 5, dt=1)
    with pytest.raises(InputError, match=r"series.price, row 4, at t = 3 \(2024-01-05T03:00"):
        price.means(1, 1, 3)


def test_codes_are_values_in_python_unless_they_are_named():
    assert series([1, -999, 2]).means(0, 1, 3).tolist() == [1, -999, 2]
    held = series({"values": [1, -999, None, 2], "missing": [-999], "gaps": "hold"})
    assert series(as_table(held)).means(0, 1, 4).tolist() == [1, 1, 1, 2]


def test_large_numbers_stay_the_problems_time_where_they_can_be():
    repeating = {"values": [1, 2], "times": [1e9, 1e9 + 1], "repeat": True}
    assert series(repeating, Clock()).means(0, 1, 2).tolist() == [1, 2]
    assert series({"values": [1, 2], "times": [0, 2e9]}).means(0, 2e9, 2).tolist() == [1, 2]


def test_a_table_that_begins_late_or_ends_early_is_refused():
    price = series({"values": [1, 2], "times": [1, 2]})
    with pytest.raises(InputError, match=r"begins with row 1 at t = 1 .*from t = 0 "):
        price.at(0, 1, 2)
    with pytest.raises(InputError, match=r"ends with row 2 at t = 3 .*until t = 3.5 "):
        price.means(1, 0.5, 5)
    with pytest.raises(InputError, match=r"ends with row 2 at t = 2 .*until t = 101 .*every"):
        series([1, 2]).means(100, 1, 1)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([], "no values"),
        ([1, "two"], "row 2: found 'two'"),
        ([[1, 2], [3, 4]], "row 1: found"),
        (np.ones((2, 2)), "single column"),
        ([None], "no number in any other row"),
        (range(10**30), "limit of 1,000,000 rows"),
        ("day.csv", "file = "),
        (None, "expected a number"),
        ({"values": [1], "evry": 1}, "Did you mean 'every'"),
        ({"every": 1}, "neither values nor file"),
        ({"values": [1], "file": "a.csv"}, "both values and file"),
        ({"values": [1], "every": 0}, "every: found 0"),
        ({"values": [1], "every": "1 fortnight"}, "15 min"),
        ({"values": [1], "repeat": "no"}, "true or false"),
        ({"values": [1], "time": "hour"}, "list them as times"),
        ({"values": [1], "timezone": "UTC"}, "no times"),
        ({"values": [1], "stamps": "end"}, "no times"),
        ({"values": [1], "where": {"a": 1}}, "for a file"),
        ({"values": [1], "missing": [[1]]}, "missing: found"),
        ({"values": [1], "times": [0], "every": 1}, "both every and times"),
        ({"values": [1, 2], "times": [0]}, "1 times and 2 values"),
        ({"values": [1], "times": [0]}, "only one time"),
        ({"values": [1, 2, 3], "times": ["0:00", "noon", "18:00"]}, "row 2: found 'noon'"),
        ({"values": [1, 2], "times": [0, 1e308]}, "row 2: found a time beyond"),
        ({"values": [1] * 5, "times": [0, 1, 2, 3, None], "repeat": True}, "row 5: found None"),
        (pd.Series([1, 2, 3], index=[0, 7, 22]), "index of floats"),
        (pd.Series([1, 2], index=["a", "b"]), "found 'a' as its time"),
        ({"values": [1, 2], "every": 1e-9, "repeat": True}, "limit of 5,000,000 rows"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_input_names_the_key_and_the_cause(value, message):
    with pytest.raises(InputError, match=f"^series.price.*{message}"):
        series(value).means(0, 1, 1)


def test_a_list_does_not_import_pandas():
    code = (
        "import sys; from pyomo_switch._problem.series import *;"
        "read_series([1], 'a', read_clock(None, 'h', None)).means(0, 1, 1);"
        "print(sorted({'pandas', 'openpyxl'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
