"""Solving and verifying Pyomo models that users wrote themselves."""
