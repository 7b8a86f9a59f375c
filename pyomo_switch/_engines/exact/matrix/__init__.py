"""The search for affine modes whose costs are sums of squares. It is exact where time allows.

A head is the first steps of a schedule, and a tail is the rest. The cost of a tail is a quadratic
in the state where it begins, so a head and a tail can be joined without simulating. Here a mode is
any combination of the switches, and a wall is a state bound written as a row w with w @ z <= 0.
"""

from pyomo_switch._engines.exact.matrix.search import MatrixSearch

__all__ = ["MatrixSearch"]
