"""A lower bound for affine modes with quadratic costs, by dynamic programming over forms.

The cost to go is the least of a set of quadratic forms, one for each way to finish the schedule.
Most are dropped, and those that are kept are lowered by as much as that could have lost.
"""

from pyomo_switch._search.proofs.quadratic_forms.proof import prove, takes

__all__ = ["prove", "takes"]
