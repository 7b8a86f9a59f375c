"""Sizes past which a problem is refused; docs/problem-format.md states them."""

MAX_STEPS = 100_000
MAX_SUBSTEPS = 1_000
MAX_INTEGRATION_STEPS = 1_000_000  # steps times substeps
MAX_STATES = 500
MAX_INPUTS = 500
MAX_MODES = 500  # also the values of one switch
MAX_COMBINATIONS = 2**62  # of the values of all switches: one is held in a 64-bit integer
MAX_EXACT_MATRICES = 512  # different matrices A that a series changes, under the scheme "exact"
MAX_SERIES = 500
MAX_CONSTRAINTS = 2_000
MAX_MATRIX_ENTRIES = 5_000_000  # of all modes together
MAX_NAME_LENGTH = 200
MAX_EXPRESSION_LENGTH = 20_000
MAX_EXPRESSION_DEPTH = 100
MAX_TOTAL_EXPRESSION_LENGTH = 500_000
MAX_POWER = 100
MAX_FILE_BYTES = 5_000_000
MAX_KEYS = 20_000  # keys and tables in a TOML file; variables in a .mat file
MAX_MATRIX_FILE_BYTES = 100_000_000
MAX_REPEATED_ROWS = 5_000_000  # that a repeating series runs through in one horizon
