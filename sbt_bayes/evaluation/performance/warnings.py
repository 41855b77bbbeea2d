"""What a reader of a projection must be told, in plain words."""

import math
from collections.abc import Sequence
from typing import get_args

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.evaluation.closed_loop.design import Design, Trial
from sbt_bayes.evaluation.closed_loop.design_checks import lost_changes
from sbt_bayes.evaluation.closed_loop.loop import DECISION
from sbt_bayes.evaluation.closed_loop.schedule import tacs_already_set
from sbt_bayes.evaluation.monitoring.observed import gene_tag_notes
from sbt_bayes.evaluation.monitoring.sampling_plan import SamplingPlan
from sbt_bayes.evaluation.operating_model.scenarios import ScenarioInputs
from sbt_bayes.evaluation.operating_model.starts import OperatingModel
from sbt_bayes.evaluation.performance import tables
from sbt_bayes.evaluation.performance.calendar import calendar_notes
from sbt_bayes.evaluation.settings import Case, ProjectSettings, Sampling
from sbt_bayes.evaluation.units import tac_unit_warnings
from sbt_bayes.procedures.cape_town import CapeTown, cpue_scale_warnings
from sbt_bayes.procedures.catalogue import Procedure
from sbt_bayes.procedures.monitoring import TABLES_OF_KIND

_MOST_LISTED = 6
# A last year's catch under this share of the year before's may not be all in.
_LEAST_LAST_CATCH = 0.5
_GENETIC = ("gene_tags", "parent_offspring", "half_siblings")


def design_warnings(design: Design, procedures: Sequence[Procedure]) -> list[str]:
    """The fits' own warnings, and ways in which the experiment may not test what was meant."""
    s, found = design.settings, _unit_warnings(design) + _calendar_warnings(design, procedures)
    found += _unused_settings(design)
    last = design.first_year + s.years - 1
    needed = {name for p in procedures for kind in p.data for name in TABLES_OF_KIND.get(kind, ())}
    scenarios = list(
        dict.fromkeys(
            scenario_inputs for trial in design.trials for scenario_inputs in trial.initial
        )
    )
    holders: dict[str, list[ScenarioInputs]] = {}
    for scenario_inputs in scenarios:
        model, real = design.models[scenario_inputs.name], scenario_inputs.plan.real
        of_this_fit = [*model.warnings, *_incomplete_catch(model)]
        of_this_fit += [
            f"The future does not continue the fitted model, for {part}: {why}."
            for part, why in lost_changes(model, procedures).items()
        ]
        if "half_siblings" in needed:
            of_this_fit += _close_kin_gaps(scenario_inputs.plan)
        unfitted = sorted(x for x in needed - {"ages", *model.fitted} if len(real[x]))
        unfitted *= model.is_tuna
        if unfitted:
            of_this_fit.append(
                f"Procedures are given real data that the model was not fitted to "
                f"({', '.join(unfitted)}), so the simulated data may not continue them."
            )
        newest = real["cpue"][:, 0].max(initial=0)
        if "cpue" in needed and 0 < newest < design.first_year - 1:
            of_this_fit.append(
                f"The real CPUE ends in {newest:.0f} and the simulated starts in "
                f"{design.first_year}, so the first decisions have a gap in their data."
            )
        recent = model.common.isel(draw=0, year=model.recent).sum("year")
        lost = (recent["total_catch"] > 0) & (recent["reported_catch"] == 0)
        if lost.any() and s.unreported == "recent":
            of_this_fit.append(
                f"The unaccounted catch of {', '.join(lost['fishery'][lost].values)} is not "
                "projected, as there is no reported catch to scale. Set project.shares and "
                "project.unreported to include it."
            )
        if scenario_inputs.change_year > last:
            found.append(
                f"Scenario '{scenario_inputs.name}' starts after {last}, so it changes nothing."
            )
        for procedure in procedures:
            if isinstance(procedure.rule, CapeTown):
                found += cpue_scale_warnings(real["cpue"], procedure.rule.settings)
                if absent := [name for name in _GENETIC if not len(real[name])]:
                    of_this_fit.append(
                        f"The fit holds no real {' or '.join(absent)}, so '{procedure.name}' "
                        "sees only simulated ones, and may decide otherwise than 'tac' would."
                    )
        for warning in of_this_fit:
            holders.setdefault(warning, []).append(scenario_inputs)
    found = [_of_scenarios(held, len(scenarios)) + text for text, held in holders.items()] + found
    for procedure in procedures:
        if isinstance(procedure.rule, CapeTown) and procedure.rule.settings.lags != s.sampling.lags:
            found.append(
                f"The windows of '{procedure.name}' do not end where the data do, as "
                "cape_town.lags and project.sampling.lags differ."
            )
        if not design.schedule(procedure).decisions and not procedure.closes_at_once:
            found.append(f"No decision of '{procedure.name}' takes effect by {last}.")
    return list(dict.fromkeys(found))


