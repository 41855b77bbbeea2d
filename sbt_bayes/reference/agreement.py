"""Whether a stock's inputs agree with each other. A misread table seldom does."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.account import Account
from sbt_bayes.core.arrays import Floats
from sbt_bayes.reference.biology import AssessedStock, caught_share
from sbt_bayes.reference.settings import ForecastSettings

# Differences in logs. The first is beyond rounding, and the second is nearer 10 than 1.
_APART = 0.1
_OTHER_UNIT = np.log(5)


def has_plus_group(tables: xr.Dataset, stated: bool | None, account: Account) -> bool:
    """Whether the oldest age holds all older fish: as stated, or else as the numbers show."""
    numbers, name = tables["naa"].values, _file(tables, "naa")
    left = numbers * np.exp(-tables["faa"].values - tables["M"].values)
    oldest = np.isfinite(numbers).sum(axis=0) - 1
    years = np.flatnonzero((oldest[1:] == oldest[:-1]) & (oldest[1:] > 0))
    ages, age = oldest[years], int(tables["age"][oldest[-1]])
    found, arrived = numbers[ages, years + 1], left[ages - 1, years]
    with_it, without = (
        _typical(_log_ratio(found, expected)) for expected in (arrived + left[ages, years], arrived)
    )
    shown = None
    if min(with_it, without) < min(_APART, max(with_it, without) / 3):
        shown = with_it < without
    holds = f"{name}: age {age} holds " + (
        "its own survivors too, as a plus group does"
        if shown
        else f"only the survivors of age {age - 1}"
    )
    if stated is not None:
        if shown not in (None, stated):
            account.warnings.append(
                f"{holds}, but refpoints.plus_group = {str(stated).lower()} is used. Check it."
            )
        return stated
    if shown is False:
        account.warnings.append(
            f"{holds}, so the stock is taken to have no plus group. To confirm or overrule "
            "this, set plus_group under [refpoints]."
        )
    elif shown:
        account.assumptions.append(f"{holds}.")
    else:
        (account.warnings if with_it > _APART else account.assumptions).append(
            f"{name}: the numbers do not show whether age {age} is a plus group. It is taken as "
            "one; to settle it, set plus_group under [refpoints]."
        )
    return shown is not False


def table_warnings(tables: xr.Dataset, baranov: bool) -> list[str]:
    """Numbers against F and M, catch against the catch equation, and units."""
    return [*_cohorts(tables), *_catches(tables, baranov), *_units(tables)]


def series_warnings(series: pd.DataFrame, name: str) -> Iterator[str]:
    """A series that never varies, or that changes its unit on the way."""
    for column, step in (("ssb", 8), ("recruits", 300)):
        values, years = series[column].to_numpy(), series.year.to_numpy()
        if len(values) > 2 and np.ptp(values) <= 1e-9 * values.max():
            yield (
                f"{name}: {column} is {values[0]:g} in every year. Check that it is the right "
                "column, and not a placeholder."
            )
        jumps = np.diff(np.log(values)) * (np.diff(years) == 1)
        if (np.abs(jumps) > np.log(step)).any():
            at = np.abs(jumps).argmax()
            yield (
                f"{name}: {column} in {years[at + 1]} is {np.exp(jumps[at]):.3g} times that of the "
                "year before. Give all years in one unit, or leave some out with "
                "recruitment.years."
            )


def future_warnings(stock: AssessedStock, current_file: str) -> Iterator[str]:
    """Values for the future that are in another unit than the tables."""
    future, count = stock.future, len(stock.future.ages)
    for name, table, values in (
        ("waa", "waa", future.weight),
        ("waa_catch", "waa_catch", future.catch_weight),
        ("M", "M", future.M),
        ("Fcurrent", "faa", stock.Fcurrent),
    ):
        past = stock.past[table][:count].sum(axis=0)
        ratios = _log_ratio(np.full(len(past), values.sum()), past)
        ratios = ratios[np.isfinite(ratios)]
        repeats = name == "waa_catch" and values is future.weight
        if len(ratios) and np.abs(ratios).min() > _OTHER_UNIT and not repeats:
            yield (
                f"The future's {name}, from {current_file}refpoints.biology.{name}, is "
                f"{np.exp(ratios[-1]):.3g} times that of the tables. Use the tables' units."
            )


def forecast_warnings(stock: AssessedStock, s: ForecastSettings) -> Iterator[str]:
    """Amounts under ``[forecast]`` that are far outside the stock's past."""
    added = s.added_recruits.values() if isinstance(s.added_recruits, dict) else [s.added_recruits]
    for name, values, past, what, least in (
        ("fixed_recruits", s.fixed_recruits.values(), stock.numbers[0], "recruits", 0.1),
        ("added_recruits", added, stock.numbers[0], "recruits", 0),
        ("fixed_catch", s.fixed_catch.values(), stock.catch, "catches", 0.01),
        ("constant_catch", [s.constant_catch], stock.catch, "catches", 0.01),
        ("SBtarget", [s.SBtarget], stock.ssb, "SSB", 0.1),
        ("SBlimit", [s.SBlimit], stock.ssb, "SSB", 0.01),
    ):
        for value in values:
            if value and not least * past.min() <= value <= 10 * past.max():
                yield (
                    f"forecast.{name} has {value:g}, far from the past {what} ({past.min():.4g} "
                    f"to {past.max():.4g}). Check that it is in the tables' units."
                )
                break


