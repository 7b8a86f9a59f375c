"""Dates, times of day, time zones and missing rows."""

import datetime

import numpy as np
import pandas as pd
import pytest
from problem.series_ends import assert_ends_at

from pyomo_switch import InputError
from pyomo_switch._problem.series import Clock, as_table, read_clock, read_series

BERLIN = "Europe/Berlin"


def timed(times, clock, values=None, begins=0.0, **options):
    values = range(len(times)) if values is None else values
    table = {"values": values, "times": list(times), **options}
    return read_series(table, "series.price", clock, begins=begins)


@pytest.mark.parametrize(
    "date",
    [
        "2024-03-15T13:30:00",
        "2024-03-15 12:30:00.000Z",
        "2024-03-15T18:00+0530",
        "2024-03-15 07:30 -05:00",
        "2024-03-15 13:30 (CET)",
        "2024/3/15 13:30",
        "20240315T133000",
        "15.03.2024 13:30",
        "15.3.24, 13:30 Uhr",
        "15.03.2024 - 13:30",
        "15/03/2024 13:30",
        "3/15/2024 1:30 PM",
        "15-Mar-24 13:30",
        "March 15th, 2024 at 1:30 p.m.",
        "Fri, 15 Mar 2024 12:30:00 GMT",
        "Fr. 15.03.2024 13:30",
        "15. März 2024 13:30",
        "2024年3月15日 13:30",
        datetime.datetime(2024, 3, 15, 13, 30),
        np.datetime64("2024-03-15T13:30", "ns"),
        pd.Timestamp("2024-03-15 08:30", tz="America/New_York"),
        datetime.timedelta(hours=13.5),
        13.5,
    ],
    ids=str,
)
def test_spellings_of_a_date(date):
    assert read_clock(datetime.date(2024, 3, 15), "Hours", BERLIN).time_of(date, "t") == 13.5


@pytest.mark.parametrize(("time", "hours"), [("12:00 AM", 0), ("12 pm", 12), ("24:00", 24)])
def test_noon_and_midnight(time, hours):
    assert read_clock("2024-03-15", "h").time_of(f"2024-03-15 {time}", "t") == hours


def test_the_clock_counts_elapsed_time_through_a_change():
    clock = read_clock(pd.Timestamp("2024-10-27", tz=BERLIN), "min", None)
    assert clock == read_clock("2024-10-27", "minutes", "europe/berlin")
    assert clock == read_clock(clock.start, clock.unit, clock.timezone)
    assert clock.time_of("2024-10-28", "t") == 25 * 60
    assert clock.dates([120, 180]) == ["2024-10-27T02:00:00+02:00", "2024-10-27T02:00:00+01:00"]
    assert read_clock(None, "ms", None).dates([0]) is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (("01/02/2024", "h", None), "horizon.start: .*day or the month"),
        (("2024-02-30", "h", None), "horizon.start: .*expected a date"),
        ((5, "h", None), "horizon.start: .*expected a date"),
        (("2024-10-27 02:30", "h", BERLIN), "show twice"),
        (("2024-03-31 02:30", "h", BERLIN), "skip"),
        ((None, "m", None), "horizon.unit: unknown unit 'm'"),
        ((None, None, "Berlin"), "Did you mean 'Europe/Berlin'"),
        ((None, None, "Europe"), "expected a time zone"),
    ],
)
def test_a_bad_clock_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        read_clock(*keys)


@pytest.mark.parametrize(
    ("clock", "offset", "message"),
    [
        (Clock(), "", "set horizon.start, .* and horizon.unit"),
        (read_clock("2024-01-01", None, None), "", "set horizon.unit"),
        (read_clock("2024-01-01", "h", None), "Z", "horizon.start has neither"),
        (read_clock("2024-01-01T00:00Z", "h", None), "", "set horizon.timezone"),
    ],
)
def test_dates_are_not_placed_by_a_guess(clock, offset, message):
    with pytest.raises(InputError, match=message):
        timed([f"2024-01-01 0{hour}:00{offset}" for hour in range(3)], clock)


def quarters_of(day):
    start = pd.Timestamp(day, tz=BERLIN)
    return pd.date_range(start, start + pd.DateOffset(days=1), freq="15min", inclusive="left")


def as_ranges(index):
    ends = index + pd.Timedelta("15min")
    return [f"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}" for a, b in zip(index, ends, strict=True)]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize(
    "spell",
    [
        lambda index: index.astype(str),
        lambda index: index.strftime("%d.%m.%Y %H:%M"),
        lambda index: index.strftime("%H:%M"),
        as_ranges,
    ],
    ids=["offsets", "local", "times of day", "ranges"],
)
def test_short_and_long_days_agree_with_pandas(spell, day, hours, newest_first):
    index = quarters_of(day)
    truth = pd.Series(np.random.default_rng(1).normal(size=len(index)), index)
    given = truth[::-1] if newest_first else truth
    clock = read_clock(day, "h", BERLIN)
    price = timed(spell(given.index), clock, given.to_numpy())
    for each in (price, read_series(as_table(price), "a", clock)):
        assert_ends_at(each, hours)
        assert each.means(0, 1, hours) == pytest.approx(truth.resample("h").mean().to_numpy())


@pytest.mark.parametrize(
    ("day", "message"),
    [("2024-03-31", "no row from t = 2 .* after row 8"), ("2024-10-27", "both row 9 and row 13")],
)
def test_a_change_of_the_clocks_asks_for_the_zone(day, message):
    price = timed(quarters_of(day).tz_localize(None), read_clock(day, "h", None))
    assert price.means(0, 1, 2).tolist() == [1.5, 5.5]
    with pytest.raises(InputError, match=f"{message}.*horizon.timezone"):
        price.means(0, 1, 23)


