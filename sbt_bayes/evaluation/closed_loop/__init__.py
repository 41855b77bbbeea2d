"""Procedures run against the operating model, replicate by replicate."""
