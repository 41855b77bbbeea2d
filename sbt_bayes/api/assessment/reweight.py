"""Reweighting each fleet's compositions."""

from pathlib import Path

import pandas as pd

from sbt_bayes.api.assessment.fits import LabelledTables, read_tables, write_tables
from sbt_bayes.api.assessment.inputs import Extend, load_extensions, read_inputs
from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.output import writes
from sbt_bayes.conditioning.settings import ReweightSettings
from sbt_bayes.conditioning.updating.reweighting import reweight_compositions, weights_as_toml
from sbt_bayes.io.stored.results import write_result
from sbt_bayes.report.assessment.updating import reweighting_section
from sbt_bayes.report.parts import Section


@writes("reweight")
def reweight(
    data: PathLike,
    *,
    method: str | None = None,
    out: PathLike | None = None,
    config: Config = None,
    model: str | None = None,
    last_year: int | None = None,
    cpue: PathLike | None = None,
    extend: Extend = None,
) -> dict[str, pd.DataFrame]:
    """Weight each fleet's ages and lengths by their fit, and refit until the weights settle.

    Args:
        data: A data folder, or a mapping of its tables as DataFrames.
        method: ``"francis"``, the default, or ``"mcallister-ianelli"``.
        out: Folder for the tables, and for ``weights.toml``, which is ready to add to a study file.
        config: A settings file or mapping, for ``[reweight]``, ``[condition]`` and ``[read]``.
        model: As in :func:`condition`.
        last_year: Later data are set aside.
        cpue: A table of year and CPUE, or an ``index.csv``, in place of the folder's.
        extend: As in :func:`condition`.

    Returns:
        ``reweighting`` has every round: each fleet's weight, its mean N as fitted (``given``) and
        as its residuals imply, and the last year's depletion. ``weights`` has the last round, for
        ``condition.sample_weights``.

    Raises:
        InputError: If a file or a setting is at fault, or no composition is multinomial.
    """
    settings = load_settings(config, "reweight", ReweightSettings, method=method)
    extensions = load_extensions(config, extend)
    model_settings, inputs, files = read_inputs(
        data, config, cpue, extensions.kinds, model=model, last_year=last_year
    )
    tables, labels = reweight_compositions(inputs, model_settings, extensions, settings)
    if out is not None:
        record = {"reweight": settings.model_dump(), "condition": model_settings.model_dump()}
        with write_result(Path(out), "reweight", settings=record, inputs=files) as folder:
            write_tables(folder, "reweight", tables, labels)
            (folder / "weights.toml").write_bytes(weights_as_toml(tables["weights"]).encode())
            reweighting_section(tables, labels).save_figures(folder)
    return LabelledTables("reweight", tables, labels)


def stored_section(folder: PathLike) -> Section:
    """The report's section on stored reweighting."""
    return reweighting_section(*read_tables(Path(folder), "reweight"))
