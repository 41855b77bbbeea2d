"""From the files that spreadsheets and programs save to cells of numbers, dates and text."""
