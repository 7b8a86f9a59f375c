"""Proved lower bounds on the cost of every schedule. Each may also find a better plan."""
