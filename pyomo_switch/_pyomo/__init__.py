"""All that is Pyomo: the formulations of a core, and the solvers that any model goes to."""
