"""The number of 2-year-olds from gene tagging (Cape Town text, sections 3 and 4)."""

import numpy as np

from sbt_bayes.core.arrays import Floats


def petersen_estimate(releases: Floats, harvest_sample: Floats, matches: Floats) -> Floats:
    """Section 4, equation 1: N = T S / R. Missing where there are no matches."""
    return releases * harvest_sample / np.where(matches > 0, matches, np.nan)


def petersen_cv(matches: Floats) -> Floats:
    """Section 4, equation 2: CV = sqrt(1 / R). Missing where there are no matches."""
    return 1 / np.sqrt(np.where(matches > 0, matches, np.nan))


def weighted_mean_estimate(releases: Floats, harvest_sample: Floats, matches: Floats) -> Floats:
    """Section 3: the mean of the last axis's estimates, weighted by matches. NaN with none."""
    weights = np.where(matches > 0, matches, 0.0)
    total = np.nansum(petersen_estimate(releases, harvest_sample, matches) * weights, axis=-1)
    return np.asarray(total / np.where(weights.any(axis=-1), weights.sum(axis=-1), np.nan))
