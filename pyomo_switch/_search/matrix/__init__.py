"""The search for matrix modes and quadratic costs: exact where that is within reach."""

from pyomo_switch._search.matrix.search import MatrixSearch

__all__ = ["MatrixSearch"]
