"""Stated limits, all well above real use. Past one, input is refused before memory is taken."""

MAX_FILE_BYTES = 2_000_000_000
"""Size of a text table."""
MAX_ROWS = 20_000_000
"""Rows of a table."""
MAX_COLUMNS = 2_000
"""Columns of a table."""
MAX_CELLS = 300_000_000
"""Rows times columns of a text table."""
MAX_RAGGED_ROWS = 200_000
"""Rows of a text table that have another number of cells than the rest."""
MAX_TITLE_ROWS = 100
"""Rows above a table's header."""
MAX_WORKBOOK_BYTES = 500_000_000
"""Size of a workbook, both on disk and unpacked."""
MAX_WORKBOOK_CELLS = 20_000_000
"""Rows times columns of a sheet, counted to its furthest value."""
MAX_AGES = 200
"""Age classes."""
MAX_YEARS = 500
"""Years of data, or of a projection."""
MAX_REPLICATES = 1_000_000
"""Replicates of a projection or forecast."""
MAX_DRAWS = 100_000
"""Posterior draws kept, over all chains."""
