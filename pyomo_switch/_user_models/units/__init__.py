"""Puts a copy of a user's model into units in which its numbers are near 1.

Solvers and our check of a point have absolute tolerances, which mean nothing in joules or bytes.
`sums` reads the model's expressions, `sizes` estimates how large each variable is, and `rescale`
chooses the units and rewrites the model in them.
"""
