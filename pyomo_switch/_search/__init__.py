"""Numerical searches over schedules, and rounding. Nothing here knows Pyomo."""
