"""Sizes past which a table is refused; docs/series.md states them."""

MAX_SERIES_ROWS = 1_000_000
MAX_TABLE_BYTES = 30_000_000
MAX_TABLE_CELLS = 3_000_000
MAX_WORKBOOK_BYTES = 50_000_000  # of an xlsx file once unpacked
MAX_NOTES = 300  # rows of them above a header
