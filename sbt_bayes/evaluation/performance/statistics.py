"""Performance statistics (2002 report, paras 42-51), and their summaries over replicates."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from sbt_bayes.core.arrays import Bools, Floats
from sbt_bayes.evaluation.closed_loop.schedule import Schedule
from sbt_bayes.evaluation.operating_model.population import LEAST_CATCH
from sbt_bayes.evaluation.operating_model.starts import REPORTED_YEARS
from sbt_bayes.evaluation.settings import Goals

_RATIOS = ("depletion", "non_spawning_ratio", "spawning_potential_ratio")
# A TAC that is split among fisheries and added up again can differ in its last digits.
_ROUNDING = 1e-12
_COLLAPSED = 0.01


def counted_catch(catch: Floats, shortfall: Floats) -> Floats:
    """The catch whose changes count. Under a tonne, or 1% of what was sought, it is none.

    A collapsed stock goes on yielding ever less, and para 50 would divide by that.
    """
    return np.where(catch < np.maximum(LEAST_CATCH, _COLLAPSED * (catch + shortfall)), 0.0, catch)


def catch_changes(catch: Floats, before: float) -> Floats:
    """Para 50: d = (C(t) - C(t-1)) / C(t), along the last axis.

    No change at zero catch is 0. A drop to zero is NaN, and is counted apart.
    """
    change = np.diff(catch, prepend=before)
    change[np.abs(change) <= _ROUNDING * catch] = 0.0
    return np.divide(change, catch, out=np.where(change == 0, 0.0, np.nan), where=catch > 0)


def average_annual_variation(changes: Floats) -> Floats:
    """Para 49: the mean of |d| over the years in which it is defined."""
    defined = np.isfinite(changes).sum(axis=-1)
    return np.asarray(np.nansum(np.abs(changes), axis=-1) / np.where(defined, defined, np.nan))


def rise_then_cut(tacs: Floats) -> Bools:
    """Whether a decision that raises the TAC is followed by one that cuts it."""
    steps, least = np.diff(tacs), _ROUNDING * tacs[..., 1:]
    return np.asarray(((steps > least)[..., :-1] & (steps < -least)[..., 1:]).any(axis=-1))


def cut_after_two_rises(tacs: Floats) -> Bools:
    """Whether two TACs in a row are rises, and the next is a cut."""
    steps, least = np.diff(tacs), _ROUNDING * tacs[..., 1:]
    rise, cut = steps > least, steps < -least
    return np.asarray((rise[..., :-2] & rise[..., 1:-1] & cut[..., 2:]).any(axis=-1))


def tac_variation(tacs: Floats) -> Floats:
    """The mean size of a decision's change, as a share of the TAC that it replaces."""
    steps, old = np.diff(tacs), tacs[..., :-1]
    shares = np.divide(steps, old, out=np.where(steps == 0, 0.0, np.nan), where=old >= LEAST_CATCH)
    return average_annual_variation(shares)


def decided_tacs(tac: Floats, schedule: Schedule) -> Floats:
    """The TAC that the first decision replaces, and then that of each decision."""
    effects = np.array(schedule.decisions, dtype=int) + schedule.lag - schedule.first_year
    before = np.full((len(tac), 1), schedule.agreed[effects[0] if len(effects) else 0])
    return np.hstack([before, tac[:, effects]])


def mean_tac_years(first: int, years: int, goals: Goals) -> int:
    """The mean TAC is of the years to the goal's, or of all if that lies outside them."""
    return min(goals.year - first + 1, years) if goals.year >= first else years


