"""Refitting the assessment model at its mode, to the monitoring data of one replicate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.core.arrays import Floats
from sbt_bayes.evaluation.assessment.future_inputs import future_inputs
from sbt_bayes.procedures.monitoring import Assessment, Monitoring

if TYPE_CHECKING:
    from sbt_bayes.conditioning.model.problem import Problem

_STATUS = ("depletion", "spawning_output", "recruitment", "TRO_TROmsy", "F_Fmsy")
# The errors that are measured, each so many years before the last catch. A year class is seen by
# gene tagging only when it is 3.
ERROR_LAGS = {"depletion": 0, "spawning_output": 0, "recruitment": 4}
LOG_ERROR, TRUTH = "log_error_", "true_"


@dataclass(frozen=True, eq=False)
class Assessor:
    """The real inputs and the settings of the model to refit. It holds none of the fit's draws."""

    inputs: xr.DataTree
    settings: ModelSettings


class ReplicateAssessor:
    """The refits of one replicate. Each starts from the last mode, and failing that afresh."""

    def __init__(self, assessor: Assessor) -> None:
        self._assessor = assessor
        self._last: tuple[Problem, dict[str, Floats]] | None = None
        self._by_year: dict[int, Assessment] = {}

    def __call__(self, data: Monitoring) -> Assessment:
        if data.year not in self._by_year:
            self._by_year[data.year] = self._refit(data)
        return self._by_year[data.year]

    def _refit(self, data: Monitoring) -> Assessment:
        # Most projections refit nothing, and are spared these imports.
        from sbt_bayes.conditioning.model.density import log_density, parameters_at
        from sbt_bayes.conditioning.peak import mode_of, variance_places
        from sbt_bayes.conditioning.prepare import prepare
        from sbt_bayes.conditioning.results.status import status_of_draws
        from sbt_bayes.inference.mode import find_mode, hessian

        settings = self._assessor.settings.model_copy(update={"last_year": None})
        problem = prepare(future_inputs(self._assessor.inputs, settings.all_fleets, data), settings)
        mode = None
        if self._last:
            start, density = _continued(*self._last, problem), log_density(problem)
            if len(variance_places(problem)):
                mode = mode_of(problem, start)
            else:
                mode = find_mode(density, start, hessian(density, start))
        if mode is None or not mode.found:
            mode = mode_of(problem)
        if not mode.found:
            return Assessment(False, pd.DataFrame(columns=_STATUS, dtype=float), np.nan)
        self._last = problem, problem.layout.from_vector(mode.x)
        status = status_of_draws((problem, parameters_at(problem, mode.x[None])))
        by_year = {name: status[name][0, : len(problem.years)] for name in _STATUS}
        years = pd.Index(problem.years, name="year")
        return Assessment(True, pd.DataFrame(by_year, years), float(status["MSY"][0]))


def _continued(before: "Problem", mode: Mapping[str, Floats], now: "Problem") -> Floats:
    """An earlier mode as a start. The new years repeat its last selectivity and recruitment."""
    values: dict[str, Floats] = {}
    for variable in now.layout.variables:
        old = mode.get(variable.name)
        if variable.name == "log_selectivity" and old is not None:
            same_years = np.minimum(np.arange(len(now.years)), len(before.years) - 1)
            cells = now.blocks.cell[now.blocks.curve]
            old_cells = before.blocks.cell[before.blocks.curve[same_years]]
            values[variable.name] = np.zeros(variable.shape)
            # Backwards, so that a block which spans old and new years takes its old values.
            values[variable.name][cells[cells >= 0][::-1]] = old[old_cells[cells >= 0][::-1]]
        elif old is None:
            values[variable.name] = variable.natural(np.zeros(variable.shape))
        elif old.shape == variable.shape:
            values[variable.name] = old
        else:
            added = [(0, new - had) for new, had in zip(variable.shape, old.shape, strict=True)]
            is_level = variable.name == "log_recruitment"
            values[variable.name] = np.pad(old, added, "edge") if is_level else np.pad(old, added)
    return now.layout.to_vector(values)


def estimation_errors(
    assessments: Sequence[Assessment], truth: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The truth and log(estimate / truth), for assessments that end in the last projected year.

    The error is NaN where a refit failed. ``truth`` has the extra year of a replicate's series.
    """
    errors = {}
    for name, lag in ERROR_LAGS.items():
        back = min(lag, truth[name].shape[1] - 2)
        found = [x.status[name].iloc[-1 - back] if x.converged else np.nan for x in assessments]
        errors[TRUTH + name] = truth[name][:, -2 - back]
        errors[LOG_ERROR + name] = np.log(np.array(found) / errors[TRUTH + name])
    return errors
