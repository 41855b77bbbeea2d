"""Simulated logbooks from a known abundance."""

import numpy as np
import pandas as pd

from cpue import geography
from cpue.arrays import Floats, Ints

_SETS_PER_TRIP = 5
_FIRST_MONTH, _MONTHS, _DAYS = 4, 6, 30
_TRIPS_PER_VESSEL = _MONTHS * _DAYS // _SETS_PER_TRIP
_RTMP_YEARS = 4
# Log density by statistical area, by the northern edge of the cell, and by month.
_AREA_EFFECTS = {4: -0.5, 5: -0.5, 6: 0.1, 7: 0.1, 8: -0.2, 9: 0.4}
_LATITUDE_EFFECTS = {-35: -0.35, -40: 0.25}
_MONTH_EFFECTS = np.array([-0.2, 0.05, 0.2, 0.15, 0.0, -0.2])
_MEAN_CPUE = 4.0
_VISITOR_SHARE, _VISITOR_SKILL, _SKILL_SD = 0.12, -0.5, 0.05
_PATCH_DEGREES = 60
_BIGEYE_EFFECT = -0.15


def simulate_logbooks(
    abundance: pd.Series,
    *,
    seed: int,
    sets_per_year: int = 350,
    shrinkage: float = 0.3,
    noise: float = 0.3,
    rtmp_bias: float | None = 1.1,
    patchiness: float = 0.0,
) -> pd.DataFrame:
    """Simulated longline sets whose catch rates are proportional to abundance.

    Vessels make trips of five sets within a 5 degree cell. Regular vessels retire and are replaced,
    and less skilled visitors stay for one year. Over the years the fleet gives up the poorest
    cells, favours the richest more, and takes less bigeye. The fish do not move, so nominal CPUE
    drifts above the truth. Constant squares should follow it; variable squares follow the fleet as
    well.

    Args:
        abundance: By year.
        seed: Seed of the random numbers.
        sets_per_year: About this many are made.
        shrinkage: The share of the cells that is given up.
        noise: The SD of a trip's log catch rate.
        rtmp_bias: The last year is from RTMP, whose catch rates are this multiple of the true ones,
            and the three years before it are recorded by both sources. With None, all sets are from
            logbooks.
        patchiness: The height of waves in log density along the longitudes, within areas.

    Returns:
        A row for each set, as :func:`standardise` takes them.
    """
    if len(abundance) < 2 or not (abundance > 0).all() or abundance.index.has_duplicates:
        raise ValueError("abundance must be above zero, once for each of two years or more.")
    if sets_per_year < _SETS_PER_TRIP or not 0 <= shrinkage < 1:
        raise ValueError("sets_per_year must be 5 or more, and shrinkage from 0 to under 1.")
    random = np.random.default_rng(seed)
    relative = abundance.sort_index() / abundance.mean()
    grounds = _grounds(random, patchiness)
    trips = sets_per_year // _SETS_PER_TRIP
    berths = max(12, trips // 12)
    crews = _crews(random, len(relative), berths)
    skill = random.normal(0, _SKILL_SD, crews.max() + 1)
    skill[crews[:, : round(_VISITOR_SHARE * berths)]] += _VISITOR_SKILL
    years = []
    for number, (year, level) in enumerate(relative.items()):
        progress = number / (len(relative) - 1)
        cells = grounds.iloc[: max(1, round(len(grounds) * (1 - shrinkage * progress)))]
        liking = np.exp(1.5 * progress * cells["effect"].to_numpy())
        cell = cells.iloc[random.choice(len(cells), trips, p=liking / liking.sum())]
        berth, slot = np.divmod(
            random.choice(berths * _TRIPS_PER_VESSEL, trips, replace=False), _TRIPS_PER_VESSEL
        )
        vessel = crews[number, berth]
        rate = _MEAN_CPUE * level * np.exp(skill[vessel] + random.normal(0, noise, trips))
        years.append(_sets(random, int(year), progress, cell, vessel, slot, rate))
    sets = _reported(random, pd.concat(years, ignore_index=True), relative.index, rtmp_bias)
    return sets.sort_values(["date", "vessel", "source"], ignore_index=True)


def _grounds(random: np.random.Generator, patchiness: float) -> pd.DataFrame:
    """The cells that hold fish, in the order in which the fleet prefers to keep them."""
    cells = pd.MultiIndex.from_product(
        [list(_LATITUDE_EFFECTS), range(-180, 180, geography.CELL_DEGREES)], names=["north", "west"]
    ).to_frame(index=False)
    area = pd.Series(geography.statistical_area(cells["north"], cells["west"]))
    cells["effect"] = area.map(_AREA_EFFECTS) + cells["north"].map(_LATITUDE_EFFECTS)
    cells["effect"] += patchiness * np.sin(2 * np.pi * cells["west"] / _PATCH_DEGREES)
    cells = cells.dropna()
    return cells.iloc[np.argsort(-cells["effect"].to_numpy() + random.normal(0, 0.6, len(cells)))]


def _crews(random: np.random.Generator, years: int, berths: int) -> Ints:
    """The vessel in each year and berth. Visitors, in the first berths, change every year."""
    replaced = random.random((berths, years)) < 0.07
    replaced[: round(_VISITOR_SHARE * berths)] = replaced[:, 0] = True
    return np.cumsum(replaced.astype(np.int64)).reshape(berths, years).T


def _sets(
    random: np.random.Generator,
    year: int,
    progress: float,
    cell: pd.DataFrame,
    vessel: Ints,
    slot: Ints,
    rate: Floats,
) -> pd.DataFrame:
    """One year's sets, from each trip's cell, vessel, five-day slot and catch rate."""
    trip, step = np.divmod(np.arange(len(cell) * _SETS_PER_TRIP), _SETS_PER_TRIP)
    month, day = np.divmod(slot[trip] * _SETS_PER_TRIP + step, _DAYS)
    hooks = 50 * random.integers(52, 69, len(trip))
    bigeye = random.gamma(2, 0.8 - 0.5 * progress, len(cell))[trip]
    effect = cell["effect"].to_numpy()[trip] + _MONTH_EFFECTS[month] + _BIGEYE_EFFECT * bigeye
    first = np.datetime64(f"{year:04d}-{_FIRST_MONTH:02d}") + month.astype("m8[M]")
    south, east = random.integers(0, 10 * geography.CELL_DEGREES, (2, len(trip))) / 10
    return pd.DataFrame(
        {
            "vessel": np.array([f"SIM{number:03d}" for number in vessel])[trip],
            "date": first.astype("M8[D]") + day.astype("m8[D]"),
            "latitude": np.round(cell["north"].to_numpy()[trip] - south, 1),
            "longitude": np.round(cell["west"].to_numpy()[trip] + east, 1),
            "hooks": hooks,
            "sbt": random.poisson(rate[trip] * np.exp(effect) * hooks / 1000),
            "bigeye": random.poisson(bigeye * hooks / 1000),
            "yellowfin": random.poisson(0.3 * hooks / 1000),
            "source": "logbook",
        }
    )


def _reported(
    random: np.random.Generator, sets: pd.DataFrame, years: pd.Index, bias: float | None
) -> pd.DataFrame:
    if bias is None:
        return sets
    year = sets["date"].dt.year
    rtmp = sets[year.isin(years[-_RTMP_YEARS:])]
    # Rounding at random keeps the counts whole without changing their mean.
    catch = np.floor(rtmp["sbt"] * bias + random.random(len(rtmp))).astype(int)
    return pd.concat([sets[year != years[-1]], rtmp.assign(sbt=catch, source="RTMP")])
