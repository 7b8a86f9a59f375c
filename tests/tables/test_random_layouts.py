"""A known series, written in random layouts, is read right or refused, and never misread."""

import random

import pandas as pd
import pytest

from pyomo_switch import InputError
from pyomo_switch._problem.series import as_table, read_clock, read_series

ZONES = ["Europe/Berlin", "America/Chicago"]
# An ordinary day in winter and one in summer, and the days on which those zones change clocks.
DAYS = ["2025-01-14", "2025-06-17", "2025-03-30", "2025-10-26", "2025-03-09", "2025-11-02"]


def time_columns(draw, starts, step):
    """One of the ways to write these times: the columns, and the keys that it needs."""
    ends, local, utc = starts + step, starts.tz_localize(None), starts.tz_convert("UTC")
    form = draw.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y"])
    dates, clock = local.strftime(form), local.strftime("%H:%M")
    sparse = dates.where(~dates.duplicated(), "")
    by_the_clock = (local - local.normalize()) // step
    elapsed = (starts - starts.normalize()) // step
    closing = ["24:00" if each == "00:00" else each for each in (local + step).strftime("%H:%M")]
    fields = {"Year": local.year, "Month": local.month, "Day": local.day, "Hour": local.hour}
    in_an_hour = local.minute // (step.seconds // 60) + 1
    ways = [
        ({"time": starts.map(pd.Timestamp.isoformat)}, {}),
        ({"time": dates + " " + clock}, {}),
        ({"TimeUTC": utc.strftime("%Y-%m-%d %H:%M")}, {}),
        ({"stamp": [int(each.timestamp()) * 1000 for each in starts]}, {}),
        ({"period": utc.strftime("%FT%TZ/") + (utc + step).strftime("%FT%TZ")}, {}),
        ({"date": dates, "time": clock}, {}),
        ({"date": dates, "time": local.strftime("%H%M")}, {}),
        ({"date": sparse, "time": clock}, {}),
        ({"date": dates, "from": clock, "to": ends.strftime("%H:%M")}, {}),
        ({"date": dates, "time": clock + "-" + (local + step).strftime("%H:%M")}, {}),
        ({"interval_end": ends.strftime(f"{form} %H:%M")}, {}),
        ({"time": ends.strftime(f"{form} %H:%M")}, {"stamps": "end"}),
        ({"date": dates, "time": closing}, {}),
        ({"date": dates, "Hour Ending": (local + step).strftime("%H:%M")}, {}),
        ({"date": dates, "period": elapsed + 1}, {}),
        ({"date": dates, "period": elapsed}, {}),
        ({"date": dates, "period": by_the_clock + 1}, {}),
        ({"date": dates, "period": by_the_clock}, {}),
        ({**fields, "Minute": local.minute}, {}),
    ]
    if step < pd.Timedelta("1h"):
        ways.append(({"date": dates, "hour": local.hour + 1, "interval": in_an_hour}, {}))
    return draw.choice(ways)


def written(draw, truth, step):
    """The text of a file, the keys to read it with, and whether all that it needs is given."""
    times, keys = time_columns(draw, truth.index, step)
    table = pd.DataFrame({**times, "price": truth.to_numpy(), "load": range(len(truth))})
    keys, complete = {"column": "price", "time": list(times), **keys}, True
    filled = not (table == "").any(axis=None)
    if filled and draw.random() < 0.3:
        other = table.assign(price=table.price + 500, area="south")
        table = pd.concat([table.assign(area="north"), other])
        table = table.sort_index(kind="stable") if draw.random() < 0.5 else table
        complete = draw.random() < 0.7
        keys |= {"where": {"area": "north"}} if complete else {}
    if len(times) > 1 and draw.random() < 0.15:
        keys["time"], complete = keys["time"][:-1], False
    if filled and "Hour Ending" not in times and draw.random() < 0.2:
        table = table[::-1]
    separator, decimal = draw.choice([(",", "."), (";", ","), ("\t", ".")])
    above = draw.choice(["", "Prices\n\n", "site,7\ncreated,2025-12-01 10:00 EST\n\n"])
    under = draw.choice(["", "Total,1\n", "\nday,peak\n2025-01-14,9\n2025-01-15,8\n"])
    text = table.to_csv(index=False, sep=separator, decimal=decimal)
    return above.replace(",", separator) + text + under.replace(",", separator), keys, complete


@pytest.mark.parametrize("seed", range(150))
def test_it_is_read_right_or_refused(tmp_path, seed):
    draw = random.Random(seed)
    zone, day, minutes = draw.choice(ZONES), draw.choice(DAYS), draw.choice([60, 60, 30, 15])
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-1, 2))
    step = pd.Timedelta(minutes=minutes)
    index = pd.date_range(first, last, freq=step, tz=zone, inclusive="left")
    truth = pd.Series([draw.randrange(1000, 9999) / 100 for _ in index], index)
    text, keys, complete = written(draw, truth, step)
    (tmp_path / "a.csv").write_text(text)
    skipped = draw.randrange(len(index) // 2)
    clock = read_clock(index[skipped], "min", zone)
    expected = truth.tolist()[skipped:]
    try:
        price = read_series({"file": tmp_path / "a.csv", **keys}, "series.price", clock)
        found = price.means(0, minutes, len(expected)).tolist()
    except InputError:
        if complete:
            raise
        return
    assert found == pytest.approx(expected)
    again = read_series(as_table(price), "series.price", clock)
    assert again.means(0, minutes, len(expected)).tolist() == found
