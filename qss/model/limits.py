"""Sizes beyond which input is refused at once. All lie far above real use."""

MAX_FILE_BYTES = 500_000_000
MAX_ELEMENTS = 5_000_000  # in one table
MAX_BASE_DEPTH = 16
MAX_MAGNITUDE = 1e15  # of any number in a case
MAX_OUTAGES = 2_000_000  # pairs, or those of a file
MAX_SCENARIO_ROWS = 2_000_000  # of a file
MAX_SCENARIO_CELLS = 100_000_000  # of a file
MAX_WORKBOOK_BYTES = 500_000_000  # unpacked
MAX_SWEEP_POINTS = 1_000_000_000_000
MAX_SWEEP_BYTES = 8_000_000_000  # of results held in memory
