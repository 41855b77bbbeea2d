"""A scenario and a tier, turned into the arrays that the true stock follows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.evaluation import conventions
from sbt_bayes.evaluation.monitoring.observed import slicing_edges
from sbt_bayes.evaluation.monitoring.sampling_plan import SamplingPlan
from sbt_bayes.evaluation.operating_model.population import Future, Stock
from sbt_bayes.evaluation.operating_model.starts import OperatingModel, Starts
from sbt_bayes.evaluation.settings import Fishery, ProjectSettings, Scenario
from sbt_bayes.stock.fleets import FISHERIES, SEASON
from sbt_bayes.stock.growth import fishery_weights, length_at_age_key, unscaled_output

_AGED_DIRECTLY = ("Indonesia", "Australia")
_SPAWNING_FISHERY = FISHERIES.index("LL4")
# Sets only the proportion by which a change of growth moves each draw's own phi.
_CENTRAL_PSI = 1.75
# A falling trend leaves this much of a catchability.
_LEAST_SHARE = 1e-30


@dataclass(frozen=True, eq=False)
class World:
    """All that the replicates of one scenario share. Arrays by epoch are as ``Stock``'s."""

    name: str
    scenario: Scenario
    first_year: int
    change_year: int
    observation_error: bool
    process_error: bool
    start_error: bool
    varying_selectivity: bool
    future: Future
    plan: SamplingPlan
    shares: Floats
    catchability: Floats  # by year
    implementation_sd: Floats  # by year
    release_years: Ints
    gene_tag_q: Floats  # by those years
    fecundity_change: Floats  # [epoch, age]
    phi_change: Floats  # [epoch, age]
    immature_weight: Floats  # [epoch, age]
    matures_by_age: bool
    age_reading: Floats  # [epoch, fishery, true age, recorded age]


def make_world(
    name: str, scenario: Scenario, model: OperatingModel, plan: SamplingPlan, s: ProjectSettings
) -> World:
    """The future of a fit under a scenario."""
    first, common = model.first_year, model.common
    change = first if scenario.from_year is None else scenario.from_year
    _check_years(name, scenario, first, change, plan)
    since = np.arange(first, first + s.years + 1) - change
    later = since >= 0

    scale = np.array([1.0, scenario.growth])[:, None, None]
    mean, sd = (common[key].values[-1] * scale for key in ("mean_length", "sd_length"))
    weight = fishery_weights(mean, sd)
    # Not phi itself: its scale of 1 at the oldest age would hide what all the ages lose.
    output = unscaled_output(mean[:, 1], sd[:, 1], _CENTRAL_PSI)
    phi_change = np.divide(output, output[0], out=np.ones_like(output), where=output[0] > 0)
    stock_weight = np.ascontiguousarray(weight[:, _SPAWNING_FISHERY])
    poor = later & (since < scenario.poor_recruitment_years)
    stepped = since < (scenario.catchability_years or np.inf)
    drift = np.where(stepped, scenario.catchability, 1.0) * (1 + scenario.catchability_trend) ** (
        since + 1.0
    )
    future = Future(
        epoch=later.astype(np.int64),
        recruitment=np.where(poor, scenario.poor_recruitment, 1.0),
        regime=np.where(later, scenario.regime_shift, 1.0),
        depensation=scenario.depensation,
        implementation=np.where(later, scenario.implementation_bias, 1.0),
        ages=tuple(range(weight.shape[-1])),
        weight=np.ascontiguousarray(weight),
        stock_weight=stock_weight,
        season=SEASON[: len(FISHERIES)],
    )
    releases = np.setdiff1d(plan.release_years, np.array(scenario.lost_gene_tag_years, int))
    trend = np.maximum(1 + scenario.gene_tag_trend * (releases - change + 1), _LEAST_SHARE)
    return World(
        name=name,
        scenario=scenario,
        first_year=first,
        change_year=change,
        observation_error=s.tier >= 2,
        process_error=s.tier >= 3,
        start_error=s.start_error and (s.tier == 3 or (s.tier > 3 and model.of_modes)),
        varying_selectivity=s.tier >= 3 and s.selectivity == "ccsbt",
        future=future,
        plan=plan,
        shares=fixed_shares(model, s),
        catchability=np.where(later, drift, 1.0)[:-1],
        implementation_sd=later[:-1] * scenario.implementation_sd * (s.tier >= 3),
        release_years=releases,
        gene_tag_q=np.where(releases >= change, scenario.gene_tag_q * trend, 1.0),
        fecundity_change=stock_weight / stock_weight[0] if model.matures_by_age else phi_change,
        phi_change=phi_change,
        immature_weight=model.immature_weight(stock_weight, mean),
        matures_by_age=model.matures_by_age,
        age_reading=_age_reading(mean, sd),
    )


