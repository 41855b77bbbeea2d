"""The ABC, the table over beta, the simple MSE and the hindcasts (sections 5 and 6)."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import progress
from sbt_bayes.reference.biology import AssessedStock
from sbt_bayes.reference.hindcast import hindcast
from sbt_bayes.reference.management import Belief, ControlRule, Forecast, Year
from sbt_bayes.reference.points import NO_FMAX, Points, describe, recruitment_text
from sbt_bayes.reference.population import check_recruits_follow_spawners
from sbt_bayes.reference.recruits import Recruitment
from sbt_bayes.reference.result import Result, headed
from sbt_bayes.reference.settings import ForecastSettings, RefpointsSettings
from sbt_bayes.reference.stock_recruit.series import Series
from sbt_bayes.reference.summaries import chances_of, mean_of, spread_of

_ERRORS = ("RE_rec", "RE_ABC_true", "RE_ABC_pseudo")


def run_forecast(
    stock: AssessedStock, series: Series, basis: RefpointsSettings, s: ForecastSettings
) -> Result:
    """Everything that ``forecast`` writes."""
    last = int(stock.years[-1])
    start_year = check_years(stock, s)
    recruitment = Recruitment(series, basis)
    recruits = recruitment.future
    check_recruits_follow_spawners(stock, stock.future, recruits.curve)
    noise = recruitment.noise(last, [recruits] * s.years, s.runs, s.seed)
    rule, errors, warnings = control_rule(stock, recruitment, basis, s)
    warnings = [*recruitment.warnings, *warnings]
    summary = describe(stock, recruitment, basis)
    if s.fixed_recruits:
        known = ", ".join(f"{number:g} in {year}" for year, number in s.fixed_recruits.items())
        summary["notes"].append(f"Recruits are taken as known: {known}.")
    if s.added_recruits:
        summary["notes"].append("The recruits include hatchery fish. The reference points do not.")
    belief = None
    if s.mse:
        assumed = Recruitment(series, s.mse)
        theirs = basis.model_copy(update=s.mse.model_dump())
        their_rule, their_errors, doubts = control_rule(stock, assumed, theirs, ForecastSettings())
        belief = Belief(assumed, their_rule)
        warnings += [headed("Managers' curve", warning) for warning in (*assumed.warnings, *doubts)]
        summary["mse"] = {"recruitment": recruitment_text(assumed, s.mse), **asdict(their_rule)}

    rows: dict[str, list[dict[str, Any]]] = {"forecast": [], "beta": [], "mse": []}
    betas = sorted({s.beta, *s.betas})
    with progress("Forecast", len(betas)) as tick:
        for beta in betas:
            forecast = Forecast(stock, recruits, rule, s, beta, belief)
            for factors in noise:
                found = forecast.step(factors)
                _add_rows(rows, found, forecast, in_full=beta == s.beta)
            tick()
    rows["hindcast"] = [
        row for year in s.hindcast_from for row in hindcast(stock, recruitment, rule, s, year)
    ]
    tables = {name: pd.DataFrame(found) for name, found in rows.items() if found}
    if not np.isfinite(tables["beta"][["ssb_mean", "catch_mean"]].to_numpy()).all():
        raise InputError(f"{stock.source}: the stock grows without limit. Choose another curve.")
    history = {"year": stock.years, "ssb": stock.ssb, "biomass": stock.biomass}
    tables["history"] = pd.DataFrame(history | {"recruits": stock.numbers[0], "catch": stock.catch})

    table = tables["forecast"]
    advice = table.iloc[start_year - last - 1]
    if table.p_short.any():
        worst = table.iloc[table.p_short.argmax()]
        warnings.append(
            f"The catch asked for was out of reach in {np.count_nonzero(table.p_short)} of the "
            f"years ({worst.p_short:.2%} of runs in {worst.year:.0f}). There, "
            f"{s.attainable_share * 100:g}% of the catch at infinite F was taken."
        )
    # The ABC also inherits the errors of the reference points that set it.
    shifts = []
    for name, error in (their_errors if belief else errors).items():
        used = belief.rule if belief else rule
        shifted = replace(used, **{name: getattr(used, name) + error})
        again = Forecast(
            stock, recruits, shifted, s, s.beta, belief and replace(belief, rule=shifted)
        )
        shifts.append(_abc(again, noise) - advice.abc_mean)
    advised = {
        "ABC": float(advice.abc_mean),
        "ABC_year": start_year,
        "ABC_mc_error": float(np.linalg.norm([advice.abc_se, *shifts])),
        "catch_in_ABC_year": float(advice.catch_mean),
        "beta": s.beta,
        **asdict(rule),
        "mc_errors": errors,
        "runs": s.runs,
    }
    return Result(tables, advised | summary | {"warnings": warnings})


def check_years(stock: AssessedStock, s: ForecastSettings) -> int:
    """Refuse years that the forecast would not reach. Returns the rule's first year."""
    last = int(stock.years[-1])
    start = last + 2 if s.start_year is None else s.start_year
    named = [("start_year", start, last + (2 if s.mse else 1))]
    named += [("fixed_catch", year, last + 1) for year in s.fixed_catch]
    named += [("fixed_recruits", year, last + 1) for year in s.fixed_recruits]
    if isinstance(s.added_recruits, dict):
        named += [("added_recruits", year, last + 1) for year in s.added_recruits]
    if s.change_limits_until is not None:
        named.append(("change_limits_until", s.change_limits_until, start))
    for name, year, least in named:
        if not least <= year <= last + s.years:
            raise InputError(
                f"{stock.source}: forecast.{name} has the year {year}. With data to {last}, give "
                f"one from {least} to {last + s.years}."
            )
    for year, known in s.fixed_recruits.items():
        if known <= s.added_in(year):
            raise InputError(
                f"{stock.source}: forecast.fixed_recruits for {year} is not above added_recruits. "
                "Give all of that year's recruits, hatchery fish included."
            )
    return start


