"""Rewrites of a core into another, each with its way back. No engine knows of them."""

from pyomo_switch._reductions.chain import Chain, Reduction

__all__ = ["Chain", "Reduction"]
