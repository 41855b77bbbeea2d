"""Updating an assessment: the bridge from last year's fit, and the weights of compositions."""
