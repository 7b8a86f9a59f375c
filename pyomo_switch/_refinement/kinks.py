"""The kinks of min, max and abs, at which Ipopt would stall.

One that inequalities are enough to hold gets a variable, as on the grid. Any other is rounded off,
since where it falls depends on the switching times, so that its side cannot be chosen beforehand.
"""

from collections.abc import Iterable
from typing import Any

import casadi as ca
import numpy as np

from pyomo_switch._core import Symbolic
from pyomo_switch._core.algebra import Residual
from pyomo_switch._engines.local_solves.casadi_steps import CasadiAlgebra
from pyomo_switch._problem.formula import call_on_numbers

ROUNDINGS = (1e-2, 1e-4, 1e-6)  # shares of a kink's size; each solve starts from the last


class KinkSizes(Symbolic):
    """Runs on arrays of trial values, and notes how far apart the sides of each kink are."""

    lifts_kinks = True

    def __init__(self) -> None:
        self.sizes: list[float] = []

    def call(self, name: str, *operands: Any) -> Any:
        if name == "larger":
            apart = np.abs(np.subtract(*operands))
            self.sizes.append(float(np.max(apart, initial=0.0, where=np.isfinite(apart))) or 1.0)
        return call_on_numbers("max" if name == "larger" else name, *operands)

    def solve(self, residual: Residual, guess: np.ndarray) -> np.ndarray:
        residual(guess)
        return guess


class SmoothKinks(CasadiAlgebra):
    """`sizes` has an entry for each kink in turn, and `unsafe` numbers those to round off."""

    def __init__(
        self, origin: Any, scale: Any, sizes: Iterable[float], unsafe: set[int], rounding: Any
    ) -> None:
        super().__init__(origin, scale)
        self._sizes, self._unsafe, self._rounding = enumerate(sizes), unsafe, rounding

    def call(self, name: str, *operands: Any) -> Any:
        if name != "larger":
            return super().call(name, *operands)
        (first, second), (number, size) = operands, next(self._sizes)
        if number in self._unsafe:
            return (first + second + ca.hypot(first - second, size * self._rounding)) / 2
        # The variable is scaled by its sides, which this shift keeps from both being zero.
        return second + super().call(name, first - second + size, size) - size
