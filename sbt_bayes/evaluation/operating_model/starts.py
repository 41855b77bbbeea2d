"""Where a replicate starts: one draw of a fit, its parameters and its state together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.evaluation.operating_model.population import stock_measures
from sbt_bayes.evaluation.performance.statistics import REPORTED_YEARS
from sbt_bayes.evaluation.settings import ProjectSettings
from sbt_bayes.stock.equilibrium import maximum_sustainable_yield
from sbt_bayes.stock.fleets import FISHERIES, SEASON
from sbt_bayes.stock.growth import maturity_at_length

_DRAWS_AT_ONCE = 1000
# The last year classes have hardly been seen, so their deviations are mostly the prior's.
_UNSEEN_YEAR_CLASSES = 3
_FEWEST_YEAR_CLASSES = 5


@dataclass(frozen=True, eq=False)
class OperatingModel:
    """A fit, as projections see it. ``history`` is ``conditioning.history.stock_history``'s."""

    inputs: xr.DataTree
    history: Callable[..., xr.Dataset]
    draws: int
    cases: tuple[str, ...]
    fitted: tuple[str, ...]  # the tables of the inputs that were fitted
    warnings: tuple[str, ...] = ()
    digest: str = ""  # tells this fit from any other

    @cached_property
    def common(self) -> xr.Dataset:
        """The history of one draw, for what all draws share."""
        return self.history([0])

    @property
    def first_year(self) -> int:
        """The first year to project."""
        return int(self.common["year"][-1]) + 1

    @property
    def ages(self) -> int:
        """The number of age classes."""
        return self.common.sizes["age"]

    @property
    def recent(self) -> slice:
        """The positions of the years that set the fisheries' shares."""
        return slice(-int(self.common.attrs["recent_years"]), None)

    def immature(self, mean_length: Floats) -> Floats | None:
        """Para 43's 1 - m from lengths ``[..., season, age]``. None if maturity is by age."""
        by_length = self.common.attrs["spawning"] == "tro"
        return 1 - maturity_at_length(mean_length[..., 1, :]) if by_length else None


def immature_share(by_length: Floats | None, fecundity: Floats) -> Floats:
    """Para 43's 1 - m in one draw. A grid's draws can differ in their age at maturity."""
    return (fecundity == 0).astype(float) if by_length is None else by_length


class Start(NamedTuple):
    """One draw at the end of the fit. ``sigma_R`` and ``rho`` are the future's."""

    B0: float
    R0: float
    steepness: float
    sigma_R: float
    rho: float
    last_deviation: float
    q: float
    creep: float
    omega: float
    sigma_cpue: float
    false_negative_factor: float
    spawning_at_msy: float
    f_at_msy: float
    mortality: Floats
    fecundity: Floats
    selectivity: Floats
    cpue_ages: Floats
    cpue_reference: Floats
    unreported: Floats
    past: Floats  # numbers, survival and phi, in the years that samples reach back to
    next_numbers: Floats
    unfished: Floats  # B0, NB0 and SP0
    reported_ratios: Floats  # [ratio, reported year]
    depletion: Floats  # in every fitted year


def load_starts(
    model: OperatingModel, labels: Sequence[Any], settings: ProjectSettings, origin: int
) -> dict[Any, Start]:
    """The starts of numbered draws or of named cases, with their past from the year ``origin``."""
    common = model.common
    years = common["year"].values
    if origin < years[0]:
        raise InputError(
            f"The samples reach back to {origin}, and the fit starts in {years[0]}. Shorten "
            "project.sampling.lags, or fit from an earlier year."
        )
    shared = _Shared(
        years=years,
        origin=origin - years[0],
        recent=model.recent,
        year_classes=_year_classes(common, settings),
        reported=common["reported_catch"].values[model.recent].sum(axis=0),
        immature=model.immature(common["mean_length"].values),
        weight=np.ascontiguousarray(common["weight"].values[-1]),
        stock_weight=np.ascontiguousarray(common["stock_weight"].values),
    )
    starts = {}
    for at in range(0, len(labels), _DRAWS_AT_ONCE):
        block = list(labels[at : at + _DRAWS_AT_ONCE])
        history = model.history(cases=block) if isinstance(block[0], str) else model.history(block)
        arrays = {str(name): x.values for name, x in history.items() if "draw" in x.dims}
        for row, label in enumerate(block):
            starts[label] = _start({name: x[row] for name, x in arrays.items()}, shared, settings)
    return starts


