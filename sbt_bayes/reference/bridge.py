"""The FRA methods on an SBT posterior, draw by draw."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.errors import InputError
from sbt_bayes.reference.biology import AssessedStock, caught_share
from sbt_bayes.reference.points import Points
from sbt_bayes.reference.recruits import Recruitment
from sbt_bayes.reference.result import Result, general
from sbt_bayes.reference.settings import RecruitmentSettings, RefpointsSettings
from sbt_bayes.reference.stock_recruit.series import (
    FIT_KEYS,
    choices_of,
    fit_all,
    fits_table,
    prepare_series,
)

RUNS_IN_A_DRAW = 200
CONVERSION = (
    "F at age is -log((1 - H1)(1 - H2)), from the two seasons' harvest rates, which keeps the "
    "fit's survival. Catch weights are the fisheries' weights, averaged by their harvest rates "
    "and scaled so that the catch equation gives each year's catch. SSB is the fit's own "
    "spawning output, in its units; catch and biomass are in tonnes. MSY holds the recent "
    "years' F at age in proportion, where the fit's own MSY holds the fisheries' shares of the "
    "catch, so the two differ by a few per cent even under the same curve."
)
_CIRCULAR = (
    "The fit estimated its recruits about a Beverton-Holt curve, so curves fitted to them lean "
    "towards it, above all in the first and last years. Limit those with recruitment.years."
)


def series_of(draw: xr.Dataset) -> pd.DataFrame:
    """One draw's recruits of age 0, and the spawning output of the same year."""
    recruits = draw["numbers"].values[:, 0]
    return pd.DataFrame(
        {"year": draw["year"].values, "ssb": draw["spawning"].values, "recruits": recruits}
    )


def tables_of(draw: xr.Dataset, baranov: bool, source: str) -> xr.Dataset:
    """One draw as FRA's tables. See ``CONVERSION``."""
    numbers, weight = draw["numbers"].values, draw["stock_weight"].values
    M = draw["fitted_M"].values
    F = -np.log(draw["survival"].values) - M
    F[F < 1e-12] = 0
    selectivity = draw["selectivity"].sel(fleet=draw["fishery"].values).values
    rates = draw["harvest_rate"].values[:, :, None] * selectivity + 1e-300
    catch_weight = (rates * draw["weight"].values).sum(axis=1) / rates.sum(axis=1)
    implied = (numbers * caught_share(F, M, baranov) * catch_weight).sum(axis=1)
    catch = draw["total_catch"].values.sum(axis=1)
    catch_weight *= np.divide(catch, implied, out=np.ones(len(catch)), where=implied > 0)[:, None]
    fecundity = draw["fecundity"].values
    maturity = np.divide(fecundity, weight, out=np.zeros_like(weight), where=weight > 0)
    # A smooth maturity curve leaves a trace at age 0, which the fit does not count as parents.
    maturity[:, 0] = 0
    tables = {"naa": numbers, "faa": F, "M": M, "waa": weight, "maa": maturity}
    tables["waa_catch"] = catch_weight
    return xr.Dataset(
        {name: (("age", "year"), values.T) for name, values in tables.items()},
        {"age": draw["age"].values, "year": draw["year"].values},
        {"source": source},
    )


def recruitment_by_draw(draws: Iterable[xr.Dataset], s: RecruitmentSettings, source: str) -> Result:
    """Every curve fitted to every draw. ``fits`` has medians and 95% intervals over draws."""
    choices = choices_of(s.model_copy(update={"ar": s.ar or ["none", "two_step"]}))
    fitted, points = [], []
    for draw in draws:
        series = prepare_series(series_of(draw), s, source)
        table = fits_table(series, fit_all(series, choices))
        best = table.AICc < table.AICc.min() + 1e-6
        fitted.append(table.assign(draw=int(draw["draw"]), least_AICc=best))
        points.append(series.table)
    every = pd.concat(fitted, ignore_index=True)
    keys, estimates = [*FIT_KEYS, "regime"], ["a", "b", "sd", "rho"]
    criteria = ["loglik", "k", "n", "AIC", "AICc", "BIC", "sd_marginal", "b_frasyr"]
    fits = _over_draws(every, keys, estimates + criteria, estimates)
    groups = every.assign(noted=every.note != "").groupby(keys, sort=False, dropna=False)
    fits["share_least_AICc"] = groups.least_AICc.mean().to_numpy()
    fits["share_with_note"] = groups.noted.mean().to_numpy()
    medians = _over_draws(pd.concat(points), ["year", "weight", "regime"], ["ssb", "recruits"], [])
    summary = {"draws": len(fitted), "warnings": [_CIRCULAR], "notes": list(series.notes)}
    return Result({"fits": fits, "fits_by_draw": every, "series": medians}, summary)


