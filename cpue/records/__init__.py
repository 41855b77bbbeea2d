"""Checking the records, choosing those that are fitted, and measuring the area fished."""
