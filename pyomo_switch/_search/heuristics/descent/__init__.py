"""Descent on the penalised relaxed objective from many starting points, in NumPy.

This is the first stage of the method relaxed. It does not search over schedules: each starting
point is a fractional u, which moves downhill while the weight of the penalty rises, until it is
one-hot. In this package "starts" are those points, and a `Start` is where the horizon begins.
"""

from pyomo_switch._search.heuristics.descent.multistart import Descended, descend

__all__ = ["Descended", "descend"]
