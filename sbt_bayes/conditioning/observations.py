"""Each kind of observation, checked against the model and added to a problem.

Nothing is left out in silence: every row that is set aside is counted in a notice.
"""

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.compositions import add_age_compositions, add_length_compositions
from sbt_bayes.conditioning.priors import Prior
from sbt_bayes.conditioning.problem import Problem, stock_problem, stock_weight
from sbt_bayes.conditioning.rows import in_years, refuse, set_aside
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError

DEFAULT_CREEP = 0.005
# Juveniles are sampled for close kin at this age, so a cohort is unknown until then.
_JUVENILE_AGE = 3
# log q is centred as if a million fish gave the index's mean.
_LOG_Q_SD = 10
_LOG_TYPICAL_ABUNDANCE = np.log(1e6)


def prepare(inputs: xr.DataTree, settings: ConditionSettings) -> Problem:
    """The problem of fitting these inputs under these settings."""
    with threadpool_limits(1):
        problem = stock_problem(inputs, settings)
    for node in inputs.subtree:
        problem.notices += node.attrs.get("notices", "").splitlines()
    adders = {
        "cpue": _add_cpue,
        "age_compositions": lambda problem, data: add_age_compositions(problem, data, inputs),
        "length_compositions": add_length_compositions,
        "tags": _add_tags,
        "parent_offspring": _add_parent_offspring,
        "half_siblings": _add_half_siblings,
        "gene_tags": _add_gene_tags,
    }
    for kind, add in adders.items():
        if kind in inputs and getattr(settings.data, kind):
            add(problem, inputs[kind].to_dataset())
    for name in settings.surveys:
        if f"survey_{name}" not in inputs:
            raise InputError(
                f"condition.surveys.{name}: the data folder has no {name}_index.csv. Add it, or "
                "correct the name (in lower case)."
            )
    for group in sorted(inputs.children):
        if group.startswith("survey_"):
            _add_survey(problem, inputs[group].to_dataset(), group.removeprefix("survey_"))
    if not problem.observed:
        problem.notices.append("Only catch is fitted, so the result is little more than the prior.")
    return problem


def cpue_ages(settings: ConditionSettings) -> tuple[Floats, Floats]:
    """The ages that CPUE counts, and the weights of the sum that scales its selectivity."""
    ages = np.arange(settings.plus_group + 1)
    if not settings.cpue_fleet:
        return np.ones(len(ages)), np.ones(len(ages))
    reference = (ages >= 5) & (ages <= 17)
    return (ages >= 4).astype(float), reference / reference.sum()


def _add_cpue(problem: Problem, data: xr.Dataset) -> None:
    settings, parameters = problem.settings, problem.settings.parameters
    data = in_years(problem, data, data.year)
    if not data.sizes["row"]:
        return
    years = data.year.values
    if settings.creep is None and "adjust" in data:
        creep = data.adjust.values
    else:
        creep = 1 + (DEFAULT_CREEP if settings.creep is None else settings.creep) * (
            years - years[0]
        )
    variance = np.zeros(len(years))
    if settings.add_cpue_cv:
        cv = data.get("cv", data.value * np.nan)
        refuse(data, cv.isnull(), "has no cv. Give one, or switch add_cpue_cv off.")
        variance = np.log1p(cv.values**2)
    counted, reference = cpue_ages(settings)
    problem.add(
        cpue_observed=data.value,
        cpue_years=years - problem.years[0],
        cpue_curves=problem.blocks.curve[years - problem.years[0], -1],
        cpue_ages=counted,
        cpue_reference=reference,
        cpue_log_creep=np.log(creep),
        cpue_variance=variance,
    )
    problem.add_parameter("log_q", parameters.log_q or _log_q(data, parameters.omega.centre))
    problem.add_parameter("omega", parameters.omega)
    problem.add_parameter("sigma_cpue", parameters.sigma_cpue)
    problem.coords["cpue_year"] = years
    problem.observed["cpue"] = ("cpue_year",)


def _log_q(index: xr.Dataset, omega: float) -> Prior:
    centre = np.log(index.value.values).mean() - omega * _LOG_TYPICAL_ABUNDANCE
    return Prior(prior="normal", mean=centre, sd=_LOG_Q_SD)


def _add_survey(problem: Problem, data: xr.Dataset, name: str) -> None:
    data = in_years(problem, data, data.year)
    if name not in problem.settings.surveys:
        problem.notices.append(
            f"{data.attrs['file']} is not fitted. To fit it, add [condition.surveys.{name}]."
        )
    if name not in problem.settings.surveys or not data.sizes["row"]:
        return
    survey, kind = problem.settings.surveys[name], f"survey_{name}"
    if survey.extra_sd.value == 0:
        refuse(data, data.sd == 0, "has an SD of 0. Give one, or let extra_sd be above 0.")
    year = data.year.values - problem.years[0]
    ages = np.zeros((len(year), len(problem.coords["age"])))
    ages[:, list(survey.ages)] = list(survey.ages.values())
    if survey.unit == "biomass":
        # LL2 is the season-2 fishery whose weights suit young fish.
        ages *= (stock_weight(problem) if survey.season == 1 else problem.arrays["weight"][:, 1])[
            year
        ]
    arrays = {
        "observed": data.value,
        "years": year,
        "start": ages * (survey.season == 1),
        "middle": ages * (survey.season == 2),
        "variance": data.sd**2,
    }
    problem.add(**{f"{kind}_{part}": values for part, values in arrays.items()})
    problem.add_parameter(f"log_q_{kind}", _log_q(data, 1))
    problem.add_parameter(f"sigma_{kind}", survey.extra_sd)
    problem.coords[f"{kind}_year"] = data.year.values
    problem.observed[kind] = (f"{kind}_year",)


