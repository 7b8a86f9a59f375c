"""The exact part of the matrix search: it finds the best pair of a head and a tail."""
