"""Dynamic programming on an adaptive cell abstraction: a lower bound for up to three states.

Each step has cells that cover the states of every schedule cheaper than a ceiling. Each cell has
affine lower bounds on the cost to come and the cost to go, and options: choices, each with a box of
inputs. Passes over the steps raise the bounds and drop what is too costly. The rest is cut finer.

The bound is sound because a step is enclosed on a whole cell, in affine arithmetic rounded
outwards, and a cell's bounds lie under those of every move that it may make. So no cheap schedule
is ever dropped, or charged more than it costs. See docs/theory.md.
"""

from pyomo_switch._engines.exact.cost_to_go.proof import prove, takes

__all__ = ["prove", "takes"]
