"""What a fit can be trusted for, in plain words, each fault with its remedy."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.results.stored import (
    Convergence,
    convergence_of,
    record_of,
    settings_of,
)
from sbt_bayes.conditioning.results.summary import general_output_name
from sbt_bayes.inference.mode import LARGEST_GRADIENT
from sbt_bayes.inference.sampling.mixing import LARGEST_RHAT, LEAST_ESS
from sbt_bayes.stock.dynamics import EXACT_HARVEST

MOST_DIVERGENT = 0.005
_MORE_DRAWS = "Raise draws and pilot under [condition.sampler], and run again."
_FIX_SOME = "Check the data and the priors, or fix a parameter that the data cannot settle."
# A parameter is against a bound when half of its draws are this near, as a share of its range.
_NEAR_BOUND = 0.02
# At this harvest rate the soft cap leaves 2.5% of the age's catch untaken.
_SHORT_HARVEST = 0.85
# Good year classes alone seldom lift a stock this far above its unfished level.
_MOST_DEPLETION = 1.5


@dataclass(frozen=True)
class Verdict:
    """One check. ``remedy`` is what to do if it has not passed."""

    check: str
    passed: bool
    finding: str
    remedy: str

    def __str__(self) -> str:
        return self.finding if self.passed else f"{self.finding} {self.remedy}"


@dataclass(frozen=True)
class Labels:
    """What must be said of anything that is made from some fits."""

    simulated: bool
    converged: bool
    warnings: list[str]
    output: str = ""
    """What to call spawning output, for a stock other than southern bluefin tuna."""

    @classmethod
    def of(cls, fits: Mapping[str, xr.DataTree]) -> "Labels":
        """A warning that does not hold for all the fits names those for which it does."""
        holders = defaultdict(list)
        for name, fit in fits.items():
            for warning in fit_warnings(fit):
                holders[warning].append(name)
        return cls(
            any(fit.attrs["simulated"] for fit in fits.values()),
            all(map(has_converged, fits.values())),
            [
                warning if len(names) == len(fits) else f"Fit {', '.join(names)}. {warning}"
                for warning, names in holders.items()
            ],
            general_output_name(settings_of(next(iter(fits.values())))),
        )


def diagnostics_of(fit: xr.DataTree) -> dict[str, Any]:
    """The contents of ``diagnostics.json``."""
    diagnostics: dict[str, Any] = dict.fromkeys(("max_rhat", "min_ess_bulk", "divergences"))
    diagnostics |= convergence_of(fit).measured()
    if record := record_of(fit):
        diagnostics["extensions"] = record.model_dump(
            include={"names", "code_hashes", "graph_hash"}
        )
    return diagnostics | {
        "method": fit.attrs["method"],
        "converged": has_converged(fit),
        "simulated": bool(fit.attrs["simulated"]),
        "warnings": fit_warnings(fit),
        "notices": fit.attrs["notices"].splitlines(),
    }


def has_converged(fit: xr.DataTree) -> bool:
    """Whether the method reached its answer."""
    return all(verdict.passed for verdict in convergence_verdicts(fit))


def fit_warnings(fit: xr.DataTree) -> list[str]:
    """What must be said wherever this fit, or anything made from it, is shown."""
    warnings = [
        f"The fit has not converged. {v}" for v in convergence_verdicts(fit) if not v.passed
    ]
    # The gravest come first, as a report folds the later ones away.
    if not (plausible := plausibility(fit)).passed:
        warnings.append(str(plausible))
    if fit.attrs["method"] == "normal":
        warnings.append(
            "The fit is the normal approximation at the mode, which can lie well away from the "
            "posterior. For advice, run condition without --mode-only."
        )
    warnings += fit.attrs.get("warnings", "").splitlines()
    if record := record_of(fit):
        warnings.append(
            f"The model is extended by {', '.join(record.names)}, so it is not the preset "
            f"'{settings_of(fit).model}' as it stands. Projections simulate only the built-in data."
        )
    return warnings + [str(v) for v in model_verdicts(fit) if not v.passed and v != plausible]


def convergence_verdicts(fit: xr.DataTree) -> list[Verdict]:
    """Each check that the method reached its answer."""
    found = convergence_of(fit)
    if found.cells is not None:
        failed = found.failed_cells or 0
        finding = f"{found.cells - failed} of {found.cells} cells reached a mode."
        if failed:
            finding += (
                f" The others, with {found.lost_weight:.1%} of the prior weight, are left out."
            )
        remedy = "See cells.csv, and change the values of the axes at which they fail."
        return [Verdict("Grid cells", not failed, finding, remedy), *nuts_verdicts(found)]
    if fit.attrs["method"] == "nuts":
        return nuts_verdicts(found)
    gradient, peak = found.largest_gradient, bool(found.hessian_positive_definite)
    assert gradient is not None
    return [
        Verdict(
            "Gradient",
            gradient < LARGEST_GRADIENT,
            f"The largest gradient at the mode is {gradient:.1e} (limit {LARGEST_GRADIENT}).",
            _FIX_SOME,
        ),
        Verdict(
            "Hessian", peak, f"The Hessian is {'' if peak else 'not '}positive definite.", _FIX_SOME
        ),
    ]


def nuts_verdicts(found: Convergence) -> list[Verdict]:
    """The checks of NUTS, if it was run. Those of a grid are of its worst cell."""
    rhat, bulk, tail = found.max_rhat, found.min_ess_bulk, found.min_ess_tail
    if rhat is None or bulk is None or tail is None:
        return []
    divergences, draws = found.divergences or 0, found.sampled_draws or found.draws
    agree, enough = rhat <= LARGEST_RHAT, bulk >= LEAST_ESS and tail >= LEAST_ESS
    return [
        Verdict(
            "R-hat",
            agree,
            f"The chains {'agree' if agree else 'disagree'}: the largest R-hat is {rhat:.3f}, for "
            f"{found.worst_rhat} (limit {LARGEST_RHAT}).",
            _MORE_DRAWS,
        ),
        Verdict(
            "Effective draws",
            enough,
            f"There are {'enough' if enough else 'too few'} effective draws: at least {bulk:,.0f} "
            f"for medians and {tail:,.0f} for intervals ({LEAST_ESS} are needed).",
            _MORE_DRAWS,
        ),
        Verdict(
            "Divergences",
            divergences < MOST_DIVERGENT * draws,
            f"{divergences} of {draws:,} draws diverged (limit {MOST_DIVERGENT:.1%}).",
            "Part of the posterior may be missed. Raise target_accept under [condition.sampler] "
            "to 0.95, and look for a parameter that the data cannot settle.",
        ),
    ]


def plausibility(fit: xr.DataTree) -> Verdict:
    """Whether the stock ends where one could."""
    depletion = float(fit["status"]["depletion"].isel(year=-1).median())
    plausible = not depletion > _MOST_DEPLETION
    return Verdict(
        "Plausible stock",
        plausible,
        f"The fit is {'plausible' if plausible else 'implausible'}: it ends at {depletion:.2f} "
        "times the unfished level.",
        "Run check on the data folder, and look at the units of the catch and the CPUE.",
    )


def model_verdicts(fit: xr.DataTree) -> list[Verdict]:
    """Whether the stock supplies the catch, has an MSY, and is free of its priors' bounds."""
    status = fit["status"]
    capped = float((status["largest_harvest"] > _SHORT_HARVEST).mean())
    missing, draws = int(status["MSY"].isnull().sum()), status["MSY"].size
    verdicts = [
        Verdict(
            "Catch supplied",
            # The normal approximation knows nothing of the penalty, so its tail crosses the cap.
            capped < (0.5 if fit.attrs["method"] == "normal" else 0.05),
            f"In {capped:.1%} of draws, some catch asks for over {_SHORT_HARVEST:.0%} of an age.",
            f"Harvest rates above {EXACT_HARVEST} are softened, so that catch is not all taken. "
            "Check the catches and the selectivity ages.",
        ),
        Verdict(
            "MSY",
            missing < 0.025 * draws,
            f"{missing:,} of {draws:,} draws have no MSY, and are left out of its summaries.",
            "Their yield has no peak, or no catch is sustainable. Check the prior of steepness.",
        ),
    ]
    if not (plausible := plausibility(fit)).passed:
        verdicts.append(plausible)
    # Only these two set a scale, which the bound of a prior should never do.
    for name in ("B0", "log_q"):
        prior = getattr(settings_of(fit).parameters, name)
        is_replaced = (record := record_of(fit)) and name in record.own_priors
        if name in fit["posterior"] and prior and prior.prior == "uniform" and not is_replaced:
            place = (np.median(fit["posterior"][name]) - prior.lower) / (prior.upper - prior.lower)
            if not _NEAR_BOUND < place < 1 - _NEAR_BOUND:
                bound = prior.lower if place < 0.5 else prior.upper
                finding = f"{name} lies against its prior's bound of {bound:g}, which decides it."
                remedy = "Widen the prior under [condition.parameters]."
                verdicts.append(Verdict(f"Bound of {name}", False, finding, remedy))
    return verdicts
