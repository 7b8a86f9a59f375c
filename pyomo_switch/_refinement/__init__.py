"""Moving the switching times of a plan off the grid, on the continuous plant.

A *timetable* is a schedule in continuous time. It is cut into *segments* at its switching times and
at the *fixed points*: the grid points at which a series or an input changes, or a cost is sampled.
The optimiser cuts each segment further, into equal *pieces*.
"""
