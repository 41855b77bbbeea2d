"""From a fitted model to the yearly index, and to the series that are made from it."""
