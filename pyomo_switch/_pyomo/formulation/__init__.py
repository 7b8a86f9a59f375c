"""The shared Pyomo block, the two formulations on it, and transformations of users' models."""
