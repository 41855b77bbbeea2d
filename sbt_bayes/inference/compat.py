"""Every difference between ArviZ 0.23 and ArviZ 1."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sbt_bayes.core.arrays import Floats
from sbt_bayes.inference.libraries import import_arviz

import_arviz()

import arviz

_ARVIZ_1 = not arviz.__version__.startswith("0.")


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """The object that the installed ArviZ takes: a DataTree, or 0.23's InferenceData."""
    return xr.DataTree.from_dict(dict(groups)) if _ARVIZ_1 else arviz.InferenceData(**groups)


def psis_loo(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Each observation's elpd and Pareto k, from ``log_likelihood[draw, observation]``.

    Where the tail is too short or too flat for a Pareto fit, k is infinite, and the elpd is that
    of plain importance sampling.
    """
    from scipy.special import logsumexp

    draws = len(log_likelihood)
    elpd = np.log(draws) - logsumexp(-log_likelihood, axis=0)
    k = np.full(len(elpd), np.inf)
    tail = np.sort(log_likelihood, axis=0)[: int(min(draws / 5, 3 * np.sqrt(draws)))]
    if len(tail) >= 5 and (fitted := np.ptp(tail, axis=0) > 1e-12).any():
        values = log_likelihood[None][..., fitted]
        pointwise = xr.Dataset({"y": (("chain", "draw", "observation"), values)})
        with warnings.catch_warnings():
            # The caller reports large values of k itself.
            warnings.simplefilter("ignore")
            fit = inference_data({"posterior": pointwise, "log_likelihood": pointwise})
            loo = arviz.loo(fit, pointwise=True, reff=1.0)
        elpd[fitted], k[fitted] = (
            (loo.elpd_i if _ARVIZ_1 else loo.loo_i).values,
            loo.pareto_k.values,
        )
    return elpd, k