def test_a_row_for_the_skipped_hour_must_be_empty():
    clock = read_clock("2024-03-31", "h", BERLIN)
    times = [f"2024-03-31 0{hour}:00" for hour in range(5)]
    assert timed(times, clock, [0, 1, None, 3, 4]).means(0, 1, 4).tolist() == [0, 1, 3, 4]
    with pytest.raises(InputError, match=r"both row 3 and row 4.*local to Europe/Berlin"):
        timed(times, clock).means(0, 1, 4)
    assert timed(times, clock, timezone="UTC").means(1, 1, 5).tolist() == [0, 1, 2, 3, 4]


def test_day_and_month_are_told_apart_by_the_data_or_by_date_order():
    clock = read_clock("2024-02-01", "d", None)
    assert_ends_at(timed(["12/02/2024", "13/02/2024"], clock), 13)
    assert_ends_at(timed(["02/12/2024", "02/13/2024"], clock), 13)
    assert_ends_at(timed(["02/01/24 0:00", "02/01/24 12:00", "02/02/24 0:00"], clock), 1.5)
    unclear = ["01/02/2024", "02/02/2024", "03/02/2024"]
    assert_ends_at(timed(unclear, clock, date_order="dmy"), 3)
    with pytest.raises(InputError, match=r"row 1: found '01/02/2024'.*date_order"):
        timed(unclear, clock)


def test_missing_rows_are_a_hole_unless_values_are_held():
    clock = read_clock("2024-01-01", "h", None)
    times = [f"2024-01-01 0{hour}:00" for hour in (0, 1, 4, 5)]
    price = timed(times, clock)
    assert [*price.at(0, 1, 2), *price.means(4, 1, 2)] == [0, 1, 1, 2, 3]
    with pytest.raises(InputError, match=r"no row from t = 2 \(2024-01-01T02:00:00\) to t = 4"):
        price.means(0, 1, 3)
    assert timed(times, clock, gaps="hold").means(0, 1, 6).tolist() == [0, 1, 1, 1, 2, 3]


def test_a_change_of_pace_or_uneven_months_are_no_holes():
    clock = read_clock("2024-01-01", "d", None)
    days = [0, 1, 2, 3, *np.arange(4, 7, 0.25)]
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
    assert timed(dates, clock).means(0, 1, 7).tolist() == [0, 1, 2, 3, 5.5, 9.5, 13.5]
    months = timed(pd.date_range("2024-01-01", periods=6, freq="MS"), clock)
    assert months.means(0, 60, 1) == pytest.approx([29 / 60])
    assert timed([0, 1, 2, 5], clock).means(0, 1, 6).tolist() == [0, 1, 2, 2, 2, 3]


def test_ranges_say_how_long_rows_last():
    clock = read_clock(None, "h", None)
    price = timed(["00:00 - 05:59", "06:00-07:00", "22:00 - 00:00"], clock)
    assert [*price.means(5, 1, 2), *price.means(22, 1, 2)] == [0, 1, 2, 2]
    assert_ends_at(price, 24)
    with pytest.raises(InputError, match="no row from t = 7 to t = 22"):
        price.means(0, 1, 8)


def test_times_of_day_run_past_midnight_and_lie_on_the_present_day():
    clock = read_clock("2024-01-01 22:00", "h", None)
    times = ["22:00", "23:00", "00:00", "01:00"]
    assert timed(times, clock).means(0, 1, 4).tolist() == [0, 1, 2, 3]
    assert timed(times, clock, begins=26).means(26, 1, 2).tolist() == [2, 3]


@pytest.mark.parametrize("start", ["2024-03-30 05:00", "2024-10-26 23:00"])
@pytest.mark.parametrize("closing_row", [False, True])
def test_a_daily_tariff_keeps_its_local_times(start, closing_row):
    times = ["00:00", "07:00", "22:00"] + ["24:00"] * closing_row
    values = [1, 3, 1] + [1] * closing_row
    tariff = timed(times, read_clock(start, "h", BERLIN), values, repeat=True)
    hours = pd.date_range(start, periods=100, freq="h", tz=BERLIN).hour
    assert tariff.means(0, 1, 100).tolist() == [3 if 7 <= hour < 22 else 1 for hour in hours]


@pytest.mark.parametrize(
    "times", [["07:00", "22:00", "24:00"], ["00:00", "07:00", "22:00", "24:00"]]
)
def test_a_daily_tariff_may_give_the_ends_of_its_rows(times):
    clock = read_clock("2024-03-30 05:00", "h", BERLIN)
    tariff = timed(times, clock, [2, 1, 3, 2][-len(times) :], repeat=True, stamps="end")
    hours = pd.date_range(clock.start, periods=60, freq="h").tz_convert(BERLIN).hour
    expected = [1 if hour < 7 else 3 if hour < 22 else 2 for hour in hours]
    assert tariff.means(0, 1, 60).tolist() == expected


def test_a_gap_among_end_stamps_lies_before_the_next_row():
    clock = read_clock("2024-01-01", "h", None)
    times = [f"2024-01-01 0{hour}:00" for hour in (1, 2, 3, 6, 7)]
    held = timed(times, clock, stamps="end", gaps="hold")
    assert held.means(0, 1, 7).tolist() == [0, 1, 2, 2, 2, 3, 4]
    with pytest.raises(InputError, match=r"no row from t = 3 .* to t = 5"):
        timed(times, clock, stamps="end").means(0, 1, 7)
