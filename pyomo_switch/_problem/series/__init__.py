"""Time series: from lists, pandas objects and saved tables to numbers on a grid of steps."""

from pyomo_switch._problem.series.clock import Clock, read_clock
from pyomo_switch._problem.series.reading import read_series
from pyomo_switch._problem.series.series import Series

__all__ = ["Clock", "Series", "read_clock", "read_series"]
