"""Algorithms that offer a schedule, a lower bound or both. Nothing here knows Pyomo.

policy         which engines each kind of problem gets, and for how long
portfolio      the one loop that gives them their turns
board          the best plan and the best bound, which is all that they share
exact/         lower bounds on the cost of every schedule
heuristic/     good schedules, with no bound
local_solves/  local optimisation of inputs and fractional u, which the heuristics use
runtime/       compiling with Numba, and threads

The other modules are tools of many engines.
"""
