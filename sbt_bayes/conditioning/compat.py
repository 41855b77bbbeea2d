"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from sbt_bayes.core.arrays import Floats

with warnings.catch_warnings():
    # ArviZ 0.23 announces its successor on import.
    warnings.simplefilter("ignore", FutureWarning)
    import arviz

_ARVIZ_1 = not arviz.__version__.startswith("0.")


def psis_loo(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Each observation's elpd and Pareto k, from ``log_likelihood[draw, observation]``."""
    pointwise = xr.Dataset({"y": (("chain", "draw", "observation"), log_likelihood[None])})
    groups = {"posterior": pointwise, "log_likelihood": pointwise}
    with warnings.catch_warnings():
        # The caller reports large values of k itself.
        warnings.simplefilter("ignore")
        fit = xr.DataTree.from_dict(groups) if _ARVIZ_1 else arviz.InferenceData(**groups)
        loo = arviz.loo(fit, pointwise=True, reff=1.0)
    return (loo.elpd_i if _ARVIZ_1 else loo.loo_i).values, loo.pareto_k.values


def mixing(draws: Floats) -> dict[str, Any]:
    """Rank R-hat, bulk ESS and tail ESS, for ``draws[chain, draw, parameter]``."""
    data = xr.Dataset({"x": (("chain", "draw", "parameter"), draws)})
    with np.errstate(all="ignore"):
        return {
            "rhat": arviz.rhat(data, method="rank")["x"].values,
            "ess_bulk": arviz.ess(data, method="bulk")["x"].values,
            "ess_tail": arviz.ess(data, method="tail", prob=(0.05, 0.95))["x"].values,
        }


def gradient_method(op: type) -> str:
    """The name of the method that PyTensor asks an Op's gradient of."""
    return "pullback" if hasattr(op, "pullback") else "L_op"
