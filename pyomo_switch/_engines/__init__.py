"""Numerical searches over schedules. Nothing here knows Pyomo.

proofs/        lower bounds on the cost of every schedule
heuristics/    good schedules, with no bound
matrix/        both, for affine modes with costs that are sums of squares
local_solves/  local optimisation of inputs and fractional u, which the heuristics use
runtime/       compiling with Numba, and threads

The modules beside these packages are shared by all the searches.
"""
