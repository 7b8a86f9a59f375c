"""The paper's method from many cheap starts: descent on the penalised objective, in NumPy.

Nothing here lists schedules or takes the best over them. Each start is a point of the simplices,
and moves downhill while the weight of the penalty rises, until it is one-hot.
"""

from pyomo_switch._search.heuristics.descent.multistart import Descended, descend

__all__ = ["Descended", "descend"]
