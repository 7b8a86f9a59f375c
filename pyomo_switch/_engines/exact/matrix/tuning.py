"""The tuning of the matrix search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MatrixTuning:
    """These decide only time, memory and how close the bound comes. It holds for any of them."""

    # The heuristics.
    first_seconds: float = 0.2  # at most, before the proof begins
    patience_seconds: float = 1.5  # without a gain
    gain: float = 1e-4  # less than this share of the cost is no reason to go on
    gain_to_repeat: float = 0.02  # the share that earns a move another try at the same size
    first_width: int = 32  # heads in a beam
    first_window: int = 1 << 12  # schedules in a window
    first_tries: int = 60  # of L-BFGS
    cautions: tuple[float, ...] = (1e-2, 1e-4, 1e-2, 1e-7)  # for `hopeful_guide`, in turn
    doubt: float = 0.02  # the weight of other modes when the best schedule is the guide
    merged_share: float = 0.7  # of the heads that a beam drops, those dropped for a near rival
    past_moves: int = 10  # that L-BFGS keeps
    nearest_walls: int = 16  # that a window's tail keeps, so that it does not grow with its length

    # The proof.
    nominees: int = 32  # the longest shortlist
    dense_work: int = 1 << 25  # pairs times states that NumPy does before the kernels have loaded
    free_heads: int = 1 << 21  # grown before testing whether the search can end in time
    few_heads: int = 1 << 12  # the same, where no cost, rule or bound can prune heads
    least_seconds_each: float = 1.5e-7  # for one head or tail, on a quick machine
    longest_seconds: float = 86_400.0  # a longer proof is given up even with no time limit
    trial_seconds: float = 1.5  # of matching, from which the time for the rest is predicted
    sampled_heads: int = 2048  # from which the axes of the k-d trees are chosen
    heads_per_node: int = 64  # sets the room for nodes; about 95 is usual

    # The lookup table.
    table_entries: int = 1 << 21  # with more, a search is quicker
    first_look: int = 12_000  # schedules that it reads before deciding whether it needs more
    table_tries: int = 4  # schedules that a look-up checks

    # Pieces of work, which should fit the cache and not delay the time limit.
    beam_entries: int = 1 << 21  # in one step of a beam
    head_entries: int = 1 << 17  # in the heads that grow at once
    block_entries: int = 1 << 15  # pairs in one product
    batch_tails: int = 8192
    batch_entries: int = 1 << 19  # in those tails
    job_heads: int = 1 << 15  # in one job of a thread
    working_bytes: float = 100e6  # set aside for all of these


TUNING = MatrixTuning()
