"""The tuning of the bound from sets of forms."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FormsTuning:
    """These decide only time, memory and how close the bound comes. It holds for any of them."""

    # What it takes.
    most_states: int = 6  # and as many inputs
    most_steps: int = 5_000
    most_choices: int = 64
    most_entries: int = 4_000_000  # in the model, or in the forms of one step; more would be slow

    # Pruning. The sieves are compiled, and keep their constants beside their loops.
    few_forms: int = 32  # a set this small is not pruned
    largest_for_boxes: int = 3  # entries of y; with more, the box sieve is too slow

    # The loss, from pass to pass. `LossControl` says what share, caution and ease are.
    first_share: float = 0.2
    least_share: float = 1e-12  # below this, rounding loses more than pruning
    first_caution: float = 2.0
    first_ease: float = 0.0625
    most_ease: float = 4.0
    patience: int = 5  # passes in a row that gain little

    # The contenders, and the ellipsoids around them.
    most_contenders: int = 256
    variations: int = 48  # random changes to the first schedule
    shaken: int = 24  # trajectories with random errors in their inputs
    detours: int = 40  # steps at which a way to deviate from the best trajectory is noted
    winners: int = 8  # the lowest forms of step 0, which are traced back to schedules
    fitting_rounds: int = 6  # for an ellipsoid


TUNING = FormsTuning()
