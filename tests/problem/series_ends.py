"""Where a series ends, found by asking it for values."""

import pytest

from pyomo_switch import InputError


def assert_ends_at(series, end, dt=0.25):
    series.means(end - dt, dt, 1)
    with pytest.raises(InputError):
        series.means(end - 0.9999 * dt, dt, 1)


def whole(series):
    """Its values, one for each unit of time from 0."""
    values = []
    while True:
        try:
            values += series.means(len(values), 1, 1).tolist()
        except InputError as error:
            if "it ends with" not in str(error):
                raise
            return values