def fixed_shares(model: OperatingModel, settings: ProjectSettings) -> Floats:
    """Each fishery's share of a TAC that the procedure does not split (paras 30 and 31)."""
    if settings.shares == "recent":
        tonnes = model.common["reported_catch"].values[model.recent].sum(axis=0)
    else:
        tonnes = by_fishery(
            settings.shares if isinstance(settings.shares, dict) else conventions.QUOTAS
        )
    if not tonnes.any():
        raise InputError(
            "The fit's recent years have no reported catch to take the fisheries' shares from. "
            "Set project.shares."
        )
    return np.asarray(tonnes / tonnes.sum())


def stock_under(world: World, starts: Starts) -> Stock:
    """The draws' parameters, before and after the scenario's changes."""
    scenario = world.scenario
    selectivity, unreported, omega = (
        np.stack([x, x], axis=1) for x in (starts.selectivity, starts.unreported, starts.omega)
    )
    ages = np.arange(selectivity.shape[-1])
    for fishery, shift in scenario.selectivity_shift.items():
        for row in [FISHERIES.index(fishery), *([-1] if fishery == "LL1" else [])]:
            for curve in selectivity[:, 1, row]:
                curve[:] = np.interp(ages - shift, ages, curve, left=0)
    level = (selectivity[:, :, -1] * starts.cpue_reference[:, None]).sum(axis=-1, keepdims=True)
    selectivity[:, :, -1] *= starts.cpue_ages[:, None] / level
    for fishery, multiplier in scenario.unreported.items():
        unreported[:, 1, FISHERIES.index(fishery)] = multiplier
    if scenario.omega:
        omega[:, 1] = scenario.omega
    later, own = world.future.epoch[:-1] > 0, starts.creep[:, None]
    steps = np.where(later, own if scenario.creep is None else scenario.creep, own)
    creep = np.maximum(1 + steps.cumsum(axis=1) / starts.creep_so_far[:, None], _LEAST_SHARE)
    return Stock(
        B0=starts.B0,
        R0=starts.R0,
        steepness=starts.steepness,
        rho=starts.rho,
        sigma_R=starts.sigma_R * world.process_error,
        omega=omega,
        q=starts.q[:, None] * creep * world.catchability,
        usual_age_3_share=starts.usual_age_3_share,
        half_survival=np.exp(-starts.mortality / 2),
        fecundity=starts.fecundity[:, None] * world.fecundity_change,
        phi=starts.past[:, -1, -1:] * world.phi_change,
        selectivity=selectivity,
        unreported=unreported,
    )


def by_fishery(tonnes: Mapping[Fishery, float]) -> Floats:
    """In the order of the fisheries, with 0 for one that is left out."""
    named = {str(fishery): value for fishery, value in tonnes.items()}
    return np.array([named.get(fishery, 0.0) for fishery in FISHERIES], float)


def _age_reading(mean: Floats, sd: Floats) -> Floats:
    """Para 34. Slicing keeps the fit's growth, so a change of growth biases the sliced ages."""
    ages = mean.shape[-1]
    reading = np.tile(np.eye(ages), (2, len(FISHERIES), 1, 1))
    for row, (fishery, season) in enumerate(zip(FISHERIES, SEASON, strict=False)):
        if fishery not in _AGED_DIRECTLY:
            edges = slicing_edges(mean[0, season])
            reading[:, row] = length_at_age_key(mean[:, season], sd[:, season], edges)
    return reading


def _check_years(
    name: str, scenario: Scenario, first: int, change: int, plan: SamplingPlan
) -> None:
    if change < first:
        raise InputError(
            f"Scenario '{name}': from_year is {change}, inside the fit. Give {first} or later."
        )
    earliest = int(min(plan.release_years, default=first))
    for year in scenario.lost_gene_tag_years:
        if year < earliest:
            raise InputError(
                f"Scenario '{name}': lost_gene_tag_years has {year}, but simulated releases start "
                f"in {earliest}. Give that year or later ones."
            )
