"""The changes that extensions made to a fit, and that a projection cannot continue."""

from dataclasses import replace

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.results.stored import each_draw, flattened, record_of

_DRAWS, _LAST_YEARS = 200, 10
# A replaced index has moved if its replicates are off centre by so many standard errors, or are so
# many times as spread as the built-in index's.
_OFF_CENTRE, _SPREAD = 4, 2


def lost_changes(fit: xr.DataTree) -> dict[str, str]:
    """Each part with its reason. Fits of formats 1 and 2 did not record them, nor carry any."""
    record = record_of(fit)
    if record is None or record.lost is not None:
        return (record and record.lost) or {}
    lost = [name for name in record.replaced if name != "cpue" or _has_cpue_moved(fit)]
    lost += ["recruitment"] * ("recruitment_deviation" in record.own_priors)
    return dict.fromkeys(lost, "the release that made this fit did not store it: condition again")


def _has_cpue_moved(fit: xr.DataTree) -> bool:
    """Whether the stored replicates of a replaced CPUE depart from the built-in prediction."""
    groups = fit.children
    if "posterior_predictive" not in groups or "cpue" not in groups["posterior_predictive"]:
        return True
    replicates = flattened(groups["posterior_predictive"])["cpue"][:_DRAWS]
    built_in = (stock.distribution("cpue") for stock in each_draw(fit, range(len(replicates))))
    scores = [
        replace(distribution, observed=replicate).residuals(np.random.default_rng(0))[-_LAST_YEARS:]
        for distribution, replicate in zip(built_in, replicates, strict=True)
    ]
    lower, centre, upper = np.quantile(scores, [0.16, 0.5, 0.84])
    # The standard error of a median is 1.25 times that of a mean.
    is_centred = abs(centre) < _OFF_CENTRE * 1.25 / np.sqrt(np.size(scores))
    return not (is_centred and (upper - lower) / 2 < _SPREAD)
