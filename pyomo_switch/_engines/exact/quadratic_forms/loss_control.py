"""How much the next pass may lose, from how the last ones went."""

import math
from dataclasses import dataclass

from pyomo_switch._engines.exact.quadratic_forms.tuning import TUNING


@dataclass
class LossControl:
    """The loss begins large, since such a pass keeps few forms and is soon over."""

    share: float = TUNING.first_share  # of the cost: what a pass should lose in all
    caution: float = TUNING.first_caution  # divides the loss of each step
    ease: float = TUNING.first_ease  # thickens the ellipsoids; see Contenders.shapes
    _good_share: float | None = None  # of the last pass that lost no more than it should
    _good_seconds: float = 0.0
    _least: float = math.inf
    _idle: int = 0

    @property
    def stalled(self) -> bool:
        return self._idle >= TUNING.patience or self.share < TUNING.least_share

    def seconds(self, remaining: float) -> float:
        """Time for the next pass; short until one has succeeded, to give up hard problems soon."""
        return remaining if self._good_share else min(max(remaining / 5, 2.0), 30.0, remaining)

    def finished(self, lost: float, wanted: float, seconds: float, remaining: float) -> bool:
        """Adapts to a pass that lost this share of the cost. False if no better one has time."""
        self._idle = 0 if lost < 0.7 * min(self._least, 1.0) else self._idle + 1
        self._least = min(self._least, lost)
        if lost > self.share:  # a schedule that was not foreseen has made use of the loss
            if lost <= 1e2 or self.ease >= TUNING.most_ease / 8:
                self.caution *= 2
            if lost > 1.0:
                self.ease = min(8 * self.ease, TUNING.most_ease)
            return True
        power = 0.8  # the work rises as the share falls, to this power
        if self._good_share and self._good_share > self.share:
            rise = math.log((seconds + 1e-3) / (self._good_seconds + 1e-3))
            power = min(max(1.3 * rise / math.log(self._good_share / self.share), 0.25), 1.0)
        self._good_share, self._good_seconds = self.share, seconds
        affordable = min(seconds / (0.7 * remaining + 1e-9), 1.0) ** (1 / power)
        self.share *= max(min(0.7 * wanted / max(lost, 1e-300), 0.5), affordable, 0.03)
        return affordable < 0.6

    def abandoned(self, remaining: float) -> bool:
        """Adapts to a pass that was too slow to finish. False if no quicker one is worth a try."""
        if not self._good_share or self.share > self._good_share / 4:
            return False
        self.share = math.sqrt(self.share * self._good_share)
        return remaining > 2 * self._good_seconds
