"""Files: tables as users save them, settings and stored results."""