def _file(tables: xr.Dataset, name: str) -> str:
    return str(tables[name].attrs["file"])


def _log_ratio(found: Floats, expected: Floats) -> Floats:
    """NaN where either is blank or 0."""
    known = (found > 0) & (expected > 0)
    return np.log(np.divide(found, expected, out=np.full(found.shape, np.nan), where=known))


def _typical(logs: Floats) -> float:
    known = np.abs(logs[np.isfinite(logs)])
    return float(np.median(known)) if len(known) else np.nan


def _rounding(values: Floats) -> float:
    """The step to which a table was rounded, down to thousandths."""
    known = values[np.isfinite(values)]
    steps = (1.0, 0.1, 0.01, 0.001)
    return next((s for s in steps if np.allclose(known / s, np.round(known / s), 0, 1e-6)), 0.0)


def _power_of_ten(log: float) -> str:
    """Such as '1,000', if a ratio is near a power of ten other than 1."""
    power = round(log / np.log(10))
    near = power and abs(log - power * np.log(10)) < 0.4
    return f"{10.0**power:,.{max(-power, 0)}f}" if near else ""


def _listed(years: Any) -> str:
    return ", ".join(map(str, years[:5])) + (f" and {len(years) - 5} more" * (len(years) > 5))


def _cohorts(tables: xr.Dataset) -> Iterator[str]:
    numbers, F, M = (tables[name].values for name in ("naa", "faa", "M"))
    # Each year's oldest age may be a plus group, so the steps into it are left out.
    found = np.where(np.isfinite(numbers[2:, 1:]), numbers[1:-1, 1:], np.nan)
    found[~np.isfinite(numbers[1:-1, :-1])] = np.nan

    def misfit(Z: Floats) -> Floats:
        return _log_ratio(found, numbers[:-2, :-1] * np.exp(-np.minimum(Z[:-2, :-1], 500)))

    logs = misfit(F + M)
    beyond_rounding = np.abs(found * np.expm1(-logs)) > _rounding(numbers)
    wrong = (np.abs(logs) > _APART) & beyond_rounding
    if not wrong.any():
        return
    age, year = np.unravel_index(np.where(wrong, np.abs(logs), 0).argmax(), logs.shape)
    naa, faa, natural = (_file(tables, name) for name in ("naa", "faa", "M"))
    causes = {
        f"They would if the years of {faa} were one later": np.roll(F, 1, axis=1) + M,
        f"They would if the years of {faa} were one earlier": np.roll(F, -1, axis=1) + M,
        f"{faa} seems to hold total mortality, Z. Give F alone": F,
        f"{faa} seems to hold harvest rates. Give F": M - np.log1p(-np.minimum(F, 0.999)),
        f"{faa} seems to be in per cent. Give F per year": F / 100 + M,
        f"{natural} seems to be in per cent. Give M per year": F + M / 100,
        "The numbers seem to be those of mid-year. Give those at the start of the year": (
            (F + M + np.roll(F + M, (-1, -1), axis=(0, 1))) / 2
        ),
    }
    fitting = (text for text, Z in causes.items() if _typical(misfit(Z)) < _typical(logs) / 10)
    cause = (
        "Check that the three come from one run of the assessment. A state-space model's process "
        "error also does this, and is harmless"
    )
    if power := _power_of_ten(logs[age, year]):
        cause = f"That is near {power}, so check the units of those two years and ages"
    if not wrong[:, :-1].any():
        cause += ". To leave out the last year, set refpoints.last_year"
    yield (
        f"{naa}: the numbers do not follow {faa} and {natural} along the cohorts, in "
        f"{wrong.sum()} of {np.isfinite(logs).sum()} steps. Age {int(tables['age'][age + 1])} in "
        f"{int(tables['year'][year + 1])} is {np.exp(logs[age, year]):.3g} times the survivors "
        f"from the year before. {next(fitting, cause)}."
    )


