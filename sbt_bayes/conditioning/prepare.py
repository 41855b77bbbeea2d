"""From the inputs and the settings to a problem, through every kind of data.

Nothing is left out in silence: every row that is set aside is counted in a notice.
"""

import re
from collections.abc import Sequence
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.model.catches import (
    catch_assumptions,
    late_catch_warnings,
    mid_fishery_warnings,
)
from sbt_bayes.conditioning.model.problem import Problem, stock_problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.conditioning.unused_settings import idle_warnings
from sbt_bayes.conditioning.updating.last_blocks import (
    stopped_block_notices,
    unsampled_block_warnings,
)
from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError, MissingData, suggestion
from sbt_bayes.stock.ccsbt import FLEETS

ONLY_CATCH = "Only catch is fitted, so the result is little more than the prior."


def prepare(
    inputs: xr.DataTree, settings: ModelSettings, users_kinds: Sequence[DataKind[Any]] = ()
) -> Problem:
    """The problem of fitting these inputs under these settings, with any kinds of the user's.

    The error has a line for each kind of data that is at fault.
    """
    kinds, read = (*built_in_kinds(), *users_kinds), account_of(inputs)
    wanted = [kind for kind in kinds if kind.is_on(settings)]
    fitted = [kind for kind in wanted if kind.is_present(inputs, settings)]
    with threadpool_limits(1):
        problem = stock_problem(inputs, settings, any(kind.follows_tro for kind in fitted))
        problem.notices += read.notices()
        problem.warnings += [*read.warnings, *late_catch_warnings(inputs, settings, problem.years)]
        problem.warnings += mid_fishery_warnings(inputs, settings)
        faults = []
        for kind in fitted:
            try:
                kind.prepare(problem, inputs)
            except InputError as fault:
                faults.append(fault)
    if faults:
        raise faults[0] if len(faults) == 1 else InputError("\n".join(map(str, faults)))
    _check_priors(problem)
    _check_selectivity(problem)
    problem.warnings += unsampled_block_warnings(problem)
    problem.notices += stopped_block_notices(problem)
    problem.warnings += idle_warnings(problem, inputs, kinds)
    lacking = [
        f"{kind.panel.title} ({kind.tables(settings)[0].stems[0]}.csv)"
        for kind in wanted
        if kind not in fitted
    ]
    if lacking and settings.warn_of_missing_data:
        problem.warnings.append(
            f"The fit lacks these kinds of data, which the model has: {'; '.join(lacking)}. "
            "Add their files to the data folder if you hold them."
        )
    if not problem.observed:
        problem.notices.append(ONLY_CATCH)
    return problem


def _check_priors(problem: Problem) -> None:
    known = [*problem.priors, *problem.fixed]
    known += [name.rpartition("_")[0] for name in known if re.search(r"_step_\d+$", name)]
    for name in problem.settings.priors.keys() - set(known):
        # A retrospective peel can end before the block that a prior is for.
        year = name.rpartition("_from_")[2]
        if not (year.isdigit() and int(year) > problem.years[-1] - 1):
            raise InputError(f"condition.priors.{name} is no parameter. {suggestion(name, known)}")


def _check_selectivity(problem: Problem) -> None:
    """Refuse a user's fleet whose selectivity nothing but a default prior would fix."""
    fleets, settings = problem.fleets, problem.settings
    sampled = {fleets[x].selectivity_of for d in problem.observed.values() for x in d.fleet or ()}
    estimated = {
        form.fleet: {name for names in form.names for name in names} & problem.priors.keys()
        for form in problem.stock.selectivity.forms
    }
    for name, given in settings.fleets.items():
        is_new = fleets[name].selectivity_of == name and (given.selectivity or name not in FLEETS)
        is_used = name not in fleets.fisheries or problem.catch[:, fleets.index(name)].any()
        is_open = bool(estimated.get(name, {name}) - settings.priors.keys())
        is_open &= f"selectivity_{name}_step" not in settings.priors
        if is_new and is_used and is_open and name not in sampled:
            raise MissingData(
                f"condition.fleets.{name} has no ages or lengths to fix its selectivity. Add its "
                "rows to age_freq.csv or length_freq.csv, share another fleet's selectivity, or "
                "give each of its parameters under [condition.priors]."
            )


def account_of(inputs: xr.DataTree, problem: Problem | None = None) -> Account:
    """What was read from each file; and, given the problem, what the model then made of it."""
    account = Account()
    for node in inputs.subtree:
        account.extend(Account.kept_in(node.attrs))
        account.notes += node.attrs.get("notices", "").splitlines()
    if problem is None:
        return account
    said, files = account.notices(), {file.path: file for file in account.files}
    for line in (line for line in problem.notices if line not in said):
        name, rows = problem.left_out.get(line, ("", None))
        if rows and name in files:
            files[name].left_out.append(rows)
        else:
            account.notes.append(line)
    settings, (first, last) = problem.settings, problem.years[[0, -1]]
    start = "an unfished" if settings.start.F.value == 0 else "a fished"
    account.assumptions += [
        f"The model is '{settings.model}'. It runs from {start} stock in {first} to {last}, "
        f"with a plus group at age {settings.plus_group} (condition.first_year, last_year, "
        "plus_group).",
        *catch_assumptions(inputs, settings) * settings.is_tuna,
        *future_assumptions(problem.futures),
    ]
    account.extend(Account(warnings=problem.warnings))
    return account


def future_assumptions(futures: Sequence[str]) -> list[str]:
    """How the processes that vary over the years are continued, as a sentence if there are any."""
    return [f"In MSY and projections, {'; '.join(futures)}."] * bool(futures)
