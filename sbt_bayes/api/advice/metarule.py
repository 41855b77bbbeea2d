"""The yearly review for exceptional circumstances."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.api.advice.experiments import project_settings, set_up
from sbt_bayes.api.advice.project import load_projection
from sbt_bayes.api.assessment.fits import load_fit
from sbt_bayes.api.assessment.inputs import read_monitoring
from sbt_bayes.api.config import Config, PathLike, config_path, load_settings
from sbt_bayes.api.output import writes
from sbt_bayes.conditioning.diagnostics.verdicts import fit_warnings, has_converged
from sbt_bayes.conditioning.prepare import account_of
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.evaluation.advice.metarule import Review, review
from sbt_bayes.evaluation.advice.tac_change import Sizing, size_tac_change
from sbt_bayes.evaluation.closed_loop.design import make_design
from sbt_bayes.evaluation.performance.tuning import until_the_goal
from sbt_bayes.evaluation.review_settings import MetaruleSettings
from sbt_bayes.io.stored.formats import read_csv, read_json, write_csv, write_json
from sbt_bayes.io.stored.results import open_result, write_result
from sbt_bayes.report.parts import Section
from sbt_bayes.report.projection.metarule import metarule_section


@writes("metarule")
def metarule(
    projection: PathLike | xr.DataTree,
    data: PathLike,
    *,
    out: PathLike | None = None,
    config: Config = None,
    procedure: str | None = None,
    scenario: str | None = None,
    year: int | None = None,
    cpue: PathLike | None = None,
    assessment: PathLike | None = None,
    size_change: bool | None = None,
    tac: Mapping[int, float] | None = None,
) -> pd.DataFrame:
    """Compare new data with the range that a procedure was tested for. It decides nothing.

    Args:
        projection: What :func:`project` returned, or its folder.
        data: Today's data folder.
        out: Folder to write the result to. By default nothing is written.
        config: A settings file or mapping. Other arguments take precedence over its ``[metarule]``
            table.
        procedure: Which of the projection's procedures is in force.
        scenario: Which of its scenarios gives the range.
        year: The year of the review.
        cpue: A table of year and CPUE, or an ``index.csv``, in place of the folder's.
        assessment: The folder of a new fit, to compare too.
        size_change: Project that fit under the ``[project]`` settings, to find the change of TAC
            that meets their goal. That is ``attrs["tac_change"]``.
        tac: The TACs that were in force, in tonnes by year.

    Returns:
        The rows of ``metarule.csv``, with the contents of ``metarule.json`` in ``attrs``.

    Raises:
        InputError: If a file or a setting is at fault.
    """
    flags = {"procedure": procedure, "scenario": scenario, "year": year, "size_change": size_change}
    s = load_settings(config, "metarule", MetaruleSettings, **flags)
    s = s.model_copy(update={"tac": {**s.tac, **(tac or {})}})
    if assessment is None and s.assessment:
        assessment = config_path(config, s.assessment)
    if s.size_change and assessment is None:
        raise InputError("A change of TAC is sized from a new fit. Give it with --assessment.")
    tested = projection if isinstance(projection, xr.DataTree) else load_projection(projection)
    inputs, files = read_monitoring(data, cpue, config, unaccounted=True)
    fit = None if assessment is None else load_fit(assessment)
    depletion = None if assessment is None else _assessed_depletion(Path(assessment))
    evidence, found = review(tested, inputs, s, depletion)
    account = account_of(inputs)
    warnings, notes = [*account.warnings, *found.warnings], found.notes + account.notices()
    sizing = None
    if fit is not None:
        warnings += [f"The new assessment: {text}" for text in fit_warnings(fit)]
        if not has_converged(fit):
            found = found.model_copy(update={"converged": False})
        if s.size_change:
            sizing = _sizing(fit, config, found, s)
            warnings += [f"The new assessment: {text}" for text in sizing.warnings]
            notes += [f"In sizing the change: {text}" for text in sizing.notes]
    said = {"warnings": list(dict.fromkeys(warnings)), "notes": notes}
    found = found.model_copy(update={**said, "tac_change": sizing and sizing.change})
    summary = found.model_dump()
    if out is not None:
        if not isinstance(projection, xr.DataTree):
            files.append(Path(projection) / "projection.nc")
        if assessment is not None:
            files.append(Path(assessment) / "status.csv")
        with write_result(
            Path(out), "metarule", settings=s.model_dump(), inputs=files, account=account
        ) as folder:
            write_csv(evidence, folder / "metarule.csv")
            write_json(summary, folder / "metarule.json")
            if sizing:
                tried = pd.DataFrame(map(asdict, sizing.attempts)).rename(
                    columns={"value": "change"}
                )
                write_csv(tried.sort_values("change"), folder / "tac_change.csv")
            metarule_section(evidence, found).save_figures(folder)
    for warning in summary["warnings"]:
        notice(f"Warning: {warning}")
    evidence.attrs = summary
    return evidence


def stored_section(folder: Path) -> Section:
    """A stored review's part of the report."""
    open_result(folder, "metarule")
    found = Review.model_validate(read_json(folder / "metarule.json"))
    return metarule_section(read_csv(folder / "metarule.csv"), found)


def _assessed_depletion(folder: Path) -> Floats:
    """Rows of year and median depletion."""
    status = read_csv(folder / "status.csv")
    return np.asarray(status.loc[status.quantity == "depletion", ["year", "median"]], float)


def _sizing(fit: xr.DataTree, config: Config, found: Review, s: MetaruleSettings) -> Sizing:
    """The procedure is the one that today's settings name. Nothing in a stored result is run."""
    settings, functions = project_settings(config, found.procedure, scenario="base")
    setup = set_up(fit, config, settings, functions)
    procedure = setup.catalogue.make(found.procedure)
    until = until_the_goal(setup.settings, setup.models["base"].first_year)
    design = make_design(until, setup.models, [procedure])
    return size_tac_change(design, procedure, found.year + 1, s.probability, Executor())
