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

    def covered(steps: int) -> Mapping[str, Series] | InputError:
        found = {name: _covering(each, now, dt, steps) for name, each in series.items()}
        errors = [each for each in found.values() if isinstance(each, InputError)]
        return errors[0] if errors else found  # type: ignore[return-value]

    if not isinstance(whole := covered(count), InputError):
        return whole, count
    fewer = bisect.bisect(range(1, count), False, key=lambda n: isinstance(covered(n), InputError))
    if not fewer:
        raise first if shorten and isinstance(first := covered(1), InputError) else whole
    if not shorten:
        raise InputError(
            f"{whole} With shorten=True (--shorten) the controller plans the {fewer} step(s) that "
            "are covered."
        )
    return covering(series, now, dt, fewer, shorten)


def _covering(series: Series, now: float, dt: float, count: int) -> Series | InputError:
    errors = []
    for margins in _MARGINS:
        try:
            (tried := series._with_margins(*margins)).means(now, dt, count)
            return tried
        except InputError as error:
            errors.append(error)
    return errors[0]
