"""Fitting a model of catch rates, and predicting from it."""
