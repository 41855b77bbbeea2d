"""A scenario and a tier, turned into the arrays that the true stock follows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.evaluation import conventions
from sbt_bayes.evaluation.monitoring.observed import slicing_edges
from sbt_bayes.evaluation.monitoring.sampling_plan import SamplingPlan
from sbt_bayes.evaluation.operating_model.population import Future, TrueParameters
from sbt_bayes.evaluation.operating_model.starts import InitialStates, OperatingModel
from sbt_bayes.evaluation.settings import Fishery, ProjectSettings, Scenario
from sbt_bayes.stock import ccsbt
from sbt_bayes.stock.fleets import Fleets, LengthWeight
from sbt_bayes.stock.growth import Growth, length_at_age_key, unscaled_output, weight_at_age

# Sets only the proportion by which a change of growth moves each draw's own phi.
_CENTRAL_PSI = 1.75
# A falling trend leaves this much of a catchability.
_LEAST_SHARE = 1e-30


@dataclass(frozen=True, eq=False)
class ScenarioInputs:
    """All that the replicates of one scenario share. An epoch is as in ``TrueParameters``."""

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
    weight_change: Floats  # [epoch, age]
    immature_weight: Floats  # [epoch, age]
    matures_by_age: bool
    age_reading: Floats  # [epoch, fishery, true age, recorded age]
    growth: Growth | None  # by epoch, season and age
    fleets: Fleets
    is_tuna: bool
    indices: tuple[str, ...]
    recruit_age: int
    recent_catch: Floats | None  # by fishery, if CCSBT's quotas are to be spread over the fit's

    def quotas_of(self, tonnes: Mapping[Fishery, float]) -> Floats:
        """A calendar's quotas, by fishery."""
        return by_fishery(tonnes, self.fleets, self.recent_catch)


def make_scenario_inputs(
    name: str, scenario: Scenario, model: OperatingModel, plan: SamplingPlan, s: ProjectSettings
) -> ScenarioInputs:
    """The future of a fit under a scenario."""
    first, common = model.first_year, model.common
    change = first if scenario.from_year is None else scenario.from_year
    _check_years(name, scenario, first, change, plan)
    since = np.arange(first, first + s.years + 1) - change
    later = since >= 0

    fleets, (growth, weight, stock_weight, phi_change) = model.fleets, _grown(name, scenario, model)
    is_longline = model.fisheries_from(ccsbt.LONGLINE)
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
        season=fleets.fishery_seasons,
        fished_ages=common.attrs["fished_ages"],
        is_longline=is_longline,
        is_surface=model.fisheries_from(ccsbt.SURFACE),
        cpue_fleet=fleets.index(ccsbt.CPUE) if model.is_tuna else -1,
        cpue_weight=np.ascontiguousarray(weight[:, is_longline.argmax()]),
    )
    releases = np.setdiff1d(plan.release_years, np.array(scenario.lost_gene_tag_years, int))
    releases = releases if model.is_tuna else releases[:0]
    heavier = np.divide(stock_weight, stock_weight[0], out=phi_change**0, where=stock_weight[0] > 0)
    trend = np.maximum(1 + scenario.gene_tag_trend * (releases - change + 1), _LEAST_SHARE)
    return ScenarioInputs(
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
        fecundity_change=heavier if model.matures_by_age else phi_change,
        phi_change=phi_change,
        weight_change=heavier,
        immature_weight=model.immature_weight(stock_weight, growth.mean if growth else None),
        matures_by_age=model.matures_by_age,
        age_reading=_age_reading(fleets, growth, model.ages),
        growth=growth,
        fleets=fleets,
        is_tuna=model.is_tuna,
        indices=tuple(map(str, common["index"].values)),
        recruit_age=common.attrs["recruit_age"],
        recent_catch=_recent_catch(model) if s.calendar == "ccsbt" else None,
    )


def _grown(
    name: str, scenario: Scenario, model: OperatingModel
) -> tuple[Growth | None, Floats, Floats, Floats]:
    """By epoch: length, the fisheries' weights, the stock's, and the multiplier on phi."""
    common, fleets, growth = model.common, model.fleets, None
    weight = np.stack([common["weight"].values[-1]] * 2)
    stock_weight = np.stack([common["next_stock_weight"].values] * 2)
    if "mean_length" in common:
        scale = np.array([1.0, scenario.growth])[:, None, None]
        growth = Growth(*(common[key].values[-1] * scale for key in ("mean_length", "sd_length")))
    if scenario.growth == 1:
        return growth, weight, stock_weight, np.ones(stock_weight.shape)

    def weighed(relation: LengthWeight | str, season: int) -> Floats:
        if isinstance(relation, str) or growth is None:
            raise InputError(
                f"Scenario '{name}' changes growth, and the fit's weights are from a table. "
                "Remove growth, or fit with weights from length."
            )
        return weight_at_age(relation, growth.mean[1, season], growth.sd[1, season])

    weight[1] = [weighed(fleets[x].weights, fleets[x].season) for x in fleets.fisheries]
    stock_weight[1] = weighed(fleets.stock_weights, 0)
    assert growth
    # Not phi itself: its scale of 1 at the oldest age would hide what all the ages lose.
    maturity = common.attrs["maturity_lengths"]
    output = unscaled_output(growth.mean[:, 1], growth.sd[:, 1], _CENTRAL_PSI, maturity)
    phi_change = np.divide(output, output[0], out=np.ones_like(output), where=output[0] > 0)
    return growth, weight, stock_weight, phi_change


