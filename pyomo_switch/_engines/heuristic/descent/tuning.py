"""The tuning of the descent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DescentTuning:
    """These decide how good a plan is found and how soon. Every plan is checked."""

    # Effort is in the seconds that `Sweeper.seconds` predicts. Measured seconds would make the
    # result of a seed differ from run to run.
    least_effort: float = 0.1
    most_effort: float = 4.0
    taylor_effort: float = 0.25  # for one round
    most_rounds: int = 8  # on Taylor models; they also end with the first that gains nothing
    largest_model: int = 30_000_000  # numbers in a Taylor model
    fresh_hits: int = 40  # stop once this many independent starts have ended at the best cost
    least_sweeps: int = 25  # but not before these
    same: float = 2e-4  # costs within this relative difference count as equal

    # The starts.
    side_by_side: tuple[int, int] = (16, 768)  # the fewest and the most
    fresh: float = 0.3  # the share of them that are drawn wholly at random
    concentration: float = 0.15  # of random shares: low, so that they lie near different vertices
    # Of the first price, in powers of ten of its unit.
    price_decades: tuple[float, float] = (-1.0, 3.0)
    fine_decades: tuple[float, float] = (-2.0, 0.5)  # of the first fine, likewise
    patient_sweeps: int = 11  # the price doubles in each of these; then price and fine rise faster
    most_sweeps: int = 30  # of one start
    kept: float = 1e-7  # a violation this small counts as none

    # A sweep.
    all_pairs: int = 4  # up to this many values, try every pair; with more, the most promising
    input_probe: float = 0.05  # the step of finite differences, as a share of the input's scale
    input_move: float = 0.5  # the most that an input moves in one sweep, likewise
    shift_step: float = 0.4  # the share of a row's excess that a sweep adds to its shift

    # The results.
    simulated: int = 96  # results of a round that are simulated on the true problem
    fitted: int = 3  # of those, how many have their inputs optimised
    fine_grid: int = 64  # steps; with more, random starts cover too little to be trusted
    near: float = 0.01  # a plan this close to the optimum with no penalty is trusted


TUNING = DescentTuning()
