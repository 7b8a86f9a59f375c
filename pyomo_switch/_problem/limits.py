"""Sizes past which a problem is refused; docs/problem-format.md states them."""

MAX_STEPS = 100_000
MAX_SUBSTEPS = 1_000
MAX_INTEGRATION_STEPS = 1_000_000  # steps times substeps
MAX_STATES = 500
MAX_INPUTS = 500
MAX_MODES = 500
MAX_MATRIX_ENTRIES = 5_000_000  # of all modes together
MAX_NAME_LENGTH = 200
MAX_EXPRESSION_LENGTH = 20_000
MAX_EXPRESSION_DEPTH = 100
MAX_TOTAL_EXPRESSION_LENGTH = 500_000
MAX_POWER = 100
MAX_FILE_BYTES = 5_000_000
MAX_KEYS = 20_000  # keys and tables in a TOML file; variables in a .mat file
MAX_MATRIX_FILE_BYTES = 100_000_000
