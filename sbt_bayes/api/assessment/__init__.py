"""The commands that condition the operating model, and those that work on a fit."""
