"""The tuning of the bound over cells. That of plane fitting is compiled into its kernel."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CostToGoTuning:
    """These decide only time, memory and how close the bound comes. It holds for any of them."""

    # What it takes, and what it leaves out, which only lowers the bound.
    most_choices: int = 32
    most_inputs: int = 8
    most_steps: int = 10_000
    longest_step: int = 20_000  # operations in the formulas, times substeps
    most_rule_states: int = 200  # the rules of further switches are left out
    most_constraints: int = 8  # further hard inequalities are left out

    # Cutting the cells.
    first_cuts: int = 5  # of every cell, in the first round
    growth: float = 0.7  # the share of the cells that a later round cuts
    least_growth: float = 0.1  # with time or memory for less, it stops
    most_cells: int = 200_000  # of one step; more would delay the time limit
    narrowest_cell: float = 1e-11  # relative; a narrower one is mostly rounding

    # Cutting the boxes of inputs.
    tolerable_loss: float = 0.1  # on a step, as a share of what is left of the gap for each
    input_cuts: float = 1.0  # of one input in a round, for each cell of the step
    few_cells: int = 8  # a step with fewer gets as many cuts as for these
    beside_a_limit: float = 0.2  # the share that is cut off next to a limit at which the best lies

    # Giving up.
    worthwhile: float = 0.05  # the share of the gap that counts as a gain
    patience: int = 6_000_000  # moves without a gain; at least twice those before the last gain
    patience_with_inputs: int = 20_000_000  # as each option then makes more moves
    most_idle_rounds: int = 25

    # The beam that looks for a better plan.
    narrowest_beam: int = 64
    widest_beam: int = 4_000
    tried_inputs: int = 3  # in each option: its cheap corner, its middle, and then random ones
    before_a_beam: int = 2_000  # moves for each step, where only a level is asked about
    checked: int = 5  # schedules, as one on the very edge of a bound may fail the check

    # Work between two polls of the budget.
    operations_at_once: int = 1_000_000
    moves_at_once: int = 200_000
    cells_at_once: int = 10_000


TUNING = CostToGoTuning()
