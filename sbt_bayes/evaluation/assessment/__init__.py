"""Refits of the whole assessment to simulated data, inside and after the closed loop."""
