"""A budget that does not depend on the speed of the machine."""

import math

from pyomo_switch._budget import Budget


class Polls(Budget):
    """Expires once it has been asked for the time `count` times."""

    def __init__(self, count):
        super().__init__()
        self.left = count

    @property
    def remaining(self):
        self.left -= 1
        return math.inf if self.left > 0 else 0.0
