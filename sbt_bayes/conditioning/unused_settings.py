"""Settings that a user has changed, but that can have no effect on the fit in hand."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import xarray as xr

from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.stock import ccsbt


def idle_warnings(
    problem: Problem, inputs: xr.DataTree, kinds: Sequence[DataKind[Any]]
) -> list[str]:
    """A warning for each reason why settings that differ from the preset's do nothing."""
    settings, idle = problem.settings, _of_the_population(problem, inputs)
    for kind in kinds:
        idle |= kind.idle_settings(problem, inputs)
    given, by_reason = settings.model_dump(), defaultdict(list)
    usual = _preset(type(settings), settings.model, settings.selectivity_prior)
    for name, why in idle.items():
        if _value(given, name) != _value(usual, name):
            by_reason[why].append(f"condition.{name}")
    return [
        f"{', '.join(names)} can have no effect, as {why}. That is no evidence that it does not "
        "matter."
        for why, names in by_reason.items()
    ]


def _of_the_population(problem: Problem, inputs: xr.DataTree) -> dict[str, str]:
    settings, idle = problem.settings, {}
    if "overcatch_surface" not in inputs:
        idle["surface_overcatch"] = "the folder has no scenarios_surface.csv"
    surface = "overcatch_surface" in inputs and settings.surface_overcatch is None
    if "overcatch_LL1" not in inputs and not surface:
        idle["overcatch"] = "the folder has no scenarios_LL1.csv"
    if "tag_reporting" in inputs:
        # The cases also choose the reporting rates.
        idle.clear()
    if "unaccounted" not in inputs and settings.unaccounted_table == "catch_UA":
        idle["unaccounted"] = "the folder has no catch_UA.csv"
    if not settings.unaccounted:
        idle["unaccounted_table"] = "unaccounted is false"
    if settings.mortality:
        curve = [f"parameters.{name}" for name in ("m0", "m4", "m10", "m30")]
        curve += ["mortality_curve", "mortality_exponent", "parameters.M"]
        idle |= dict.fromkeys(curve, "mortality gives M at every age")
    elif settings.mortality_curve != "length":
        idle["mortality_exponent"] = "mortality_curve is not 'length'"
    if settings.mortality or settings.mortality_curve == "constant":
        curve = [f"parameters.{name}" for name in ("m0", "m4", "m10", "m30")]
        idle = dict.fromkeys([*curve, "natural_mortality.curve_ages"], "M has no curve") | idle
    else:
        idle["parameters.M"] = "mortality_curve is not 'constant'"
    if not problem.stock.mortality.effects:
        idle["natural_mortality.ages"] = "M has no blocks or covariates"
    for process in ("natural_mortality", "recruitment"):
        if not getattr(settings, process).covariates:
            idle[f"{process}.future_years"] = f"{process} has no covariates"
    if settings.start.F.value == 0:
        idle["start.fishery"] = "start.F is 0"
    if not settings.start.deviations:
        idle["start.deviation_sd"] = "start.deviations is false"
    if settings.spawning == "tro":
        idle["biology.female_share"] = "spawning is 'tro'"
    if settings.spawning != "biomass":
        idle |= dict.fromkeys(["biology.maturity", "maturity_age"], "spawning is not 'biomass'")
    elif settings.biology.maturity:
        idle["maturity_age"] = "biology.maturity takes its place"
    if "psi" not in problem.priors and settings.spawning != "tro":
        idle["biology.maturity_lengths"] = "nothing follows total reproductive output"
    with_series = {
        d.rows.catchability.fleet
        for d in problem.observed.values()
        if hasattr(d.rows, "catchability")
    }
    for name, given in settings.fleets.items():
        if name not in with_series:
            unused = [f"fleets.{name}.{setting}" for setting in given.series_settings]
            idle |= dict.fromkeys(unused, f"no series of {name} is fitted")
        if problem.fleets[name].selectivity_of != name or settings.form_of(name):
            idle[f"selectivity.{name}"] = f"{name} has no free selectivity of its own"
    if settings.recruitment_prior != "ar1-tail":
        idle["correlation_from"] = "recruitment_prior is not 'ar1-tail'"
    for name, tonnes in zip(problem.fleets.fisheries, problem.catch.T, strict=True):
        if not tonnes.any():
            idle[f"selectivity.{name}"] = f"{name} has no catch"
    if settings.direct_LL4:
        idle[f"selectivity.{ccsbt.REMOVED_DIRECTLY}"] = (
            "direct_LL4 removes its catch with no selectivity"
        )
    if not settings.cpue_fleet:
        idle[f"selectivity.{ccsbt.CPUE}"] = "the model has no CPUE fleet"
    if not any(name.startswith("theta_") for name in (*problem.fixed, *problem.priors)):
        idle["theta"] = "no composition is fitted by a Dirichlet form"
    return idle


@cache
def _preset(settings: type[ModelSettings], model: str, selectivity_prior: str) -> dict[str, Any]:
    given = {"model": model, "selectivity_prior": selectivity_prior}
    return settings.model_validate(given).model_dump()


def _value(settings: dict[str, Any], name: str) -> Any:
    return reduce(lambda table, key: (table or {}).get(key), name.split("."), settings)  # type: ignore[arg-type, return-value]