def _of_scenarios(scenarios: list[ScenarioInputs], count: int) -> str:
    """The opening of a warning about some of the fits. One about the main fit alone needs none."""
    names = list(dict.fromkeys(f"'{scenario_inputs.name}'" for scenario_inputs in scenarios))
    if (
        not any(scenario_inputs.scenario.fit for scenario_inputs in scenarios)
        or len(names) == count > 1
    ):
        return ""
    return f"Scenario{'s' * (len(names) > 1)} {', '.join(names)}: "


def _unused_settings(design: Design) -> list[str]:
    s, reasons = design.settings, {}
    if not s.start_error and s.tier != 3 and not any(x.of_modes for x in design.models.values()):
        reasons["start_error"] = "that error is added only in tier 3, and to a grid of modes"
    scenarios = [
        scenario_inputs.scenario for trial in design.trials for scenario_inputs in trial.initial
    ]
    if s.carry_over and all(
        x.implementation_bias >= 1 and not x.implementation_sd for x in scenarios
    ):
        reasons["carry_over"] = "no trial leaves quota uncaught, unless the stock cannot supply it"
    if s.sampling.least_matches != Sampling().least_matches and not s.sampling.extra_sample:
        reasons["sampling.least_matches"] = "there is no sampling.extra_sample"
    return [f"project.{name} can have no effect, as {why}." for name, why in reasons.items()]


def _unit_warnings(design: Design) -> list[str]:
    s, model = design.settings, next(iter(design.models.values()))
    given = [] if s.tac is None else [("--tac (project.tac)", s.tac)]
    if isinstance(s.calendar, list):
        given += [("project.calendar", entry.tac) for entry in s.calendar]
    last_catch = float(model.common["reported_catch"].values[-1].sum())
    return [text for name, tac in given for text in tac_unit_warnings(tac, last_catch, name)]


def _calendar_warnings(design: Design, procedures: Sequence[Procedure]) -> list[str]:
    s, first = design.settings, design.first_year
    if s.calendar and s.calendar != "ccsbt" and s.tac is not None:
        return [f"A TAC of {s.tac:,.0f} t was given, so those of project.calendar are not used."]
    if s.calendar != "ccsbt" or s.tac is not None:
        return []
    if not (entries := tacs_already_set(s, first)):
        return [
            f"CCSBT's calendar, as this release has it, sets no TAC for {first}, so the TAC starts "
            "from the last year's reported catch. Give the TACs in project.calendar, or --tac."
        ]
    last, schedules = entries[-1].years[1], {p.name: design.schedule(p) for p in procedures}
    late = [
        f"CCSBT's calendar starts in {entries[0].years[0]}, so from {first} until then the TAC is "
        "the last year's reported catch. Give those years in project.agreed_tac."
    ] * (first < entries[0].years[0] and first not in s.agreed_tac)
    return late + [
        f"'{name}' sets the TAC from {effect}, and CCSBT's calendar has TACs set until {last}. "
        "Remove project.first_decision to follow it."
        for name, schedule in schedules.items()
        if schedule.decisions and (effect := schedule.decisions.start + schedule.lag) != last + 1
    ]


def _incomplete_catch(model: OperatingModel) -> list[str]:
    before, last = model.common["reported_catch"].values[-2:].sum(axis=1)
    if last > _LEAST_LAST_CATCH * before:
        return []
    year = model.first_year - 1
    return [
        f"The fit's reported catch is {last:,.0f} t in {year}, after {before:,.0f} t. If that "
        f"year's catch is not in yet, the stock starts too large: condition again with --last-year "
        f"{year - 1}, and give the TAC in force with --tac."
    ]


def _close_kin_gaps(plan: SamplingPlan) -> list[str]:
    """Samples that were due before the fit ended, and are not in its data, are not made up."""
    pops, hsps, found = plan.real["parent_offspring"], plan.real["half_siblings"], []
    for what, sampled, simulated in (
        ("juveniles of the cohorts", np.append(hsps[:, 1], pops[:, 0]), plan.first_cohort),
        ("adults of", pops[:, 1], plan.first_adult_year),
    ):
        if len(sampled) and (missing := int(sampled.max()) + 1) < simulated:
            years = "-".join(map(str, dict.fromkeys([missing, simulated - 1])))
            found.append(
                f"There are no close-kin {what} {years}: the real samples end before them, and "
                "the simulated start after. Add them to the data if they exist."
            )
    return found


