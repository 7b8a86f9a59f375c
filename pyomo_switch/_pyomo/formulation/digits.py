"""A bounded integer as its lower bound plus binary digits, which a penalty can act on."""

import math
from typing import Any

import numpy as np

from pyomo_switch._problem.arrays import Array

WIDEST = 2**30  # beyond this a solver's tolerance on the top digit spans many whole numbers
_LINK_TOLERANCE = 1e-6


class Digits:
    """Adds the digits of `integer`, relaxed to [0, 1], to `block.digit` and `block.expansion`."""

    def __init__(self, block: Any, integer: Any) -> None:
        self.integer, (self._low, self._high) = integer, integer.bounds
        self._places = 2 ** np.arange(max(self._high - self._low, 0).bit_length())
        self.variables = [block.digit.add() for _ in self._places]
        terms = zip(self._places.tolist(), self.variables, strict=True)
        block.expansion.add(integer == self._low + sum(place * digit for place, digit in terms))

    def between_neighbours(self) -> Array:
        """A blend of the digits of the whole numbers on either side of the integer's value."""
        offset = max(min(self.integer.value, self._high) - self._low, 0)
        below, share = math.floor(offset), offset % 1
        return (1 - share) * (below // self._places % 2) + share * ((below + 1) // self._places % 2)

    def representations(self) -> list[Array]:
        """Digits that add up to the integer's value: the blend, and the present ones if they do."""
        present = np.clip([digit.value for digit in self.variables], 0.0, 1.0)
        error = self._low + self._places @ present - self.integer.value
        return [self.between_neighbours(), *[present] * bool(abs(error) <= _LINK_TOLERANCE)]

    def initialize(self) -> None:
        for digit, value in zip(self.variables, self.between_neighbours().tolist(), strict=True):
            digit.set_value(value, skip_validation=True)
