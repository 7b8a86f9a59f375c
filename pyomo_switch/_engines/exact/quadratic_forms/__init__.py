"""A lower bound for affine modes with quadratic costs, by dynamic programming backwards.

A form is a quadratic function y' P y of the state. The cost to go is the least of a set of forms,
one for each way to finish the schedule. Pruning drops most of them, and lowers the others so that
their least is still a lower bound. What that takes off the bound is the loss. See docs/theory.md.

`ellipsoids`, `trajectories` and `loss_control` only steer the pruning. The bound holds whatever
they choose.
"""

from pyomo_switch._engines.exact.quadratic_forms.proof import prove, takes

__all__ = ["prove", "takes"]
