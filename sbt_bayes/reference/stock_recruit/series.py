"""The stock-recruitment series: which years count, and the table of fits to them."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sbt_bayes.core.errors import InputError
from sbt_bayes.reference.settings import FitChoice, RecruitmentSettings
from sbt_bayes.reference.stock_recruit.fitting import Fit, Pairs, fit_curve, residual_spread

LEAST_YEARS = 4
FIT_KEYS = ["model", "gamma", "method", "ar"]


@dataclass(frozen=True)
class Series:
    """Every year's ``year, ssb, recruits, weight, regime``, and the pairs fitted in each regime.

    Without regimes there is one, named ''. ``periods`` gives the regime of each year that has one.
    """

    source: str
    table: pd.DataFrame
    regimes: dict[str, Pairs]
    periods: dict[int, str]
    notes: list[str]


def prepare_series(table: pd.DataFrame, s: RecruitmentSettings, source: str) -> Series:
    """Apply the settings' years, weights and regimes to a table in order of year."""
    years, ssb, recruits = (table[name].to_numpy() for name in ("year", "ssb", "recruits"))
    weights = np.array(table.get("weight", np.ones(len(years))), dtype=float)
    for year, weight in s.weights.items():
        if year not in years and year not in table.attrs.get("left_out", ()):
            raise InputError(f"{source}: has no year {year}. Remove it from recruitment.weights.")
        weights[years == year] = weight
    if s.years:
        weights[(years < s.years[0]) | (years > s.years[1])] = 0
    periods = dict(zip(years.tolist(), table.get("regime", [""] * len(years)), strict=True))
    if s.regimes:
        periods = {
            y: r.name for r in s.regimes for y in years.tolist() if r.years[0] <= y <= r.years[1]
        }
    elif any(periods.values()):
        periods = {year: name for year, name in periods.items() if name}
    names = np.array([periods.get(year) for year in years], dtype=object)
    regimes = {}
    for name in dict.fromkeys([regime.name for regime in s.regimes] or periods.values()):
        used = (names == name) & (weights > 0)
        if used.sum() < LEAST_YEARS or np.ptp(ssb[used]) == 0:
            where = f" in regime '{name}'" if name else ""
            raise InputError(
                f"{source}: {used.sum()} years have weight{where}. A curve needs at least "
                f"{LEAST_YEARS}, and SSB that varies. Add years."
            )
        regimes[name] = Pairs(years[used], ssb[used], recruits[used], weights[used])
    unused = {"of weight 0": weights == 0, "in no regime": pd.isna(names) & (weights > 0)}
    notes = [
        f"Years {why} are not fitted: {', '.join(map(str, years[which]))}."
        for why, which in unused.items()
        if which.any()
    ]
    columns = {"year": years, "ssb": ssb, "recruits": recruits, "weight": weights, "regime": names}
    return Series(source, pd.DataFrame(columns), regimes, dict(sorted(periods.items())), notes)


def choices_of(s: RecruitmentSettings) -> list[FitChoice]:
    """Every fit that the settings ask for."""
    gammas: dict[str, Any] = {"Mesnil": s.mesnil_gamma, "Shepherd": s.shepherd_gamma}
    choices = [
        FitChoice(curve=curve, gamma=gamma, method=method, ar=ar)
        for curve in s.curve
        for gamma, method, ar in product(
            gammas.get(curve, [None]), s.method, s.ar or ("none", "two_step", "simultaneous")
        )
    ]
    return list(dict.fromkeys(choices))


def fit_all(series: Series, choices: list[FitChoice]) -> dict[FitChoice, dict[str, Fit]]:
    """Each choice's fit in each regime."""
    fits: dict[FitChoice, dict[str, Fit]] = {}
    for choice in choices:
        first_step = fits.get(choice.model_copy(update={"ar": "none"}))
        fits[choice] = {}
        for name, pairs in series.regimes.items():
            if first_step and choice.ar == "two_step":
                sd, rho = residual_spread(pairs, first_step[name].curve, correlated=True)
                fits[choice][name] = replace(first_step[name], sd=sd, rho=rho)
            else:
                fits[choice][name] = fit_curve(pairs, choice)
    return fits


def fits_table(series: Series, fits: dict[FitChoice, dict[str, Fit]]) -> pd.DataFrame:
    """A row for each fit and regime. The likelihood and criteria are those of all regimes."""
    n = sum(len(pairs.years) for pairs in series.regimes.values())
    rows = []
    for choice, by_regime in fits.items():
        loglik = sum(fit.loglik for fit in by_regime.values())
        k = (4 if choice.ar == "simultaneous" else 3) * len(by_regime)
        aic = 2 * k - 2 * loglik
        for name, fit in by_regime.items():
            curve, (lower, upper) = fit.curve, fit.ridge or (np.nan, np.nan)
            rows.append(
                {
                    "model": curve.model,
                    "gamma": curve.gamma or np.nan,
                    "method": choice.method,
                    "ar": choice.ar,
                    **parameters(fit),
                    "loglik": loglik,
                    "k": k,
                    "n": n,
                    "AIC": aic,
                    "AICc": aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else np.inf,
                    "BIC": k * np.log(n) - 2 * loglik,
                    "rho_in_loglik": fit.rho_in_loglik,
                    "sd_marginal": fit.sd / np.sqrt(1 - fit.rho**2),
                    "b_frasyr": curve.b ** (1 / curve.gamma if curve.model == "Shepherd" else 1),
                    "regime": name,
                    "ridge": fit.ridge is not None,
                    "ridge_b_lower": lower,
                    "ridge_b_upper": upper,
                    "note": " ".join(fit.notes),
                }
            )
    return pd.DataFrame(rows)


def parameters(fit: Fit) -> dict[str, float]:
    """A fit's estimates by name."""
    return {"a": fit.curve.a, "b": fit.curve.b, "sd": fit.sd, "rho": fit.rho}


def label(choice: FitChoice) -> str:
    """A fit's name in messages."""
    gamma = f" (gamma {choice.gamma:g})" if choice.gamma else ""
    return f"{choice.curve}{gamma}, {choice.method}, ar {choice.ar}"