def _catches(tables: xr.Dataset, baranov: bool) -> Iterator[str]:
    if "caa" not in tables:
        return
    numbers, F, M, caa = (tables[name].values for name in ("naa", "faa", "M", "caa"))
    implied, other = (
        np.nansum(numbers * caught_share(F, M, b), axis=0) for b in (baranov, not baranov)
    )
    catch, name = np.nansum(caa, axis=0), _file(tables, "caa")
    if np.abs(other - catch).sum() < 0.1 * np.abs(implied - catch).sum():
        yield (
            f"{name}: the catch at age follows the other catch equation. If the assessment used "
            f'it, set catch_equation = "{"pope" if baranov else "baranov"}" under [refpoints].'
        )
        implied = other
    # A statistical assessment fits the catch only roughly, hence twice the usual margin.
    wrong = np.abs(catch - implied) > 2 * _APART * np.maximum(catch, implied) + _rounding(caa)
    if not wrong.any():
        return
    logs = _log_ratio(catch, implied)[wrong]
    middle = float(np.median(logs[np.isfinite(logs)])) if np.isfinite(logs).any() else np.nan
    size, cause = "0 where F is not, or the reverse", "Check both tables"
    if np.isfinite(middle):
        size = f"about {np.exp(middle):.3g} times what the catch equation gives"
        cause = "Check that it is in numbers, and check refpoints.catch_equation"
        if power := _power_of_ten(middle):
            cause = f"Its unit seems to be off by {power}: use that of {_file(tables, 'naa')}"
    if not wrong[:-1].any():
        cause += ". To leave out the last year, set refpoints.last_year"
    years = "every year" if wrong.all() else _listed(tables["year"].values[wrong])
    yield f"{name}: the catch in {years} is {size}. {cause}."


def _units(tables: xr.Dataset) -> Iterator[str]:
    years, ages = tables["year"].values, tables["age"].values
    for name in ("waa", "waa_catch", "M"):
        if name not in tables:
            continue
        values = pd.DataFrame(tables[name].values).where(lambda table: table > 0)
        usual = values.median(axis=1).to_numpy()
        logs = _log_ratio(values.to_numpy(), np.broadcast_to(usual[:, None], values.shape))
        if (wrong := np.abs(logs) > _OTHER_UNIT).any():
            age, year = np.argwhere(wrong)[0]
            yield (
                f"{_file(tables, name)}: values in {_listed(years[wrong.any(axis=0)])} are far "
                f"from the rest. Age {ages[age]} in {years[year]} is {np.exp(logs[age, year]):.3g} "
                "times that age's median. Give all years in one unit."
            )
        if name != "M" and (falls := np.diff(np.log(usual)) < -_OTHER_UNIT).any():
            yield (
                f"{_file(tables, name)}: fish of age {ages[falls.argmax() + 1]} weigh under a "
                "fifth of those a year younger. Give all ages in one unit."
            )
    if "waa_catch" in tables:
        logs = _log_ratio(tables["waa_catch"].values, tables["waa"].values)
        if _typical(logs) > _OTHER_UNIT:
            yield (
                f"{_file(tables, 'waa_catch')}: its weights are {np.exp(np.nanmedian(logs)):.3g} "
                f"times those of {_file(tables, 'waa')}, so the catch and the ABC are not in the "
                "unit of SSB. Give both in one unit."
            )
