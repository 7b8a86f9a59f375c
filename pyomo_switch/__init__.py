"""Optimal control of switched systems."""
