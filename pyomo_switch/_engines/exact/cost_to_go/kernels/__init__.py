"""The compiled loops. Importing this package compiles them, or loads Numba's cache.

None depends on the problem. Numba notices a change only in the file of the loop itself, so delete
__pycache__ after editing a function or a constant that they take from another file.
"""

from pyomo_switch._engines.exact.cost_to_go.kernels.box_tree import build_tree, locate
from pyomo_switch._engines.exact.cost_to_go.kernels.moves import pull, push
from pyomo_switch._engines.exact.cost_to_go.kernels.plane_fitting import chain, fit
from pyomo_switch._engines.exact.cost_to_go.kernels.step_enclosure import enclose

__all__ = ["build_tree", "chain", "enclose", "fit", "locate", "pull", "push"]
