"""Time series: from lists, pandas objects and saved tables to numbers on a grid of steps.

`reading` makes `Rows` of what is given: `objects` from Python's, and `_tables` from a file.
`placing` puts the rows on a `Clock`, if `agreement` finds nothing in the file against it, and
`Series` takes them to a grid.
"""

from pyomo_switch._problem.series.clock import Clock, read_clock
from pyomo_switch._problem.series.reading import check_together, read_series
from pyomo_switch._problem.series.series import Series, as_table

__all__ = ["Clock", "Series", "as_table", "check_together", "read_clock", "read_series"]
