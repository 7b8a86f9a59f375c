"""A proved lower bound for problems with up to three states, from the cost to go over cells."""

from pyomo_switch._search.proofs.cost_to_go.proof import prove, takes

__all__ = ["prove", "takes"]