def _add_tags(problem: Problem, data: xr.Dataset) -> None:
    oldest = problem.settings.plus_group
    data = in_years(problem, data, data.year)
    refuse(data, data.age > oldest, "the age is above the plus group. Add it to that age's row.")
    year, age = data.year.values - problem.years[0], data.age.values
    released = np.zeros((len(problem.years), oldest + 1))
    released[year, age] = np.maximum(
        data.releases - data.same_year_returns / data.reporting_rate, 0
    )
    at_large = np.zeros(released.shape, dtype=bool)
    for y in range(1, len(released)):
        alive = at_large[y - 1] | (released[y - 1] > 0)
        at_large[y, 1:] = alive[:-1]
        at_large[y, -1] |= alive[-1]
    possible = at_large[year, age]
    refuse(
        data,
        ~possible & (data.returns > 0),
        "has Returns, but none of that cohort was released in an earlier year. Returns in the "
        "year of release belong in SameYearReturns.",
    )
    # Rows with no tags at large give releases only; their zero returns are no observation.
    data = data.isel(row=possible)
    data = set_aside(problem, data, data.returns.isnull(), "Returns is blank")
    if not data.sizes["row"]:
        return
    problem.add(
        tags_observed=np.sqrt(data.returns),
        tags_released=released,
        tags_years=data.year - problem.years[0],
        tags_ages=data.age,
        tags_reporting=data.reporting_rate,
        sigma_tags=float(problem.settings.sigma_tags),
    )
    problem.coords["tags_row"] = _labels("{} age {}", data.year, data.age)
    problem.observed["tags"] = ("tags_row",)


def _add_parent_offspring(problem: Problem, data: xr.Dataset) -> None:
    known = np.maximum(data.capture_year, data.cohort + _JUVENILE_AGE)
    data = in_years(problem, data, data.cohort, known)
    data["age_then"] = data.age - (data.capture_year - data.cohort)
    data = set_aside(problem, data, data.age_then < 1, "the adult was unborn or of age 0 then")
    data = set_aside(
        problem, data, data.capture_year <= data.cohort, "the adult was caught by the birth year"
    )
    if not data.sizes["row"]:
        return
    # Rows of one cohort and one adult age at its birth share a probability, so they add up.
    frame = data.assign(age_then=np.minimum(data.age_then, problem.settings.plus_group))
    cells = frame.to_dataframe().groupby(["cohort", "age_then"], as_index=False).sum()
    problem.add(
        parent_offspring_observed=cells.pairs.astype(int),
        parent_offspring_trials=cells.comparisons.round().astype(int),
        parent_offspring_cohorts=cells.cohort - problem.years[0],
        parent_offspring_ages=cells.age_then,
    )
    problem.coords["parent_offspring_row"] = _labels("{} age {}", cells.cohort, cells.age_then)
    problem.observed["parent_offspring"] = ("parent_offspring_row",)


def _add_half_siblings(problem: Problem, data: xr.Dataset) -> None:
    data = in_years(problem, data, data.older, data.younger + _JUVENILE_AGE)
    data = set_aside(problem, data, data.older == data.younger, "both are of one cohort")
    if not data.sizes["row"]:
        return
    data = data.sortby(["older", "younger"])
    problem.add(
        half_siblings_observed=data.pairs.astype(int),
        half_siblings_trials=data.comparisons.astype(int),
        half_siblings_older=data.older - problem.years[0],
        half_siblings_younger=data.younger - problem.years[0],
        false_negative_factor=float(problem.settings.false_negative_factor),
    )
    problem.coords["half_siblings_row"] = _labels("{} with {}", data.older, data.younger)
    problem.observed["half_siblings"] = ("half_siblings_row",)


def _add_gene_tags(problem: Problem, data: xr.Dataset) -> None:
    data = in_years(problem, data, data.year, data.harvest_year)
    refuse(data, data.age >= problem.settings.plus_group, "RelAge is in the plus group. Check it.")
    if not data.sizes["row"]:
        return
    problem.add(
        gene_tags_observed=data.matches.astype(int),
        gene_tags_trials=data.samples.astype(int),
        gene_tags_released=data.releases.astype(float),
        gene_tags_years=data.year - problem.years[0],
        gene_tags_ages=data.age,
    )
    labels = _labels("{} age {} in {}", data.year, data.age, data.harvest_year)
    problem.coords["gene_tags_row"] = labels
    problem.observed["gene_tags"] = ("gene_tags_row",)


def _labels(form: str, *columns: xr.DataArray) -> list[str]:
    return [form.format(*row) for row in zip(*map(np.asarray, columns), strict=True)]