def _recent_catch(model: OperatingModel) -> Floats:
    return np.asarray(model.common["reported_catch"].values[model.recent].sum(axis=0))


def fixed_shares(model: OperatingModel, settings: ProjectSettings) -> Floats:
    """Each fishery's share of a TAC that the procedure does not split (paras 30 and 31)."""
    if settings.shares == "recent":
        tonnes = _recent_catch(model)
    elif isinstance(settings.shares, dict):
        tonnes = by_fishery(settings.shares, model.fleets)
    else:
        tonnes = by_fishery(conventions.QUOTAS, model.fleets, _recent_catch(model))
    if not tonnes.any():
        raise InputError(
            "The fit's recent years have no reported catch to take the fisheries' shares from. "
            "Set project.shares."
        )
    return np.asarray(tonnes / tonnes.sum())


def stock_under(scenario_inputs: ScenarioInputs, initial: InitialStates) -> TrueParameters:
    """The draws' parameters, before and after the scenario's changes."""
    scenario = scenario_inputs.scenario
    selectivity, unreported, omega = (
        np.stack([x, x], axis=1) for x in (initial.selectivity, initial.unreported, initial.omega)
    )
    ages, fleets, cpue = (
        np.arange(selectivity.shape[-1]),
        scenario_inputs.fleets,
        scenario_inputs.future.cpue_fleet,
    )
    for fishery, shift in scenario.selectivity_shift.items():
        moved = fleets.descended_from(fishery)
        moved[cpue] += scenario_inputs.is_tuna and fishery == ccsbt.LONGLINE
        for row in np.flatnonzero(moved):
            for curve in selectivity[:, 1, row]:
                curve[:] = np.interp(ages - shift, ages, curve, left=0)
    if scenario_inputs.is_tuna:
        level = (selectivity[:, :, cpue] * initial.cpue_reference[:, None]).sum(-1, keepdims=True)
        selectivity[:, :, cpue] *= initial.cpue_ages[:, None] / level
    # A fishery that was split off follows its parent, unless it is named itself.
    for fishery in sorted(scenario.unreported, key=lambda name: fleets[name].like is not None):
        raised = np.flatnonzero(fleets.descended_from(fishery)[: len(fleets.fisheries)])
        unreported[:, 1, raised] = scenario.unreported[fishery]
    if scenario.omega:
        omega[:, 1] = scenario.omega
    later, fitted = scenario_inputs.future.epoch[:-1] > 0, initial.creep[:, None]
    steps = np.where(later, fitted if scenario.creep is None else scenario.creep, fitted)
    creep = np.maximum(1 + steps.cumsum(axis=1) / initial.creep_so_far[:, None], _LEAST_SHARE)
    return TrueParameters(
        B0=initial.B0,
        R0=initial.R0,
        steepness=initial.steepness,
        curve_table=initial.curve_table,
        is_median=initial.is_median,
        is_baranov=initial.is_baranov,
        rho=initial.rho,
        sigma_R=initial.sigma_R * scenario_inputs.process_error,
        omega=omega,
        q=initial.q[:, None] * creep * scenario_inputs.catchability,
        usual_age_3_share=initial.usual_age_3_share,
        mortality=initial.mortality,
        fecundity=initial.fecundity[:, None] * scenario_inputs.fecundity_change,
        phi=initial.past[:, -1, -1:] * scenario_inputs.phi_change,
        selectivity=selectivity,
        unreported=unreported,
    )


def by_fishery(
    tonnes: Mapping[Fishery, float], fleets: Fleets, recent_catch: Floats | None = None
) -> Floats:
    """In the order of the fisheries, with 0 for one that is left out.

    With ``recent_catch``, the tonnes are CCSBT's, which know no other fisheries. One that was split
    off then has its recent share of its parent's, and a new one its recent share of the total.
    """
    given = np.array([tonnes.get(fishery, 0.0) for fishery in fleets.fisheries], float)
    if recent_catch is None or fleets.fisheries == ccsbt.FISHERIES:
        return given
    spread, is_new = given.copy(), np.ones(len(given), bool)
    for parent in set(ccsbt.FISHERIES) & set(fleets.fisheries):
        family = fleets.descended_from(parent)[: len(given)] > 0
        is_new &= ~family
        if (caught := recent_catch[family]).any():
            spread[family] = given[family].sum() * caught / caught.sum()
    new_shares = is_new * recent_catch / max(recent_catch.sum(), 1e-300)
    return np.asarray(spread * (1 - new_shares.sum()) + given.sum() * new_shares)


def _age_reading(fleets: Fleets, growth: Growth | None, ages: int) -> Floats:
    """Para 34. Slicing keeps the fit's growth, so a change of growth biases the sliced ages."""
    reading = np.tile(np.eye(ages), (2, len(fleets.fisheries), 1, 1))
    for row, fleet in enumerate(fleets):
        if growth and fleet.is_fishery and not fleet.is_aged:
            mean, sd = growth.mean[:, fleet.season], growth.sd[:, fleet.season]
            reading[:, row] = length_at_age_key(mean, sd, slicing_edges(mean[0]))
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
