"""The fits to one series, and checks of one of them: autocorrelation, bootstrap, jackknife and
profile (section 3.2 of the FRA note)."""

from collections.abc import Callable
from dataclasses import astuple, replace

import numpy as np
import pandas as pd

from sbt_bayes.core.progress import progress
from sbt_bayes.reference.result import Result
from sbt_bayes.reference.settings import FitChoice, RecruitmentSettings
from sbt_bayes.reference.stock_recruit.curves import WITH_BREAK_POINT
from sbt_bayes.reference.stock_recruit.fitting import Fit, Pairs, Profile, fit_curve
from sbt_bayes.reference.stock_recruit.series import (
    Series,
    choices_of,
    fit_all,
    fits_table,
    label,
    parameters,
)

_LAGS = 10


def analyse_recruitment(series: Series, s: RecruitmentSettings) -> Result:
    """All the fits, and the diagnostics of the chosen one."""
    choices = choices_of(s)
    fits = fit_all(series, choices + ([s.diagnose] if s.diagnose else []))
    table = fits_table(series, {choice: fits[choice] for choice in choices})
    best = choices[int(table.AICc.round(6).argmin()) // len(series.regimes)]
    chosen, random = s.diagnose or best, np.random.default_rng(s.seed)
    parts: dict[str, list[pd.DataFrame]] = {}
    warnings = []
    with progress("Bootstrap", s.bootstrap * len(series.regimes)) as tick:
        for name, pairs in series.regimes.items():
            fit = fits[chosen][name]
            residuals = pairs.residuals(fit.curve)
            checks = {
                "residuals": pd.DataFrame(
                    {"year": pairs.years, "fitted": fit.curve(pairs.ssb), "residual": residuals}
                ),
                "autocorrelation": autocorrelation(pairs, fit),
                "jackknife": jackknife(pairs, chosen),
                "profile": likelihood_profile(pairs, chosen, fit),
            }
            if s.bootstrap:
                checks["bootstrap"] = bootstrap(pairs, chosen, fit, s.bootstrap, random, tick)
            for kind, frame in checks.items():
                parts.setdefault(kind, []).append(frame.assign(regime=name))
            where = label(chosen) + (f", regime '{name}'" if name else "")
            warnings += [f"{where}: {note}" for note in fit.notes]
            first = checks["autocorrelation"].iloc[0]
            if chosen.ar == "none" and abs(first.autocorrelation) > first.bound:
                warnings.append(
                    f"{where}: the residuals are autocorrelated ({first.autocorrelation:.2f} at "
                    "lag 1). Consider ar = two_step."
                )
    tables = {"fits": table, "series": series.table}
    tables |= {kind: pd.concat(frames, ignore_index=True) for kind, frames in parts.items()}
    summary = {"best": label(best), "diagnosed": label(chosen), "warnings": warnings}
    return Result(tables, summary | {"notes": list(series.notes)})


def autocorrelation(pairs: Pairs, fit: Fit) -> pd.DataFrame:
    """The residuals' autocorrelation as R's ``acf`` gives it, and its 95% bound under none."""
    residuals = pairs.residuals(fit.curve)
    by_year = np.zeros(np.ptp(pairs.years) + 1)
    by_year[pairs.years - pairs.years[0]] = residuals - residuals.mean()
    products = np.correlate(by_year, by_year, "full")[len(by_year) - 1 :][: _LAGS + 1]
    return pd.DataFrame(
        {
            "lag": np.arange(1, len(products)),
            "autocorrelation": products[1:] / (products[0] or 1),
            "bound": 1.96 / np.sqrt(len(residuals)),
        }
    )


def bootstrap(
    pairs: Pairs,
    choice: FitChoice,
    fit: Fit,
    replicates: int,
    random: np.random.Generator,
    tick: Callable[[], None],
) -> pd.DataFrame:
    """Refits to series made from resampled innovations, which keep the fit's autocorrelation."""
    weights, gaps = pairs.design
    carried = np.append(0, fit.rho ** gaps[1:])
    spread = np.sqrt(1 - carried**2)
    residuals = pairs.residuals(fit.curve)
    innovations = (residuals - carried * np.roll(residuals, 1)) / spread
    mean = np.average(innovations, weights=weights)
    innovations -= np.median(innovations) if choice.method == "L1" else mean
    made = random.choice(innovations, (replicates, len(gaps)), p=weights / weights.sum()) * spread
    for t in range(1, len(gaps)):
        made[:, t] += carried[t] * made[:, t - 1]
    rows = []
    for number, row in enumerate(made, 1):
        again = replace(pairs, recruits=fit.curve(pairs.ssb) * np.exp(row))
        rows.append({"replicate": number, **_estimates(again, choice)})
        tick()
    return pd.DataFrame(rows)


def jackknife(pairs: Pairs, choice: FitChoice) -> pd.DataFrame:
    """Refits without each year in turn."""
    rows = []
    for year in pairs.years:
        rest = Pairs(*(column[pairs.years != year] for column in astuple(pairs)))
        rows.append({"year": year, **_estimates(rest, choice)})
    return pd.DataFrame(rows)


def likelihood_profile(pairs: Pairs, choice: FitChoice, fit: Fit) -> pd.DataFrame:
    """The log likelihood along b, with a and rho at their best for each."""
    profile = Profile(pairs, choice)
    grid = profile.grid()
    if choice.curve not in WITH_BREAK_POINT:
        grid = np.clip(np.log(fit.curve.b) + np.linspace(-3, 3, 240), grid[0], grid[-1])
    grid = np.union1d(grid, [np.log(fit.curve.b)])
    loglik, log_a, *_ = profile.solve(grid)
    return pd.DataFrame({"b": np.exp(grid), "a": np.exp(log_a), "loglik": loglik})


def _estimates(pairs: Pairs, choice: FitChoice) -> dict[str, object]:
    fit = fit_curve(pairs, choice)
    return {**parameters(fit), "note": " ".join(fit.notes)}