def replicate_statistics(
    series: Mapping[str, Floats], past: Floats, schedule: Schedule, goals: Goals
) -> dict[str, Floats]:
    """Each replicate's statistics. Those that need a year beyond the projection are left out.

    ``series`` are ``[replicate, year]``; ``past`` is ``[replicate, ratio, reported year]``.
    """
    first, years = schedule.first_year, schedule.years
    catch, shortfall = series["catch"][:, :-1], series["shortfall"][:, :-1]
    found = {"mean_catch": catch.mean(axis=1)}
    found |= {f"mean_catch_{n}": catch[:, :n].mean(axis=1) for n in (5, 20) if n <= years}

    goal_years = {goals.year, *goals.reported_years}
    for i, name in enumerate(_RATIOS):
        for year in sorted({*REPORTED_YEARS, *goal_years, *(first + n for n in (0, 5, 10, 20))}):
            if first <= year <= first + years:
                found[f"{name}_{year}"] = series[name][:, year - first]
            elif year < first and year in REPORTED_YEARS:
                found[f"{name}_{year}"] = past[:, i, REPORTED_YEARS.index(year)]
    depletion, potential = series["depletion"], series["spawning_potential"]
    # Stock sizes are at the start of a year: the first precedes all projected catch, and the
    # extra last one follows it.
    found["final_depletion"] = depletion[:, years]
    found["min_depletion"] = depletion[:, 1:].min(axis=1)
    if "depletion_2020" in found and "depletion_1980" in found:
        found["spawning_2020_over_1980"] = found["depletion_2020"] / found["depletion_1980"]
    for n in (5, 20):
        if n <= years:
            found[f"spawning_growth_{n}"] = depletion[:, n] / depletion[:, 0]
    found["spawning_potential_growth"] = potential[:, years] / potential[:, 0]
    found["share_of_years_potential_lower"] = (potential[:, 1:] < potential[:, :1]).mean(axis=1)
    found["current_surplus_production"] = series["surplus_production"][:, 0]

    changes = catch_changes(counted_catch(catch, shortfall), schedule.before)
    found["aav"] = average_annual_variation(changes)
    found["d_p10"], found["d_p90"] = quantiles(changes.T, (0.1, 0.9))
    found["drops_to_zero"] = np.isnan(changes).sum(axis=1).astype(float)
    found["shortfall"] = shortfall.sum(axis=1)
    found["years_short"] = (shortfall > 0).sum(axis=1).astype(float)
    found["mean_tac"] = series["tac"][:, : mean_tac_years(first, years, goals)].mean(axis=1)
    found["tac_variation"] = tac_variation(decided_tacs(series["tac"], schedule))
    return found


def outcomes(series: Mapping[str, Floats], schedule: Schedule, goals: Goals) -> dict[str, Bools]:
    """What did or did not happen in each replicate."""
    depletion = series["depletion"]
    found: dict[str, np.ndarray] = {}
    ahead = goals.year - schedule.first_year
    if 0 <= ahead <= schedule.years:
        found["target_in_year"] = depletion[:, ahead] >= goals.target
        until_then = depletion[:, min(1, ahead) : ahead + 1]
        found["target_by_year"] = np.asarray((until_then >= goals.target).any(axis=1))
    found["below_limit"] = np.asarray((depletion[:, 1:] < goals.limit).any(axis=1))
    found["rise_then_cut"] = rise_then_cut(decided_tacs(series["tac"], schedule))
    found["catch_capped"] = np.asarray((series["shortfall"][:, :-1] > 0).any(axis=1))
    before = np.full((len(depletion), 1), schedule.before)
    every_tac = np.hstack([before, series["tac"][:, schedule.changes]])
    found["cut_after_two_rises"] = cut_after_two_rises(every_tac)
    return found


def probability(happened: Bools | Floats, futures: int) -> tuple[Floats, Floats]:
    """The share of replicates (the first axis), or any mean, and its Monte Carlo standard error.

    Futures of one history are not independent, so the error comes from the histories' means.
    """
    means = happened.reshape(-1, futures, *happened.shape[1:]).mean(axis=1)
    if len(means) == 1:
        means = happened.astype(float)
    return means.mean(axis=0), means.std(axis=0) / np.sqrt(len(means))


def quantiles(
    values: Floats, levels: Sequence[float], method: Literal["linear", "nearest"] = "linear"
) -> Floats:
    """Quantiles of each column, ``[level, column]``, over the values that are defined."""
    missing = np.isnan(values)
    result = np.full((len(levels), values.shape[1]), np.nan)
    whole, partial = ~missing.any(axis=0), missing.any(axis=0) & ~missing.all(axis=0)
    if whole.any():
        result[:, whole] = np.quantile(values[:, whole], levels, axis=0, method=method)
    if partial.any():
        result[:, partial] = np.nanquantile(values[:, partial], levels, axis=0, method=method)
    return result
