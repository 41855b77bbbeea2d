"""Simulated logbooks from a known abundance."""

import numpy as np
import pandas as pd

from cpue import geography
from cpue.arrays import Floats, Ints
from cpue.method import Family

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


def simulate_fleet(
    abundance: pd.Series, family: Family, *, seed: int, vessels: int = 40, sets_per_year: int = 400
) -> pd.DataFrame:
    """Simulated sets of a fleet whose better vessels stay as the others leave.

    Vessels' log catchabilities have an SD of 0.4. By the last year only the best third or so are
    left, so catch rates drift above abundance. Density varies smoothly with month and position.

    Args:
        abundance: By year.
        family: The distribution of the catches. Only the negative binomial's are whole numbers.
        seed: Seed of the random numbers.
        vessels: The size of the fleet in the first year.
        sets_per_year: The sets in each year.

    Returns:
        A row for each set, as :func:`standardise` takes them.
    """
    random = np.random.default_rng(seed)
    skill = random.normal(0, 0.4, vessels)
    staying_order = np.argsort(-skill + random.normal(0, 0.1, vessels))
    year = np.repeat(np.arange(len(abundance)), sets_per_year)
    fleet_size = np.round(vessels * (1 - 2 / 3 * year / year.max())).astype(np.int64)
    vessel, count = staying_order[random.integers(0, fleet_size)], len(year)
    month = random.integers(0, _MONTHS, count)
    north, west = -5 * random.integers(7, 10, count), 5 * random.integers(0, 12, count)
    hooks = 50 * random.integers(40, 80, count)
    place = 0.5 * np.sin(west / 12) - 0.004 * (north + 41) ** 2 + _MONTH_EFFECTS[month]
    mean = 2 * (abundance / abundance.mean()).to_numpy()[year] * np.exp(skill[vessel] + place)
    return pd.DataFrame(
        {
            "vessel": np.array([f"SIM{number:03d}" for number in range(vessels)])[vessel],
            "set": np.arange(count) % sets_per_year,
            "year": abundance.index.to_numpy()[year],
            "month": _FIRST_MONTH + month,
            "latitude": north - 1.5,
            "longitude": west + 1.5,
            "hooks": hooks,
            "sbt": _catches(random, family, mean, hooks / 1000),
        }
    )


def _catches(random: np.random.Generator, family: Family, mean: Floats, effort: Floats) -> Floats:
    """Catches whose expected rate is ``mean`` for each unit of effort."""
    if family == "negative-binomial":
        theta = 2
        return random.negative_binomial(theta, theta / (theta + mean * effort)).astype(float)
    if family == "tweedie":
        # With a power of 1.5 and a dispersion of 1.5, each school's catch is exponential.
        schools = random.poisson(np.sqrt(mean) / 0.75)
        return np.asarray(random.gamma(schools, 0.75 * np.sqrt(mean)) * effort)
    # The logit of the chance of a catch rises with log density.
    chance = 1.0 if family == "lognormal" else mean / (mean + 0.5)
    noise = random.lognormal(-(0.6**2) / 2, 0.6, len(mean))
    if family == "delta-gamma":
        noise = random.gamma(2, 1 / 2, len(mean))
    return np.asarray((random.random(len(mean)) < chance) * mean / chance * noise * effort)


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
