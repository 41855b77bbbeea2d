"""Stock Synthesis 3.30's data file and ``wtatage.ss``, read as a data folder."""
