"""Compiling loops with Numba, and sharing the cores between threads."""
