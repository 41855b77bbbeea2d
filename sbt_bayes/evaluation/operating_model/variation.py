"""What the fitted past says of future variation. Arrays are ``[draw, year]``."""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints

_CPUE_YEARS = (1969, 2008)
_LEAST_CPUE_SD = 0.2
_FEWEST_PAIRS = 10


def recruitment_variation(deviations: Floats) -> tuple[Floats, Floats]:
    """Para 13: the SD and the lag-1 autocorrelation of fitted year classes."""
    centred = deviations - deviations.mean(axis=-1, keepdims=True)
    total = (centred**2).sum(axis=-1)
    rho = (centred[..., 1:] * centred[..., :-1]).sum(axis=-1) / np.where(total > 0, total, 1)
    return np.sqrt(total / (centred.shape[-1] - 1)), rho


def lag_correlation(series: Floats) -> Floats:
    """Pearson's correlation of consecutive values, over the pairs that are defined, or else 0."""
    both = ~np.isnan(series[..., 1:] + series[..., :-1])
    x, y = (_centred(part, both) for part in (series[..., :-1], series[..., 1:]))
    spread = np.sqrt((x * x).sum(axis=-1) * (y * y).sum(axis=-1))
    return np.asarray(((x * y).sum(axis=-1) / np.where(spread > 0, spread, 1)).clip(-1, 1))


def cpue_variation(residuals: Floats, years: Ints) -> tuple[Floats, Floats]:
    """CCSBT's marginal SD and autocorrelation of future CPUE error, from the log residuals.

    The SD is of all years, and the correlation of 1969-2008. With under ten consecutive pairs in
    those years it is of all years too, and with under ten in all it is 0.
    """
    known = ~np.isnan(residuals)
    variance = (_centred(residuals, known) ** 2).sum(axis=-1) / np.maximum(
        known.sum(axis=-1) - 1, 1
    )
    early = np.where((years >= _CPUE_YEARS[0]) & (years <= _CPUE_YEARS[1]), residuals, np.nan)
    used = np.where(_has_enough_pairs(early)[..., None], early, residuals)
    rho = lag_correlation(used) * _has_enough_pairs(used)
    return np.maximum(np.sqrt(variance), _LEAST_CPUE_SD), rho


def last_residual(residuals: Floats) -> tuple[Floats, Floats]:
    """The last residual that is defined, or else 0, and the number of years after it."""
    since = np.argmax(~np.isnan(residuals[:, ::-1]), axis=1)
    return np.nan_to_num(residuals[np.arange(len(since)), -1 - since]), since.astype(float)


def _has_enough_pairs(series: Floats) -> np.ndarray:
    pairs = (~np.isnan(series[..., 1:] + series[..., :-1])).sum(axis=-1)
    return np.asarray(pairs >= _FEWEST_PAIRS)


def _centred(values: Floats, used: np.ndarray) -> Floats:
    count = np.maximum(used.sum(axis=-1, keepdims=True), 1)
    mean = np.where(used, values, 0).sum(axis=-1, keepdims=True) / count
    return np.where(used, values - mean, 0)
