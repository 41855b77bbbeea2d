"""A scenario and a tier, turned into the arrays that the true stock follows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.evaluation.monitoring.observed import slicing_edges
from sbt_bayes.evaluation.monitoring.sampling_plan import SamplingPlan
from sbt_bayes.evaluation.operating_model.population import Future, Stock
from sbt_bayes.evaluation.operating_model.starts import OperatingModel, Start
from sbt_bayes.evaluation.settings import ProjectSettings, Scenario
from sbt_bayes.stock.fleets import FISHERIES, SEASON
from sbt_bayes.stock.growth import fishery_weights, length_at_age_key, reproductive_output

_AGED_DIRECTLY = ("Indonesia", "Australia")
_SPAWNING_FISHERY = FISHERIES.index("LL4")
# Sets only the proportion by which a change of growth moves each draw's own phi.
_CENTRAL_PSI = 1.75


@dataclass(frozen=True, eq=False)
class World:
    """All that the replicates of one scenario share. Arrays by epoch are as ``Stock``'s."""

    name: str
    scenario: Scenario
    first_year: int
    change_year: int
    observation_error: bool
    process_error: bool
    future: Future
    plan: SamplingPlan
    shares: Floats
    unreported: Floats  # [epoch, fishery]; NaN where each draw keeps its own
    implementation_sd: Floats  # by year
    release_years: Ints
    fecundity_change: Floats  # [epoch, age]
    phi_change: Floats  # [epoch, age]
    immature: Floats | None  # [epoch, age]; None where each draw has its own
    age_reading: Floats  # [epoch, fishery, true age, recorded age]

    def cpue_sd(self, start: Start) -> float:
        """The SD of the log of observed CPUE."""
        if not self.observation_error:
            return 0.0
        return start.sigma_cpue if self.scenario.cpue_sd is None else self.scenario.cpue_sd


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
    output = reproductive_output(mean[:, 1], sd[:, 1], _CENTRAL_PSI)
    phi_change = np.divide(output, output[0], out=np.ones_like(output), where=output[0] > 0)
    stock_weight = np.ascontiguousarray(weight[:, _SPAWNING_FISHERY])
    poor = later & (since < scenario.poor_recruitment_years)
    drift = scenario.catchability * (1 + scenario.catchability_trend) ** (since + 1.0)
    future = Future(
        epoch=later.astype(np.int64),
        recruitment=np.where(poor, scenario.poor_recruitment, 1.0),
        regime=np.where(later, scenario.regime_shift, 1.0),
        catchability=np.where(later, drift, 1.0),
        implementation=np.where(later, scenario.implementation_bias, 1.0),
        weight=np.ascontiguousarray(weight),
        stock_weight=stock_weight,
        season=SEASON[: len(FISHERIES)],
    )
    usual = _by_fishery(s.unreported or {}, np.nan if s.unreported is None else 1.0)
    tro = common.attrs["spawning"] == "tro"
    return World(
        name=name,
        scenario=scenario,
        first_year=first,
        change_year=change,
        observation_error=s.tier >= 2,
        process_error=s.tier >= 3,
        future=future,
        plan=plan,
        shares=fixed_shares(model, s),
        unreported=np.array([usual, _by_fishery(scenario.unreported, usual)]),
        implementation_sd=later[:-1] * scenario.implementation_sd * (s.tier >= 3),
        release_years=np.setdiff1d(plan.release_years, np.array(scenario.lost_gene_tag_years, int)),
        fecundity_change=phi_change if tro else stock_weight / stock_weight[0],
        phi_change=phi_change,
        immature=model.immature(mean),
        age_reading=_age_reading(mean, sd),
    )


def fixed_shares(model: OperatingModel, settings: ProjectSettings) -> Floats:
    """Each fishery's share of a TAC that the procedure does not split (paras 30 and 31)."""
    if settings.shares is None:
        tonnes = model.common["reported_catch"].values[model.recent].sum(axis=0)
    else:
        tonnes = _by_fishery(settings.shares, 0.0)
    if not tonnes.any():
        raise InputError(
            "The fit's recent years have no reported catch to take the fisheries' shares from. "
            "Set project.shares."
        )
    return np.asarray(tonnes / tonnes.sum())


def stock_under(world: World, start: Start) -> Stock:
    """One draw's parameters, before and after the scenario's changes."""
    scenario, noisy = world.scenario, world.process_error
    selectivity = np.array([start.selectivity, start.selectivity])
    for fishery, shift in scenario.selectivity_shift.items():
        ages = np.arange(selectivity.shape[-1])
        for row in [FISHERIES.index(fishery), *([-1] if fishery == "LL1" else [])]:
            selectivity[1, row] = np.interp(ages - shift, ages, start.selectivity[row], left=0)
    selectivity[:, -1] *= start.cpue_ages / (selectivity[:, -1] @ start.cpue_reference)[:, None]
    return Stock(
        B0=start.B0,
        R0=start.R0,
        steepness=start.steepness,
        rho=start.rho,
        last_deviation=start.last_deviation if noisy else 0.0,
        sigma_R=start.sigma_R if noisy else 0.0,
        depensation=scenario.depensation,
        q=start.q,
        creep=start.creep,
        omega=start.omega,
        later_omega=scenario.omega or start.omega,
        half_survival=np.exp(-start.mortality / 2),
        fecundity=start.fecundity * world.fecundity_change,
        phi=start.past[2, -1] * world.phi_change,
        selectivity=selectivity,
        unreported=np.where(np.isnan(world.unreported), start.unreported, world.unreported),
    )


def _by_fishery(values: Mapping[Any, float], others: float | Floats) -> Floats:
    defaults = np.broadcast_to(others, len(FISHERIES))
    return np.array([values.get(f, d) for f, d in zip(FISHERIES, defaults, strict=True)], float)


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
