"""`Rows`: a series as it was given, which no clock or step length has touched."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._problem.series.clock import Clock
from pyomo_switch._tables.column import Column
from pyomo_switch._tables.times import as_text


@dataclass(frozen=True, eq=False)
class Rows(Column):
    """With neither `times` nor `every`, there is one value a step."""

    every: float | np.timedelta64 | None = None
    repeat: bool = False
    timezone: str | None = None
    hold: bool = False  # a value lasts until the next one, however far away that is

    def name(self, index: int) -> str:
        return f"row {index + 1 if self.lines is None else self.lines[index]}"

    def why_no_value(self, index: int) -> str:
        found = self.bad_values.get(index, "no value")
        return self.faults.get(index, f"{found}; expected a number.")

    def place(self, key: str) -> str:
        return f"{key}: {self.source}" if self.source else key

    def zone(self, clock: Clock) -> str | None:
        """The zone of these rows, if not the clock's. A start with no zone shares the header's."""
        start_has_zone = clock.start is not None and clock.start.tzinfo is not None
        return self.timezone or (self.says.zone if start_has_zone else None)

    def as_table(self, clock: Clock) -> list[Any] | dict[str, Any]:
        values = [None if value != value else value for value in self.values.tolist()]
        # The keys of stored runs hold the horizon's own zone only where it was named plainly.
        implied = self.zone(clock) == clock.timezone and not (self.timezone or self.says.plain_zone)
        options = {
            "times": self.times.written() if self.times else None,
            "every": as_text(self.every) if isinstance(self.every, np.timedelta64) else self.every,
            "repeat": self.repeat,
            "timezone": None if implied else self.zone(clock),
            "gaps": "hold" if self.hold else None,
            "stamps": "end" if self.at_end else None,
        }
        given = {name: option for name, option in options.items() if option}
        return {"values": values, **given} if given else values
