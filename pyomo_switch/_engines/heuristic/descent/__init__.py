"""Iterated local search over schedules, with the paper's descent inside. It proves nothing.

The descent moves a fractional u downhill, one step's shares at a time, while the weight of the
penalty rises, until u is one-hot. Most of its starting points are the best schedule so far with
some steps drawn anew, which makes the whole an iterated local search (Lourenço, Martin and Stützle,
Handbook of Metaheuristics, 2003). It is those restarts that find the optimum. In this package
"starts" are the starting points, and a `Start` is where the horizon begins.
"""

from pyomo_switch._engines.heuristic.descent.multistart import Descended, descend

__all__ = ["Descended", "descend"]
