"""Sweeps: a grid of runs, each solved in a process of its own and saved as it ends."""
