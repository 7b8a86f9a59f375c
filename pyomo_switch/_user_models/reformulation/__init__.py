"""Disjunctions and logic as binaries and rows, and the bounds that their big Ms come from."""
