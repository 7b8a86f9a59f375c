"""A lower bound for problems with up to three states, from bounds on the cost to go over cells.

Each step has cells that cover the states of every schedule cheaper than a ceiling. Each cell has
affine lower bounds on the cost to come and the cost to go. Passes over the steps raise those and
drop the cells that are too costly, and the cells that are left are cut finer. See docs/theory.md.
"""

from pyomo_switch._engines.exact.cost_to_go.proof import prove, takes
from pyomo_switch._engines.runtime import threads

__all__ = ["compile_ahead", "prove", "takes"]


def compile_ahead() -> None:
    """Has a spare core compile the loops of `prove`, unless they are cached. Returns at once."""
    threads.compile_ahead(f"{__package__}.kernels")
