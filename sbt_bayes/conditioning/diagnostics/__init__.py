"""Residuals, retrospectives, profiles and verdicts."""
