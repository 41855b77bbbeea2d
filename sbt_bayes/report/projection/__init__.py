"""Sections on projections, tuning, the TAC and the metarule."""
