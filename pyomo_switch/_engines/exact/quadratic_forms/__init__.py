"""Relaxed dynamic programming: a lower bound for affine modes with quadratic costs.

A form is a quadratic function y' P y of the state. The cost to go is the least of a set of forms,
one for each way to finish the schedule, and a Riccati step takes each a step backwards. Pruning
drops most of them. What that takes off the bound is the loss.

The bound is sound because pruning lowers the forms that stay until their least is nowhere higher
than before, and each step takes off its own rounding error. Limits and constraints are left out,
which can only lower it. See docs/theory.md.

`ellipsoids`, `trajectories` and `loss_control` only steer the pruning. The bound holds whatever
they choose.
"""

from pyomo_switch._engines.exact.quadratic_forms.proof import prove, takes

__all__ = ["prove", "takes"]