def control_rule(
    stock: AssessedStock, recruitment: Recruitment, basis: RefpointsSettings, s: ForecastSettings
) -> tuple[ControlRule, dict[str, float], list[str]]:
    """The rule, the Monte Carlo errors of the points that were computed, and any warnings."""
    sources = {
        "Fmsy_multiplier": "Fmsy_multiplier",
        "SBtarget": "SBmsy",
        "SBlimit": "SB_60pct_MSY",
        "SBban": "SB_10pct_MSY",
    }
    values = {name: getattr(s, name) for name in sources}
    if basis.rule == "1B":
        limit = "SBmin" if basis.proxy_limit == "SBmin" else "SB_10pct_SB0_proxy"
        sources = {"Fmsy_multiplier": "Fmsy_proxy_multiplier", "SBtarget": "SBmsy_proxy"}
        sources["SBlimit"], values["SBban"] = limit, s.SBban or 0.0
    errors, warnings = {}, []
    if missing := [name for name, value in values.items() if value is None]:
        points = Points(stock, recruitment, basis)
        warnings = [warning for warning in points.warnings if warning != NO_FMAX]
        for name in missing:
            values[name] = points.values[sources[name]]
            errors[name] = float(np.nan_to_num(points.errors[sources[name]]))
            if np.isnan(values[name]):
                raise InputError(
                    f"{stock.source}: this stock has no {sources[name]}: no F meets its "
                    f"definition. Give forecast.{name}, or change [refpoints]."
                )
    rule = ControlRule(**values)
    if rule.SBban > rule.SBlimit:
        raise InputError(
            f"{stock.source}: SBban ({rule.SBban:g}) is above SBlimit ({rule.SBlimit:g}). Correct "
            "them under [forecast]."
        )
    return rule, errors, warnings


def _abc(forecast: Forecast, noise: Floats) -> float:
    years = (forecast.step(factors) for factors in noise)
    return float(next(year for year in years if "abc" in year)["abc"].mean())


def _add_rows(
    rows: dict[str, list[dict[str, Any]]], found: Year, forecast: Forecast, in_full: bool
) -> None:
    year, chances = forecast.year, chances_of(found["ssb"], forecast.rule)
    chances["p_short"] = found["short"].mean() if "short" in found else 0.0
    row: dict[str, Any] = {"year": year}
    for name in ("ssb", "catch"):
        row |= (spread_of if in_full else mean_of)(name, found[name])
    means = {name: row[name] for name in ("catch_mean", "catch_se", "ssb_mean", "ssb_se")}
    rows["beta"].append({"beta": forecast.beta, "year": year} | means | chances)
    if not in_full:
        return
    row |= spread_of("recruits", found["recruits"])
    for name in ("biomass", "F_multiplier", "abc", "target_catch", "carried_in"):
        if name in found:
            row |= mean_of(name, found[name])
    rows["forecast"].append(row | chances)
    if _ERRORS[0] in found:
        row = {"year": year}
        for name in _ERRORS:
            defined = found[name][np.isfinite(found[name])]
            row |= spread_of(name, defined if len(defined) else np.full(2, np.nan))
            row[f"{name}_undefined"] = len(found[name]) - len(defined)
        rows["mse"].append(row)