def refpoints_by_draw(
    draws: Iterable[xr.Dataset], weights: RecruitmentSettings, s: RefpointsSettings, source: str
) -> Result:
    """The reference points of every draw. ``value`` is their median."""
    results: dict[int, Result] = {}
    failures: dict[int, InputError] = {}
    for draw in draws:
        number = int(draw["draw"])
        stock = AssessedStock(tables_of(draw, s.catch_equation == "baranov", source), None, s)
        recruitment = Recruitment(prepare_series(series_of(draw), weights, source), s)
        # Each draw has its own random numbers, so that their errors average out.
        seed = int(np.random.SeedSequence([s.seed, number]).generate_state(1)[0])
        of_draw = s.model_copy(update={"seed": seed, "runs": s.runs or RUNS_IN_A_DRAW})
        try:
            results[number] = Points(stock, recruitment, of_draw).result()
        except InputError as error:
            failures[number] = error
    if not results:
        raise next(iter(failures.values()))
    count = len(results) + len(failures)

    def stacked(name: str) -> pd.DataFrame:
        frames = [result[name].assign(draw=number) for number, result in results.items()]
        return pd.concat(frames).rename_axis("point").reset_index()

    every = stacked("refpoints").drop(columns="point")
    table = _over_draws(every, ["quantity"], ["value"], ["value"])
    table.columns = ["quantity", "value", "lower", "upper"]
    values = every.groupby("quantity", sort=False).value
    # Half the gap between the order statistics one binomial SD either side of the median.
    reach = 0.5 / np.sqrt(len(results))
    gap = values.quantile(0.5 + reach) - values.quantile(0.5 - reach)
    table.insert(2, "mc_error", gap.to_numpy() / 2 if len(results) > 1 else np.nan)
    table["draws_without"] = count - values.count().to_numpy()
    ratios = ["SB_SBmsy", "F_Fmsy"]
    curve = ["multiplier", "catch", "ssb", "percent_SPR", "YPR"]
    at_age = stacked("at_age")
    tables = {
        "refpoints": table,
        "refpoints_by_draw": every,
        "at_age": _over_draws(at_age, ["age"], list(at_age.columns[2:-1]), []),
        "kobe": _over_draws(stacked("kobe"), ["year"], ["ssb", "catch", *ratios], ratios),
        "yield_curve": _over_draws(stacked("yield_curve"), ["point"], curve, []),
    }
    said = Counter(
        warning
        for result in results.values()
        for warning in set(map(general, result.summary["warnings"]))
    )
    said.update(f"{error} These draws are left out." for error in failures.values())
    summary: dict[str, Any] = next(iter(results.values())).summary | {"draws": count}
    summary["years"] = max(result.summary["years"] for result in results.values())
    summary["notes"] = [*summary["notes"], CONVERSION]
    summary["warnings"] = [
        _CIRCULAR,
        *(f"In {times} of {count} draws: {text}" for text, times in sorted(said.items())),
    ]
    return Result(tables, summary)


def _over_draws(
    table: pd.DataFrame, keys: Sequence[str], medians: Sequence[str], intervals: Sequence[str]
) -> pd.DataFrame:
    groups = table.groupby(list(keys), sort=False, dropna=False)
    found = groups[list(medians)].median()
    for name in intervals:
        for end, point in (("lower", 0.025), ("upper", 0.975)):
            found[f"{name}_{end}"] = groups[name].quantile(point).to_numpy()
    return found.reset_index()
