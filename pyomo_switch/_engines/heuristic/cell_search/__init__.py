"""The heuristic for any problem: a beam search that keeps one partial schedule in each cell."""

from pyomo_switch._engines.heuristic.cell_search.search import CellSearch

__all__ = ["CellSearch"]
