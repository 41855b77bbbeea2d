"""Southern bluefin tuna's fleets, as CCSBT's operating model has them."""

from typing import Any

from sbt_bayes.stock.fleets import Fleet, Fleets, LengthWeight

CPUE = "CPUE"
"""The index fleet whose series is ``cpue.csv``."""
LONGLINE, SURFACE, SPAWNING_GROUND = "LL1", "Australia", "Indonesia"
"""The fisheries that supply CPUE, the samples of juveniles, and those of adults."""
REMOVED_DIRECTLY = "LL4"
"""The fishery that the setting ``direct_LL4`` takes without a selectivity."""
JUVENILE_LONGLINE = "LL2"

LENGTH_EDGES = tuple(map(float, range(86, 179, 4)))

# The factor 1.15 turns processed weight into whole weight.
_LONGLINE = LengthWeight(1.15 * 2.942e-6, 3.3438)
_JUVENILE = LengthWeight(3.13088e-5, 2.9058)
_SPAWNER = LengthWeight(1.5577e-5, 3.0214, large=(130.0, 1.15 * 1.8241e-7, 3.9056))


def _fleet(name: str, code: int, season: int, weights: LengthWeight, **more: Any) -> Fleet:
    usual: dict[str, Any] = {"is_fishery": True, "is_aged": False, "length_edges": LENGTH_EDGES}
    return Fleet(name, code, season=season, weights=weights, selectivity_of=name, **usual | more)


CCSBT_FLEETS = Fleets(
    (
        _fleet("LL1", 1, 1, _LONGLINE),
        _fleet("LL2", 2, 1, _JUVENILE),
        _fleet("LL3", 3, 0, _SPAWNER),
        _fleet("LL4", 4, 0, _SPAWNER, first_length_bin=10),
        _fleet("Indonesia", 5, 0, _SPAWNER, is_aged=True),
        _fleet("Australia", 6, 0, _JUVENILE, is_aged=True),
        _fleet(CPUE, 7, 1, _LONGLINE, is_fishery=False, unit="numbers", first_length_bin=5),
    ),
    stock_weights=_SPAWNER,
)
FISHERIES, FLEETS, SEASON = CCSBT_FLEETS.fisheries, CCSBT_FLEETS.names, CCSBT_FLEETS.seasons
