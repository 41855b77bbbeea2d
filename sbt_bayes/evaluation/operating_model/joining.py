"""The check that joins the past to the future.

The projection's own code is run through the last fitted years, with their deviations and catches.
It must give the fitted numbers and the fitted CPUE. If it does not, some change was not carried.
"""

from functools import lru_cache

import numpy as np
import xarray as xr

from sbt_bayes.evaluation.operating_model.population import (
    Future,
    Noise,
    State,
    TrueParameters,
    advance,
    new_state,
)
from sbt_bayes.evaluation.operating_model.starts import OperatingModel
from sbt_bayes.stock.ccsbt import CPUE, LONGLINE

CHECKED_YEARS = 3
# A curve that is kept as a table is this close to its formula, even at a hockey stick's corner.
TOLERANCE = 1e-4


@lru_cache(maxsize=8)
def departures_from_fit(model: OperatingModel) -> dict[str, str]:
    """What a projection would get wrong in one draw's last fitted years, and by how much."""
    if not model.digest:
        return {}
    gaps = relative_gaps(model, model.history([0], as_fitted=True).isel(draw=0))
    return {
        part: f"over the last fitted years the projection's code is {gap:.2%} from the fit"
        for part, gap in gaps.items()
        if gap > TOLERANCE
    }


def relative_gaps(model: OperatingModel, draw: xr.Dataset) -> dict[str, float]:
    """The largest gap in recruitment, numbers at age and CPUE, as a share of the fitted value."""
    numbers = np.vstack([draw["numbers"], draw["next_numbers"]])
    gaps = {"recruitment": 0.0, "numbers at age": 0.0}
    for year in range(max(len(numbers) - 1 - CHECKED_YEARS, 0), len(numbers) - 1):
        state = _one_year(model, draw.isel(year=year))
        gaps["recruitment"] = max(
            gaps["recruitment"], abs(state.numbers[0, 0, 0] / numbers[year, 0] - 1)
        )
        # A catch that is removed directly has a selectivity only in the future.
        if not draw["removed"].values[year].any():
            gap = np.abs(state.numbers[0, 1, 1:] / numbers[year + 1, 1:] - 1).max()
            gaps["numbers at age"] = max(gaps["numbers at age"], gap)
    # Only the last year has the catchability that the future goes on from.
    if not np.isnan(gap := abs(state.cpue[0, 0] / draw["fitted_cpue"].values[-1] - 1)):
        gaps["cpue"] = gap
    return gaps


def _one_year(model: OperatingModel, fitted: xr.Dataset) -> State:
    """A projection of one replicate through a fitted year, from that year's own processes."""

    def one(name: str) -> np.ndarray:
        return np.array(fitted[name].values[None], float)

    def both_epochs(values: np.ndarray) -> np.ndarray:
        return np.stack([values, values], axis=1)

    fleets, selectivity, ones = model.fleets, one("fitted_selectivity"), np.ones((1, 2))
    cpue, fisheries = fleets.index(CPUE) if model.is_tuna else -1, len(fleets.fisheries)
    if model.is_tuna:
        has_weights = (one("cpue_ages") == 1).all() and (one("cpue_reference") == 1).all()
        curve = (one("selectivity") if has_weights else selectivity)[0, cpue]
        selectivity[0, cpue] = curve * one("cpue_ages")[0] / (curve @ one("cpue_reference")[0])
    log_q = fitted["log_q"] + fitted["variation"].sel(process="cpue", term="start")
    stock = TrueParameters(
        B0=one("B0"),
        R0=one("fitted_R0"),
        steepness=one("steepness"),
        curve_table=one("curve_table"),
        # With an autocorrelation of 1, the deviation is the one that the state starts with.
        rho=np.ones(1),
        sigma_R=one("sigma_R"),
        is_median=one("is_median"),
        is_baranov=one("is_baranov"),
        omega=both_epochs(one("omega")),
        q=ones * float(np.exp(log_q) * fitted["creep"]),
        usual_age_3_share=np.zeros(1),
        mortality=one("fitted_M"),
        fecundity=both_epochs(one("fecundity")),
        phi=both_epochs(one("phi")),
        selectivity=both_epochs(selectivity),
        unreported=np.ones((1, 2, fisheries)),
    )
    stock_weight = both_epochs(one("stock_weight"))[0]
    future = Future(
        epoch=np.zeros(2, np.int64),
        recruitment=ones[0],
        regime=ones[0],
        depensation=0.0,
        implementation=ones[0],
        weight=both_epochs(one("weight"))[0],
        stock_weight=stock_weight,
        season=fleets.fishery_seasons,
        ages=tuple(range(model.ages)),
        fished_ages=model.common.attrs["fished_ages"],
        is_longline=model.fisheries_from(LONGLINE),
        is_surface=np.zeros(fisheries, bool),
        cpue_fleet=cpue,
        cpue_weight=stock_weight,
    )
    by_age = np.ones((1, 2, model.ages))
    noise = Noise(0 * ones, ones, np.ones((1, 2, fisheries)), by_age, by_age, ones, ones)
    state = new_state(
        np.empty((1, 4, 0, model.ages)), one("numbers"), one("deviation"), 1, fisheries
    )
    state.quota[0, 0] = fitted["total_catch"].values
    advance(stock, future, noise, state, 0, 1)
    return state
