"""Numbers, harvest and selectivity at age: in each draw, or summed up for a figure or a file."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.results.history import count_draws
from sbt_bayes.conditioning.results.stored import each_draw

_POINTS = {"median": 0.5, "lower": 0.025, "upper": 0.975}


def at_age(fit: xr.DataTree, draws: Sequence[int], group: str = "posterior") -> xr.Dataset:
    """``numbers``, ``harvest_rate`` and both selectivities in the numbered draws, or cases."""
    arrays: dict[str, xr.DataArray] = {}
    for row, stock in enumerate(each_draw(fit, draws, group)):
        quantities = {
            "numbers": stock.numbers,
            "harvest_rate": stock.fishery_harvest_rate,
            "fleet_selectivity": stock.selectivity,
        }
        for name, quantity in quantities.items():
            if not row:
                empty = np.empty((len(draws), *quantity.values.shape))
                coords = {"draw": list(draws), **quantity.coords}
                arrays[name] = xr.DataArray(empty, coords, list(coords))
            arrays[name].values[row] = quantity.values
    # The fisheries are the first of the fleets.
    fisheries = arrays["fleet_selectivity"].isel(fleet=slice(len(stock.problem.fleets.fisheries)))
    arrays["selectivity"] = fisheries.rename(fleet="fishery")
    return xr.Dataset(arrays, attrs={"simulated": int(fit.attrs["simulated"])})


def spread_draws(fit: xr.DataTree, most: int) -> list[int]:
    """The numbers of at most this many draws, evenly spaced through the chains."""
    return list(map(int, np.unique(np.linspace(0, count_draws(fit) - 1, most).astype(int))))


def at_age_summary(fit: xr.DataTree, most_draws: int) -> xr.Dataset:
    """``numbers``, ``harvest_rate`` and ``selectivity``, by ``statistic``.

    That is the mode, the median and the ends of the 95% interval. All three are by ``fleet`` where
    they can be: an index takes no catch, so its harvest rate is 0.
    """
    numbers = spread_draws(fit, most_draws)
    drawn, at_mode = (
        stock.drop_vars("selectivity").rename(fleet_selectivity="selectivity")
        for stock in (at_age(fit, numbers), at_age(fit, [0], "cases"))
    )
    points = drawn.quantile(list(_POINTS.values()), "draw", skipna=False).rename(quantile="draw")
    summary = xr.concat([at_mode, points], "draw").rename(draw="statistic")
    harvest = summary.harvest_rate.rename(fishery="fleet").reindex(
        fleet=summary.fleet, fill_value=0
    )
    summary = summary.drop_dims("fishery").assign(harvest_rate=harvest)
    return summary.assign_coords(statistic=["mode", *_POINTS]).assign_attrs(draws=len(numbers))
