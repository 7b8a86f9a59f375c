"""How many steps a controller's series cover, from the time of a sample."""

import bisect
from collections.abc import Mapping

from pyomo_switch._errors import InputError
from pyomo_switch._problem.series import Series

# Of a step. A sample that is a little early or late finds that much missing from the first step
# or the last, which then takes the mean of the rest.
_LEEWAY = 0.1
_MARGINS = [(0.0, 0.0), (0.0, _LEEWAY), (_LEEWAY, 0.0), (_LEEWAY, _LEEWAY)]


def covering(
    series: Mapping[str, Series], now: float, dt: float, count: int, shorten: bool
) -> tuple[Mapping[str, Series], int]:
    """The series to plan on, and the number of steps: `count`, or fewer if it may `shorten`."""

    def on_steps(steps: int) -> Mapping[str, Series]:
        return {name: _covering(each, now, dt, steps) for name, each in series.items()}

    def falls_short(steps: int) -> bool:
        try:
            on_steps(steps)
        except InputError:
            return True
        return False

    try:
        return on_steps(count), count
    except InputError as error:
        fewer = bisect.bisect(range(1, count), False, key=falls_short)
        if not shorten and fewer:
            raise InputError(
                f"{error} With shorten=True (--shorten) the controller plans the {fewer} step(s) "
                "that are covered."
            ) from None
        if not shorten:
            raise
    return on_steps(max(fewer, 1)), fewer  # with no step covered, this refuses the first


def _covering(series: Series, now: float, dt: float, count: int) -> Series:
    errors = []
    for margins in _MARGINS:
        try:
            (tried := series._with_margins(*margins)).means(now, dt, count)
            return tried
        except InputError as error:
            errors.append(error)
    raise errors[0]
