"""From the inputs and the settings to a problem, through every kind of data.

Nothing is left out in silence: every row that is set aside is counted in a notice.
"""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.model.problem import Problem, stock_problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.conditioning.observations.kind import DataKind


def prepare(
    inputs: xr.DataTree, settings: ModelSettings, own: Sequence[DataKind[Any]] = ()
) -> Problem:
    """The problem of fitting these inputs under these settings, with a user's ``own`` kinds."""
    wanted = [kind for kind in (*built_in_kinds(), *own) if kind.is_on(settings)]
    fitted = [kind for kind in wanted if kind.is_present(inputs, settings)]
    with threadpool_limits(1):
        problem = stock_problem(inputs, settings, any(kind.follows_tro for kind in fitted))
        for node in inputs.subtree:
            problem.notices += node.attrs.get("notices", "").splitlines()
        for kind in fitted:
            kind.prepare(problem, inputs)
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
        problem.notices.append("Only catch is fitted, so the result is little more than the prior.")
    return problem
