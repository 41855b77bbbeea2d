"""From the inputs and the settings to a problem, through every kind of data.

Nothing is left out in silence: every row that is set aside is counted in a notice.
"""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.idle import idle_warnings
from sbt_bayes.conditioning.model.catches import catch_assumptions, late_catch_warnings
from sbt_bayes.conditioning.model.problem import Problem, stock_problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError

ONLY_CATCH = "Only catch is fitted, so the result is little more than the prior."


def prepare(
    inputs: xr.DataTree, settings: ModelSettings, own: Sequence[DataKind[Any]] = ()
) -> Problem:
    """The problem of fitting these inputs under these settings, with a user's ``own`` kinds.

    The error has a line for each kind of data that is at fault.
    """
    kinds, read = (*built_in_kinds(), *own), account_of(inputs)
    wanted = [kind for kind in kinds if kind.is_on(settings)]
    fitted = [kind for kind in wanted if kind.is_present(inputs, settings)]
    with threadpool_limits(1):
        problem = stock_problem(inputs, settings, any(kind.follows_tro for kind in fitted))
        problem.notices += read.notices()
        problem.warnings += [*read.warnings, *late_catch_warnings(inputs, settings, problem.years)]
        faults = []
        for kind in fitted:
            try:
                kind.prepare(problem, inputs)
            except InputError as fault:
                faults.append(fault)
    if faults:
        raise faults[0] if len(faults) == 1 else InputError("\n".join(map(str, faults)))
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
    account.assumptions += [
        f"The model is '{settings.model}'. It runs from an unfished stock in {first} to {last}, "
        f"with a plus group at age {settings.plus_group} (condition.first_year, last_year, "
        "plus_group).",
        *catch_assumptions(inputs, settings),
    ]
    account.extend(Account(warnings=problem.warnings))
    return account
