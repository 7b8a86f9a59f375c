"""Registers the `switch.*` solvers and transformation with Pyomo, without importing it."""
