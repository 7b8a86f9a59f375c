"""Dwell in time that has passed, and the same in the whole steps that a plan counts in."""

import math
from dataclasses import dataclass

from pyomo_switch._errors import shown
from pyomo_switch._problem import Held, Rules

# A clock is never exact. So much of the time between two samples, or of a step if that is
# shorter, may be missing from a dwell or added to it.
JITTER = 0.01


@dataclass(frozen=True)
class Running:
    """The value that a switch has, and for how long it has had it."""

    value: int | None
    served: float  # in steps

    def later(self, steps: float) -> "Running":
        return Running(self.value, max(round(self.served + steps, 9), 0.0))

    def after(self, value: int) -> "Running":
        """One step later, with this value on that step."""
        return self.later(1) if value == self.value else Running(value, 1.0)

    def for_a_plan(self, rules: Rules, interval: float, pace: float) -> Held:
        """Whole steps with which the plan's first step, the one that is applied, keeps the dwells.

        The last sample was `interval` steps ago, and the next is expected within `pace` steps.
        Where the two dwells cannot both be kept, a shortest one of 2 or more wins.
        """
        if self.value is None:
            return Held()
        least, slack = int(rules.min_dwell[self.value]), JITTER * min(interval, 1.0)
        owes = self.served + slack < least
        if owes and least == 1:
            # The default is no limit, unless the switch has a rule that a brief run would evade.
            fits = self.served + interval - slack <= rules.max_dwell[self.value] or not self.served
            owes = fits and bool(set(rules.in_force) - {"max_switches"})
        if owes:
            return Held(self.value, min(max(round(self.served), self.served > 0), least - 1))
        return Held(self.value, max(math.ceil(self.served + pace - 1 - slack), least))

    def overrun(self, rules: Rules) -> str | None:
        """A sentence, if the value has been held for too long."""
        if self.value is None or self.served <= (most := rules.max_dwell[self.value]) + JITTER:
            return None
        return (
            f"{shown(rules.labels[self.value])} has been held for {self.served:.4g} steps, but "
            f"{rules.key}.max_dwell is {most}. Let the calling interval divide a step."
        )
