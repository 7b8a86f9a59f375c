"""Ways to find a good schedule. None of them gives a lower bound."""
