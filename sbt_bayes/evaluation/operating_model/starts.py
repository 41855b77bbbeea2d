"""Where a replicate starts: one draw of a fit, its parameters and its state together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from sbt_bayes.core.arrays import Bools, Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.evaluation import conventions
from sbt_bayes.evaluation.operating_model import variation
from sbt_bayes.evaluation.operating_model.population import (
    SURFACE_AGES,
    TARGETED_AGE,
    stock_measures,
)
from sbt_bayes.evaluation.settings import ProjectSettings
from sbt_bayes.stock import ccsbt
from sbt_bayes.stock.equilibrium import Dynamics, maximum_sustainable_yield
from sbt_bayes.stock.fleets import Fleets
from sbt_bayes.stock.growth import maturity_at_length

REPORTED_YEARS = (1980, 2020)
_DRAWS_AT_ONCE = 200
# The last year classes have hardly been seen, so their deviations are mostly the prior's.
_UNSEEN_YEAR_CLASSES = 3
_FEWEST_YEAR_CLASSES = 5
# CCSBT's autocorrelation is of the year classes from this one to so many years before the last.
_CCSBT_FIRST_CLASS, _CCSBT_UNSEEN_CLASSES = 1965, 5
_TARGETING_YEARS = 10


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
    preset: str = "current"
    of_modes: bool = False  # whether its draws are the modes of a grid's cells
    converged: bool = True
    fleets: Fleets = ccsbt.CCSBT_FLEETS
    indices: Mapping[str, Floats] = field(default_factory=dict)  # real rows of year and value
    futures: tuple[str, ...] = ()  # how its processes are continued, in words
    lost: Mapping[str, str] = field(default_factory=dict)  # what is not, and why

    @property
    def is_tuna(self) -> bool:
        """Whether it has CCSBT's fleets, and so can be given CCSBT's monitoring."""
        return self.preset != "general"

    def fisheries_from(self, name: str) -> Bools:
        """For each fishery, whether it is this one of CCSBT's or was split from it."""
        descended = self.fleets.descended_from(name)[: len(self.fleets.fisheries)]
        return np.asarray((descended > 0) & self.is_tuna)

    @cached_property
    def common(self) -> xr.Dataset:
        """The history of one draw, for what all draws share."""
        return self.history([0])

    @cached_property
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

    @property
    def matures_by_age(self) -> bool:
        """Whether maturity is by age. A grid's draws can then differ in that age."""
        return bool(self.common.attrs["spawning"] != "tro")

    def immature_weight(self, weight: Floats, mean_length: Floats | None) -> Floats:
        """Weight times para 43's 1 - m, unless maturity is by age and so is each draw's own."""
        if self.matures_by_age or mean_length is None:
            return np.ascontiguousarray(weight)
        mature = maturity_at_length(mean_length[..., 1, :], self.common.attrs["maturity_lengths"])
        return np.ascontiguousarray(weight * (1 - mature))


class InitialStates(NamedTuple):
    """Draws at the end of the fit, along every array's first axis. Variation is the future's."""

    B0: Floats
    R0: Floats
    steepness: Floats
    curve_table: Floats
    is_baranov: Floats
    is_median: Floats
    variation: Floats  # of recruitment, M and CPUE's q: see ``continue_series``
    index_weights: Floats
    index_terms: Floats
    sigma_R: Floats
    rho: Floats
    last_deviation: Floats
    q: Floats  # in the last year
    creep_so_far: Floats  # that q over the first year's
    creep: Floats  # the share of the first year's q which is added each year
    omega: Floats
    cpue_sd: Floats
    cpue_rho: Floats
    cpue_residual: Floats  # the last that was fitted
    years_since_cpue: Floats
    gene_tag_q: Floats
    gene_tag_overdispersion: Floats
    false_negative_factor: Floats
    mid_year_parents: Floats
    usual_age_3_share: Floats  # below it, Australia targets that age. 0 if it never does
    spawning_at_msy: Floats
    f_at_msy: Floats
    mortality: Floats
    fecundity: Floats
    selectivity: Floats
    cpue_ages: Floats
    cpue_reference: Floats
    unreported: Floats
    past: Floats  # the first arrays of a ``State``, in the years that samples reach back to
    next_numbers: Floats
    unfished: Floats  # B0, NB0 and SP0
    reported_ratios: Floats  # [draw, ratio, reported year]
    depletion: Floats  # in every fitted year

    def take(self, rows: Ints) -> "InitialStates":
        """A copy of some of the draws."""
        return InitialStates(*(array[rows] for array in self))


