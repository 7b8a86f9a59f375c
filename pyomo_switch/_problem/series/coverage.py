"""The messages for a series that does not cover the times that are asked for."""

import contextlib
from dataclasses import dataclass

import numpy as np

from pyomo_switch._errors import InputError
from pyomo_switch._problem.series.clock import Clock
from pyomo_switch._problem.series.placing import EXPECTED_TIME, NAME_BOTH, Slots
from pyomo_switch._problem.series.rows import Rows

_SET_ZONE = 'If the clocks change here, set horizon.timezone to a name such as "Europe/Berlin".'


@dataclass(frozen=True)
class Shortfall:
    key: str
    rows: Rows
    slots: Slots
    clock: Clock

    def late(self, begins: float, needed: float) -> InputError:
        row = self.slots.rows[0]
        remedy = "Add earlier rows."
        if self._is_dated:
            remedy = "Add earlier rows, or set horizon.start to the date and time to begin at."
        elif self.rows.times:
            remedy = (
                "Add earlier rows. Numbers are times in the problem's unit; if these are a "
                "spreadsheet's day numbers, save them as dates."
            )
        if self.rows.times and not self.rows.at_end and not self.rows.times.ends:
            remedy += ' If each time is the end of its row, set stamps = "end".'
        return self._error(
            f"it begins with {self.rows.name(row)} at {self._time(begins)}; expected values from "
            f"{self._time(needed)}. {remedy}{self._lost_beside(row)}"
        )

    def early(self, ends: float, needed: float) -> InputError:
        row = self.slots.rows[-1]
        hint = ""
        if self.rows.times is None and self.rows.every is None:
            hint = " It has one value a step; if a row lasts longer, say so with every."
        return self._error(
            f"it ends with {self.rows.name(row)} at {self._time(ends)}; expected values until "
            f"{self._time(needed)}. Add rows, shorten the horizon, or set repeat = true."
            f"{hint}{self._lost_beside(row)}"
        )

    def hole(self, slot: int, begins: float, ends: float) -> InputError:
        row = int(self.slots.rows[slot])
        name, time = self.rows.name(row), self._time(begins)
        if slot in self.slots.gaps:
            remedy = self._lost_beside(row) or (
                f' Add the missing rows, or set gaps = "hold" to keep a value until the next row.'
                f"{self._about_zones()}"
            )
            return self._error(
                f"found no row from {time} to {self._time(ends)}, after {name}.{remedy}"
            )
        if slot in self.slots.duplicates:
            remedy = " Delete one of them." + NAME_BOTH * self._is_dated
            return self._error(
                f"found {time} in both {name} and {self.rows.name(self.slots.duplicates[slot])}; "
                f"expected each time once.{self.rows.about_doubles or remedy}{self._about_zones()}"
            )
        remedy = ""
        if row not in self.rows.faults:
            valued = np.flatnonzero(~np.isnan(self.slots.values))
            can_hold = not self.rows.hold and len(valued) and valued[0] < slot < valued[-1]
            remedy = self._about_zones() if self.clock.start and not self.clock.timezone else ""
            remedy += ' Fill it in, or set gaps = "hold".' if can_hold else " Fill it in."
        return self._error(f"{name}, at {time}: found {self.rows.why_no_value(row)}{remedy}", ", ")

    @property
    def _is_dated(self) -> bool:
        return self.rows.times is not None and self.rows.times.kind in ("dates", "times of day")

    def _about_zones(self) -> str:
        if not (self.rows.times and self.rows.times.is_local):
            return ""
        if zone := self.rows.zone(self.clock) or self.clock.timezone:
            return f" Its times are read as local to {zone}; if they are not, give it a timezone."
        return f" {_SET_ZONE}"

    def _lost_beside(self, row: int) -> str:
        for near in (row + 1, row - 1):
            if near in self.rows.bad_times:
                found = self.rows.bad_times[near]
                return f" In {self.rows.name(near)}, found {found} as its time; {EXPECTED_TIME}."
        return ""

    def _time(self, time: float) -> str:
        with contextlib.suppress(InputError):  # a time beyond the calendar has no date
            if dates := self.clock.dates([time]):
                return f"t = {time:.10g} ({dates[0]})"
        return f"t = {time:.10g}"

    def _error(self, text: str, joint: str = ": ") -> InputError:
        return InputError(f"{self.rows.place(self.key)}{joint}{text}")
