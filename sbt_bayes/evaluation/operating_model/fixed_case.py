"""A small simulated stock that needs no fit, for comparing machines (2002 report, para 58).

Its past has no random numbers: recruitment follows a wave, and the data are expected values.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations, product

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sbt_bayes.core.arrays import Floats
from sbt_bayes.evaluation.operating_model.starts import OperatingModel
from sbt_bayes.stock import dynamics, growth, kin
from sbt_bayes.stock.ccsbt import CCSBT_FLEETS, FISHERIES, FLEETS, SEASON
from sbt_bayes.stock.equilibrium import FISHED_AGES
from sbt_bayes.stock.fleets import LengthWeight
from sbt_bayes.stock.mortality import CurveAges
from sbt_bayes.stock.recruitment import TABLE_SIZE, beverton_holt

_YEARS, _AGES = np.arange(1960, 2021), np.arange(31.0)
# B0 and steepness. The cases double as the draws.
_CASES = {
    "mode": (7.3e6, 0.65),
    "steepness_low": (7.8e6, 0.57),
    "steepness_high": (6.88e6, 0.73),
    "B0_low": (6.92e6, 0.71),
    "B0_high": (7.85e6, 0.59),
}
_SIGMA_R, _RHO, _PSI = 0.4, 0.3, 1.75
_SHARES = np.array([0.55, 0.08, 0.0, 0.0, 0.07, 0.3])
_PEAK_AGES, _WIDTHS = np.array([7, 4, 9, 14, 16, 3, 7]), np.array([4, 2, 4, 4, 5, 1.2, 4])
_SELECTIVITY = np.exp(-(((_AGES - _PEAK_AGES[:, None]) / _WIDTHS[:, None]) ** 2) / 2) * (_AGES > 1)
_CATCH = np.interp(_YEARS, [1960, 1985, 1995, 2020], [62_000, 44_000, 16_000, 18_000])
_LANES = tuple(range(len(_AGES)))
_LENGTH = 185 * (1 - np.exp(-0.15 * (_AGES + np.array([[1.6], [2.1]]))))
_JUVENILES, _ADULTS_PER_AGE = 1200.0, 80.0


@cache
def fixed_model() -> OperatingModel:
    """The test case, in the form of a fit."""
    histories = xr.concat([_history(*case) for case in _CASES.values()], "draw")
    sd, years = growth.default_sd_length(_LENGTH), len(_YEARS)
    weight, stock_weight = _fishery_weights(), _weights(CCSBT_FLEETS.stock_weights, 0)
    common = {
        "weight": (("year", "fishery", "age"), np.tile(weight, (years, 1, 1))),
        "stock_weight": (("year", "age"), np.tile(stock_weight, (years, 1))),
        "next_stock_weight": (("age",), stock_weight),
        "mean_length": (("year", "season", "age"), np.tile(_LENGTH, (years, 1, 1))),
        "sd_length": (("year", "season", "age"), np.tile(sd, (years, 1, 1))),
        "reported_catch": (("year", "fishery"), _CATCH[:, None] * _SHARES),
    }
    stock = histories.assign(common).assign_coords(
        year=_YEARS,
        age=_AGES.astype(int),
        fishery=list(FISHERIES),
        fleet=list(FLEETS),
        index=np.array([], dtype=str),
    )
    stock.attrs = {"spawning": "tro", "recent_years": 3, "simulated": 1, "recruit_age": 0}
    stock.attrs |= {"fished_ages": FISHED_AGES, "maturity_lengths": growth.MATURITY_LENGTHS}

    def history(draws: Sequence[int] = (), *, cases: Sequence[str] = ()) -> xr.Dataset:
        return stock.isel(draw=[*draws, *map(list(_CASES).index, cases)])

    inputs = _inputs(stock.isel(draw=0))
    return OperatingModel(inputs, history, len(_CASES), tuple(_CASES), tuple(inputs.children))


def _weights(relation: LengthWeight | str, season: int) -> Floats:
    assert isinstance(relation, LengthWeight)
    return growth.weight_at_age(
        relation, _LENGTH[season], growth.default_sd_length(_LENGTH[season])
    )


def _fishery_weights() -> Floats:
    return np.array([_weights(x.weights, x.season) for x in CCSBT_FLEETS if x.is_fishery])


def _history(B0: float, steepness: float) -> xr.Dataset:
    sd = growth.default_sd_length(_LENGTH)
    weight = _fishery_weights()
    phi = growth.reproductive_output(_LENGTH[1], sd[1], _PSI)
    # M is 0.4, 0.2, 0.1 and 0.35 at ages 1, 4, 10 and 30.
    fallen = CurveAges().share_fallen(_AGES) ** (np.log(2 / 3) / np.log(1 / 3))
    mortality = 0.4 - 0.3 * fallen + 0.25 * CurveAges().share_risen(_AGES)
    alive = np.exp(mortality - mortality.cumsum())
    alive[-1] /= 1 - np.exp(-mortality[-1])
    initial = B0 * alive / (alive @ phi)
    deviation, counted = 0.4 * np.sin(_YEARS * 0.9), (_AGES >= 4) * 1.0
    fisheries, half_survival, state = len(FISHERIES), np.exp(-mortality / 2), initial.copy()
    present, harvest = np.empty((2, len(_YEARS), 2, len(_AGES)))
    for y, tonnes in enumerate(_CATCH):
        expected = beverton_holt(float(state @ phi), B0, initial[0], steepness)
        state[0] = expected * np.exp(deviation[y] - _SIGMA_R**2 / 2)
        dynamics.year_step(
            _LANES, state, half_survival, _SELECTIVITY, np.arange(fisheries), weight,
            tonnes * _SHARES, SEASON[:fisheries], present[y], harvest[y], np.empty(fisheries),
            state,
        )  # fmt: skip
    seen = present[:, 1] @ (counted * _SELECTIVITY[-1]) / _SELECTIVITY[-1].sum()
    level = seen[(_YEARS >= 1969) & (_YEARS <= 2008)].mean()
    by_year, output = ("year", "age"), np.tile(phi, (len(_YEARS), 1))
    return xr.Dataset(
        {"B0": B0, "R0": initial[0], "steepness": steepness, "sigma_R": _SIGMA_R, "rho": _RHO}
        | {"omega": 1.0, "log_q": -np.log(level), "sigma_cpue": 0.2, "creep": 1.0}
        | {"creep_step": 0.0, "false_negative_factor": kin.FALSE_NEGATIVE_FACTOR}
        | {"gene_tag_q": 1.0, "gene_tag_overdispersion": 1.0}
        | {"mid_year_parents": 0.0, "unaccounted": 1.0}
        | {"is_baranov": 0.0, "is_median": 0.0, "has_future": 1.0}
        | {
            "curve_table": ("spawning_share", np.full(TABLE_SIZE, np.nan)),
            "variation": (("process", "term"), np.zeros((3, 5))),
            "index_weights": (("index", "age"), np.zeros((0, len(_AGES)))),
            "index_terms": (("index", "index_term"), np.zeros((0, 9))),
            "recent_unreported": ("fishery", np.ones(fisheries)),
            "next_fecundity": ("age", phi),
            "M": ("age", mortality),
            "numbers": (by_year, present[:, 0].copy()),
            "mid_year_numbers": (by_year, present[:, 1].copy()),
            "survival": (by_year, (1 - harvest).prod(axis=1) * half_survival**2),
            "phi": (by_year, output),
            "fecundity": (by_year, output),
            "initial_numbers": ("age", initial),
            "next_numbers": ("age", state),
            "deviation": ("year", deviation),
            "cpue": ("year", seen / level),
            "selectivity": (("fleet", "age"), _SELECTIVITY),
            "recent_selectivity": (("fleet", "age"), _SELECTIVITY),
            "cpue_residual": ("year", np.zeros(len(_YEARS))),
            "total_catch": (("year", "fishery"), _CATCH[:, None] * _SHARES),
            "cpue_ages": ("age", counted),
            "cpue_reference": ("age", np.ones(len(_AGES))),
        }
    )


def _inputs(stock: xr.Dataset) -> xr.DataTree:
    def table(**columns: ArrayLike) -> xr.Dataset:
        arrays = np.broadcast_arrays(*columns.values())
        return xr.Dataset({name: ("row", x) for name, x in zip(columns, arrays, strict=True)})

    def rounded(expected: Floats) -> Floats:
        """Whole numbers with the same running total, so that rare pairs are not lost."""
        return np.diff(np.round(np.cumsum(expected)), prepend=0)

    first = _YEARS[0]
    numbers, survival, phi = (stock[name].values for name in ("numbers", "survival", "phi"))
    tro, cohorts, tagged = (
        kin.total_output(_LANES, numbers, phi),
        range(2002, 2017),
        np.arange(2014, 2020),
    )
    keys = np.array(list(product(cohorts, range(2008, 2020), range(10, 25))))
    gap = keys[:, 1] - keys[:, 0]
    cohort, capture, age = keys[(gap > 0) & (gap < keys[:, 2])].T
    parents = kin.parent_offspring_probability(phi, tro, cohort - first, age - capture + cohort)
    older, younger = np.array(list(combinations(cohorts, 2))).T
    siblings = kin.FALSE_NEGATIVE_FACTOR * kin.half_sibling_probability(
        _LANES, numbers, survival, phi, tro, older - first, younger - first
    )
    adult_pairs, juvenile_pairs = _JUVENILES * _ADULTS_PER_AGE, _JUVENILES**2
    matches = np.round(5000 * 10_000 / numbers[tagged - first, 2])
    groups = {
        "catch": stock[["reported_catch"]].rename(reported_catch="tonnes"),
        "growth": stock[["mean_length"]],
        "cpue": table(year=_YEARS, value=stock["cpue"].values),
        "gene_tags": table(
            year=tagged, age=2, harvest_year=tagged + 1, releases=5000, samples=10_000,
            matches=matches,
        ),
        "parent_offspring": table(
            cohort=cohort, capture_year=capture, age=age, pairs=rounded(adult_pairs * parents),
            comparisons=adult_pairs,
        ),
        "half_siblings": table(
            older=older, younger=younger, pairs=rounded(juvenile_pairs * siblings),
            comparisons=juvenile_pairs,
        ),
    }  # fmt: skip
    return xr.DataTree.from_dict(groups)