def load_initial_states(
    model: OperatingModel, labels: Sequence[int | str], settings: ProjectSettings, origin: int
) -> InitialStates:
    """The initial states of numbered draws or named cases, with their past from ``origin`` on."""
    first = int(model.common["year"][0])
    if origin < first:
        raise InputError(
            f"The samples reach back to {origin}, and the fit starts in {first}. Shorten "
            "project.sampling.lags, or fit from an earlier year."
        )
    parts = []
    for at in range(0, len(labels), _DRAWS_AT_ONCE):
        block = list(labels[at : at + _DRAWS_AT_ONCE])
        history = model.history(cases=block) if isinstance(block[0], str) else model.history(block)
        parts.append(initial_states_of(model, history, settings, origin - first))
    return InitialStates(*map(np.concatenate, zip(*parts, strict=True)))


def initial_states_of(
    model: OperatingModel, history: xr.Dataset, s: ProjectSettings, origin: int
) -> InitialStates:
    """The initial states of a history's draws, with their past from this position on."""
    h = {str(name): np.asarray(x.values) for name, x in history.variables.items()}
    years, mortality, fecundity, numbers = h["year"], h["M"], h["fecundity"], h["numbers"]
    young = model.immature_weight(h["stock_weight"], h.get("mean_length")), model.matures_by_age
    unfished = stock_measures(h["initial_numbers"][:, None].copy(), fecundity, mortality, *young)
    ratios = stock_measures(numbers, fecundity, mortality, *young) / unfished
    reported_ratios = np.full((*ratios.shape[:2], len(REPORTED_YEARS)), np.nan)
    for column, year in enumerate(REPORTED_YEARS):
        if years[0] <= year <= years[-1]:
            reported_ratios[:, :, column] = ratios[:, :, year - years[0]]

    cpue_sd, cpue_rho = h["sigma_cpue"], np.zeros_like(h["sigma_cpue"])
    if s.cpue_error == "ccsbt":
        cpue_sd, cpue_rho = variation.cpue_variation(h["cpue_residual"], years)
    selectivity, usual_share = h["selectivity"].copy(), np.zeros(len(numbers))
    if s.selectivity == "ccsbt":
        varies = model.fisheries_from(ccsbt.LONGLINE) | model.fisheries_from(ccsbt.SURFACE)
        varying = np.flatnonzero(varies)
        selectivity[:, varying] = h["recent_selectivity"][:, varying]
        late = numbers[:, -_TARGETING_YEARS:]
        shares = late[..., TARGETED_AGE] / late[..., slice(*SURFACE_AGES)].sum(axis=-1)
        usual_share = shares.mean(axis=1)
    taken = h["total_catch"][:, model.recent].sum(axis=1)
    at_msy = _at_msy(model, h, taken)
    residual, since = variation.last_residual(h["cpue_residual"])
    sigma_R, rho = _recruitment(h, s)
    past = [h[name][:, origin:] for name in ("numbers", "mid_year_numbers", "survival", "phi")]
    # Copies, so that the whole history is not kept alive by a view of it.
    return InitialStates(
        B0=h["B0"],
        R0=h["R0"],
        steepness=h["steepness"],
        curve_table=h["curve_table"],
        is_baranov=h["is_baranov"],
        is_median=h["is_median"],
        variation=h["variation"],
        index_weights=h["index_weights"],
        index_terms=h["index_terms"],
        sigma_R=sigma_R,
        rho=rho,
        last_deviation=h["deviation"][:, -1].copy(),
        q=np.exp(h["log_q"]) * h["creep"],
        creep_so_far=h["creep"],
        creep=h["creep_step"],
        omega=h["omega"],
        cpue_sd=cpue_sd,
        cpue_rho=cpue_rho,
        cpue_residual=residual,
        years_since_cpue=since,
        gene_tag_q=h["gene_tag_q"],
        gene_tag_overdispersion=h["gene_tag_overdispersion"],
        false_negative_factor=h["false_negative_factor"],
        mid_year_parents=h["mid_year_parents"],
        usual_age_3_share=usual_share,
        spawning_at_msy=at_msy[:, 0],
        f_at_msy=at_msy[:, 1],
        mortality=mortality,
        fecundity=h["next_fecundity"],
        selectivity=selectivity,
        cpue_ages=h["cpue_ages"],
        cpue_reference=h["cpue_reference"],
        unreported=_unreported(model, s, h["recent_unreported"], h["unaccounted"]),
        past=np.stack(past, axis=1),
        next_numbers=h["next_numbers"],
        unfished=unfished[:, :, 0],
        reported_ratios=reported_ratios,
        depletion=ratios[:, 0].copy(),
    )