def recruitment_variation(deviations: Floats) -> tuple[float, float]:
    """Para 13: the SD and the lag-1 autocorrelation of fitted year classes."""
    centred = deviations - deviations.mean()
    total = centred @ centred
    rho = centred[1:] @ centred[:-1] / total if total else 0.0
    return float(np.sqrt(total / (len(centred) - 1))), float(rho)


class _Shared(NamedTuple):
    years: Floats
    origin: int
    recent: slice
    year_classes: slice | None
    reported: Floats
    immature: Floats | None
    weight: Floats
    stock_weight: Floats  # [year, age]


def _year_classes(common: xr.Dataset, settings: ProjectSettings) -> slice | None:
    if "estimate" not in (settings.sigma_R, settings.rho):
        return None
    years = common["year"].values
    fished = years[common["reported_catch"].values.any(axis=1)]
    first, last = settings.year_classes or (fished[0], years[-1] - _UNSEEN_YEAR_CLASSES)
    if first < years[0] or last > years[-1] or last - first + 1 < _FEWEST_YEAR_CLASSES:
        raise InputError(
            f"project.year_classes is {first}-{last}. Give {_FEWEST_YEAR_CLASSES} or more years "
            f"within the fit's {years[0]}-{years[-1]}."
        )
    return slice(first - years[0], last - years[0] + 1)


def _start(draw: Mapping[str, Floats], shared: _Shared, settings: ProjectSettings) -> Start:
    mortality, fecundity, numbers = draw["M"], draw["fecundity"], draw["numbers"]
    immature = shared.stock_weight * immature_share(shared.immature, fecundity)
    unfished = stock_measures(draw["initial_numbers"][None], fecundity[:1], immature[:1], mortality)
    ratios = stock_measures(numbers, fecundity, immature, mortality) / unfished
    reported_ratios = np.full((len(ratios), len(REPORTED_YEARS)), np.nan)
    for column, year in enumerate(REPORTED_YEARS):
        if shared.years[0] <= year <= shared.years[-1]:
            reported_ratios[:, column] = ratios[:, year - shared.years[0]]

    variation = {"model": (float(draw["sigma_R"]), float(draw["rho"]))}
    if shared.year_classes:
        variation["estimate"] = recruitment_variation(draw["deviation"][shared.year_classes])
    sigma_R, rho = (
        variation[chosen][i] if isinstance(chosen, str) else chosen
        for i, chosen in enumerate((settings.sigma_R, settings.rho))
    )

    taken, fisheries = draw["total_catch"][shared.recent].sum(axis=0), len(FISHERIES)
    curve = float(draw["B0"]), float(draw["R0"]), float(draw["steepness"])
    at_msy = np.nan, np.nan
    if taken.any():
        at_msy = maximum_sustainable_yield(
            *curve, mortality, fecundity[-1], draw["selectivity"][:fisheries], shared.weight,
            shared.stock_weight[-1], SEASON[:fisheries], taken / taken.sum(),
        )[1:]  # fmt: skip
    # Copies, so that the whole history is not kept alive by a view of it.
    return Start(
        *curve,
        sigma_R=float(sigma_R),
        rho=float(rho),
        last_deviation=float(draw["deviation"][-1]),
        q=float(np.exp(draw["log_q"]) * draw["creep"]),
        creep=float(draw["creep_step"] / draw["creep"]),
        omega=float(draw["omega"]),
        sigma_cpue=float(draw["sigma_cpue"]),
        false_negative_factor=float(draw["false_negative_factor"]),
        spawning_at_msy=at_msy[0],
        f_at_msy=at_msy[1],
        mortality=mortality.copy(),
        fecundity=fecundity[-1].copy(),
        selectivity=draw["selectivity"].copy(),
        cpue_ages=draw["cpue_ages"].copy(),
        cpue_reference=draw["cpue_reference"].copy(),
        unreported=np.divide(
            taken, shared.reported, out=np.ones(fisheries), where=shared.reported > 0
        ),
        past=np.array([draw[name][shared.origin :] for name in ("numbers", "survival", "phi")]),
        next_numbers=draw["next_numbers"].copy(),
        unfished=unfished[:, 0],
        reported_ratios=reported_ratios,
        depletion=ratios[0].copy(),
    )
