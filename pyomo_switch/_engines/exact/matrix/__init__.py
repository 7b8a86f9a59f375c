"""Meet in the middle, with branch and bound on k-d trees: for affine modes and sums of squares.

A head is the first steps of a schedule, and a tail is the rest. The cost of a tail is a quadratic
in the state where it begins, so a head and a tail can be joined without simulating, and about the
square root of all schedules need be listed on each side. Beam searches find a good plan first.

The bound is sound because every pair is either costed, or ruled out by a lower bound on its cost
with the rounding error taken off. If time runs out, it is the least cost of a head.

Here a mode is any combination of the switches, and a wall is a state bound written as a row w with
w @ z <= 0.
"""

from pyomo_switch._engines.exact.matrix.search import MatrixSearch

__all__ = ["MatrixSearch"]
