"""Figures and sections on fits: status, the fit to the data, diagnostics and comparisons."""
