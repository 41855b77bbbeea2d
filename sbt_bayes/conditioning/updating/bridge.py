"""The bridge from one assessment to another: the mode after each single change."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.diagnostics.verdicts import Labels
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.results.summary import general_output_name, values_at
from sbt_bayes.conditioning.updating.changes import Assessment, Differences, Mixture
from sbt_bayes.conditioning.updating.refitting import FittedMode, fit_afresh, fit_from
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import progress

OLD, NEW = "old", "new"
_HEADLINES = ("depletion", "TRO_TROmsy", "SSB_SSBmsy", "F_Fmsy", "MSY")
# These change what is reported of a mode, and not the mode itself.
_REPORTING = {"msy", "status_year", "recent_years", "biology"}


def build_bridge(old: Assessment, new: Assessment) -> tuple[dict[str, pd.DataFrame], Labels]:
    """The tables ``bridge`` and ``steps``, and what must be said of them.

    Both ends are fitted from the usual start, so they are the modes that ``condition`` finds.
    Each step between them starts from the mode before it.
    """
    if old.settings.is_tuna != new.settings.is_tuna:
        raise InputError("One model is 'general' and the other is not. Bridge within one stock.")
    differences = Differences(old, new)
    steps = list(bridge_steps(differences))
    with threadpool_limits(1), progress("Steps of the bridge", len(steps) + 2) as tick:
        modes = {OLD: fit_afresh(differences.old_problem)}
        tick()
        last = fit_afresh(differences.new_problem)
        tick()
        latest = modes[OLD]
        for label, problem in steps:
            known = [x for x in (last, latest) if x.problem.digest == problem.digest]
            latest = replace(known[0], problem=problem) if known else fit_from(latest, problem)
            modes[label] = latest
            tick()
        modes[NEW] = last
    values = pd.concat(
        {label: values_at(fit.problem, fit.parameters) for label, fit in modes.items()},
        names=["step", None],
    )
    bridge = values.reset_index("step").reset_index(drop=True)
    failed = [label for label, fit in modes.items() if not fit.mode.found]
    warnings = [f"The fit has not converged at the step '{label}'." for label in failed]
    simulated = any(differences.data_of(x, x.settings)[1].attrs["simulated"] for x in (old, new))
    labels = Labels(
        simulated,
        not failed,
        warnings + differences.new_problem.warnings,
        general_output_name(new.settings),
    )
    return {"bridge": bridge, "steps": _at_a_common_year(bridge, modes)}, labels


def bridge_steps(differences: Differences) -> Iterator[tuple[str, Problem]]:
    """The model after each change that has an effect.

    A change that cannot be made alone, such as a new fleet before its data, joins the next one.
    """
    waiting, previous = [], _identity(differences.old_problem)
    for label, mixture in _changes(differences):
        waiting.append(label)
        try:
            problem = differences.problem(mixture)
        except InputError:
            continue
        if (identity := _identity(problem)) != previous:
            yield " + ".join(waiting), problem
        waiting, previous = [], identity
    if previous != _identity(differences.new_problem):
        yield " + ".join(waiting) or "other changes", differences.new_problem


def _changes(differences: Differences) -> Iterator[tuple[str, Mixture]]:
    mixture, postponed = Mixture(), {}
    for path, label in differences.setting_changes().items():
        changed = replace(mixture, settings=(*mixture.settings, path))
        try:
            differences.problem(changed)
        except InputError:
            # It needs another change, so it goes last, and holds up none of the other settings.
            postponed[path] = label
        else:
            yield label, (mixture := changed)
    for path, label in postponed.items():
        mixture = replace(mixture, settings=(*mixture.settings, path))
        yield label, mixture
    yield from differences.data_changes(mixture)


def _identity(problem: Problem) -> tuple[str, str]:
    return problem.digest, problem.settings.model_dump_json(include=_REPORTING)


def _at_a_common_year(bridge: pd.DataFrame, modes: dict[str, FittedMode]) -> pd.DataFrame:
    """A row for each step, in the last year of catch that every step has."""
    year = min(int(fit.problem.years[-1]) for fit in modes.values())
    rows = bridge[bridge.quantity.isin(_HEADLINES) & (bridge.year.fillna(year) == year)]
    # A yearly MSY is taken in that year. Otherwise there is only one.
    rows = rows.sort_values("year", na_position="first").drop_duplicates(
        ["step", "quantity"], keep="last"
    )
    table = rows.pivot(index="step", columns="quantity", values="value").reindex(list(modes))
    table = table[[name for name in _HEADLINES if name in table]].rename_axis(columns=None)
    table.insert(0, "year", year)
    table.insert(2, "depletion_change", table.depletion.diff())
    table["converged"] = [fit.mode.found for fit in modes.values()]
    return table.reset_index()