def result_warnings(projection: xr.DataTree) -> list[str]:
    """Catches that the stock could not supply, and events that procedures reported."""
    outcomes, events = tables.probabilities(projection), tables.events(projection)
    shortfalls = tables.shortfalls(projection)
    capped = [
        f"'{row.procedure}' under '{row.scenario}': in {row.probability:.1%} of replicates the "
        "stock could not supply the whole TAC in some year. "
        f"{_short_fisheries(shortfalls, row.procedure, row.scenario)} Those replicates are kept, "
        "with the catch capped; see shortfalls.csv."
        for row in outcomes[(outcomes.outcome == "catch_capped") & (outcomes.probability > 0)]
        .sort_values("probability", ascending=False)
        .itertuples()
    ]
    reported = [
        f"'{row.procedure}' under '{row.scenario}': '{row.event}' in {row.occurrences:,} "
        f"decisions, over {row.replicates:,} replicates."
        for row in events[(events.event != DECISION) & (events.occurrences > 0)].itertuples()
    ]
    return _shortened(capped, "probabilities.csv") + _shortened(reported, "events.csv")


def _short_fisheries(shortfalls: pd.DataFrame, procedure: object, scenario: object) -> str:
    rows = shortfalls[(shortfalls.procedure == procedure) & (shortfalls.scenario == scenario)]
    parts = [
        f"{row['fishery']} in {row['probability']:.1%} (by a median of {row['median']:,.0f} t in "
        f"its worst year, and {row['largest']:,.0f} t at most)"
        for _, row in rows[rows.probability > 0].sort_values("probability")[::-1].iterrows()
    ]
    return f"Short were {'; '.join(parts)}."


def design_notes(design: Design, procedures: Sequence[Procedure]) -> list[str]:
    """The assumptions that came from the fit, and what could not be computed."""
    s, trial = (
        design.settings,
        next((x for x in design.trials if x.name == "base"), design.trials[0]),
    )
    scenario_inputs, model = (
        trial.inputs_by_history[0],
        design.models[trial.inputs_by_history[0].name],
    )
    unreported = trial.initial[scenario_inputs].unreported[trial.rows[0]]
    split = [
        f"{name} {share:.1%}" + ("" if math.isclose(more, 1) else f" (true catch x {more:.2f})")
        for name, share, more in zip(
            scenario_inputs.fleets.fisheries, scenario_inputs.shares, unreported, strict=True
        )
        if share >= 0.0005
    ]
    notes = [f"The TAC starts at {design.tac:,.0f} t. Fixed shares: {', '.join(split)}."]
    notes += [*calendar_notes(design, procedures), _variation_note(s, trial)]
    notes += [f"In the future, {'; '.join(model.futures)}."] * bool(model.futures)
    if not model.is_tuna and scenario_inputs.indices:
        notes.append(f"The index of {scenario_inputs.indices[0]} stands as CPUE.")
    if any(
        scenario_inputs.start_error for each in design.trials for scenario_inputs in each.initial
    ):
        notes.append("Replicates that start from a mode have CCSBT's error added to ages 1-4.")
    if s.tier >= 4 and s.replicates > model.draws:
        notes.append(f"The fit has {model.draws:,} draws, so each starts several replicates.")
    absent = [case for case in get_args(Case) if case not in model.cases]
    if s.tier == 1 and absent and not s.cases:
        notes.append(f"The fit has no tier-1 case {', '.join(absent)}.")
    for each in design.trials:
        if no_msy := np.isnan(each.each(lambda initial: initial.f_at_msy)).sum() * each.futures:
            notes.append(
                f"'{each.name}': {no_msy:,} replicates have no MSY, and are left out of the two "
                "ratios to MSY only."
            )
    return notes + gene_tag_notes(model.inputs)


def _variation_note(s: ProjectSettings, trial: Trial) -> str:
    each = trial.each(lambda x: np.column_stack([x.sigma_R, x.rho, x.cpue_sd, x.cpue_rho]))
    sigma_R, rho, cpue_sd, cpue_rho = np.median(each, axis=0)
    if not trial.inputs_by_history[0].is_tuna:
        return f"Recruitment has a median SD of {sigma_R:.2f} and autocorrelation of {rho:.2f}."
    selectivity = (
        "varies for LL1 and Australia" if s.selectivity == "ccsbt" else "is the last year's"
    )
    return (
        f"Conventions: {s.conventions}. Over the draws, recruitment has a median "
        f"SD of {sigma_R:.2f} and autocorrelation of {rho:.2f}, and CPUE error {cpue_sd:.2f} and "
        f"{cpue_rho:.2f}. Selectivity {selectivity}."
    )


def _shortened(lines: list[str], file: str) -> list[str]:
    if len(lines) <= _MOST_LISTED:
        return lines
    return [*lines[:_MOST_LISTED], f"There are {len(lines) - _MOST_LISTED} more such in {file}."]