def _recruitment(h: dict[str, np.ndarray], s: ProjectSettings) -> tuple[Floats, Floats]:
    """Each draw's future sigma_R and rho."""
    years, deviation = h["year"], h["deviation"]

    def between(classes: tuple[int, int], fault: str) -> Floats:
        first, last = classes
        if first < years[0] or last > years[-1] or last - first + 1 < _FEWEST_YEAR_CLASSES:
            raise InputError(
                f"{fault.format(f'{first}-{last}')} Give {_FEWEST_YEAR_CLASSES} or more years "
                f"within the fit's {years[0]}-{years[-1]}."
            )
        return deviation[:, first - years[0] : last - years[0] + 1]

    sigma_R, rho = h["sigma_R"], h["rho"]
    if "estimate" in (s.sigma_R, s.rho):
        fished = years[h["reported_catch"].any(axis=1)]
        classes = s.year_classes or (fished[0], years[-1] - _UNSEEN_YEAR_CLASSES)
        found = variation.recruitment_variation(between(classes, "project.year_classes is {}."))
        sigma_R = found[0] if s.sigma_R == "estimate" else sigma_R
        rho = found[1] if s.rho == "estimate" else rho
    if s.rho == "ccsbt":
        classes = max(_CCSBT_FIRST_CLASS, years[0]), years[-1] - _CCSBT_UNSEEN_CLASSES
        fault = "CCSBT's rho needs the year classes {}. Set project.rho and project.year_classes."
        rho = variation.lag_correlation(between(classes, fault))
    if isinstance(s.sigma_R, float | int):
        sigma_R = np.full(len(rho), float(s.sigma_R))
    return sigma_R, np.full(len(rho), float(s.rho)) if isinstance(s.rho, float | int) else rho


def _unreported(
    model: OperatingModel, s: ProjectSettings, recent: Floats, unaccounted: Floats
) -> Floats:
    """True catch over reported catch, by draw and fishery."""
    if s.unreported == "recent":
        return recent
    ratio = np.ones(recent.shape)
    if isinstance(s.unreported, dict):
        for fishery, multiplier in s.unreported.items():
            ratio[:, model.fleets.index(fishery)] = multiplier
        return ratio
    for fishery, multiplier in conventions.UNREPORTED.items():
        ratio[:, model.fisheries_from(fishery)] = multiplier
    ratio[np.ix_(unaccounted == 0, model.fisheries_from(ccsbt.LONGLINE))] = 1.0
    return ratio


def _at_msy(model: OperatingModel, h: dict[str, np.ndarray], taken: Floats) -> Floats:
    """Each draw's spawning output and F at MSY. They are NaN with no recent catch, or no future."""
    found, seasons = np.full((len(taken), 2), np.nan), model.fleets.fishery_seasons
    weights = np.ascontiguousarray(h["weight"][-1]), np.ascontiguousarray(h["next_stock_weight"])
    fished_ages = model.common.attrs["fished_ages"]
    for row in np.flatnonzero(taken.any(axis=1) & (h["has_future"] > 0)):
        table = h["curve_table"][row]
        dynamics = Dynamics(table[~np.isnan(table)], bool(h["is_baranov"][row]), fished_ages)
        found[row] = maximum_sustainable_yield(
            h["B0"][row], h["R0"][row], h["steepness"][row], h["M"][row], h["next_fecundity"][row],
            h["selectivity"][row, : len(seasons)], *weights, seasons, taken[row] / taken[row].sum(),
            dynamics,
        )[1:]  # fmt: skip
    return found
