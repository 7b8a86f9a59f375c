"""How an objective is scaled for a solver, and when it must be scaled and solved again."""

# What a typical cost is scaled to: well above absolute tolerances, even if the optimum is lower.
SCALED_COST = 100.0


def wants_rescaling(cost: float, size: float, unproved: bool) -> bool:
    """A cost far below the `size` that was scaled for is at the mercy of absolute tolerances.

    `unproved` says that a global solver finished, yet its bound is not within the gap.
    """
    return 0 < abs(cost) <= (0.3 if unproved else 1e-3) * size
