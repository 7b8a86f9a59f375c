"""The part of the matrix search that finds good schedules and gives no bound."""

from pyomo_switch._engines.exact.matrix.heuristics.search import MatrixHeuristics

__all__ = ["MatrixHeuristics"]
