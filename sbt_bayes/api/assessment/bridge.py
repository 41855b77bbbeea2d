"""Bridging from one assessment to the next."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from sbt_bayes.api.assessment.fits import LabelledTables, read_tables, write_tables
from sbt_bayes.api.assessment.inputs import Extend, load_extensions, read_for
from sbt_bayes.api.config import Config, PathLike, load_settings, read_config
from sbt_bayes.api.output import writes
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.conditioning.updating.bridge import build_bridge
from sbt_bayes.conditioning.updating.changes import Assessment
from sbt_bayes.io.stored.results import write_result
from sbt_bayes.report.assessment.updating import bridge_section

if TYPE_CHECKING:
    from sbt_bayes.report.parts import Section


@writes("bridge")
def bridge(
    old: PathLike,
    new: PathLike,
    *,
    out: PathLike | None = None,
    config: Config = None,
    old_config: Config = None,
    model: str | None = None,
    old_model: str | None = None,
    last_year: int | None = None,
    old_last_year: int | None = None,
    extend: Extend = None,
) -> dict[str, pd.DataFrame]:
    """Go from an old assessment to a new one, a change at a time, and find the mode after each.

    The settings change first. Then come the revisions of each table's old years, the new catch,
    and each table's new years.

    Args:
        old: The old data folder, or a mapping of its tables as DataFrames.
        new: The new one. It can be the same, if only the settings or the last year differ.
        out: Folder for ``bridge.csv``, ``steps.csv`` and the figure.
        config: A settings file or mapping. Its ``[condition]`` and ``[read]`` tables are used.
        old_config: The old assessment's settings, if they are not those.
        model: As in :func:`condition`.
        old_model: The old assessment's preset. By default that of ``old_config``, or ``model``.
        last_year: Later data of the new assessment are set aside.
        old_last_year: Likewise for the old one.
        extend: As in :func:`condition`, for both.

    Returns:
        ``bridge`` has the rows of ``mode.csv`` for each step, from ``old`` to ``new``. ``steps``
        has a row for each, with its status in the last year that all of them have.

    Raises:
        InputError: If either assessment's files or settings are at fault.
    """
    files: dict[Path, None] = {}

    def assessment(
        data: PathLike, source: Config, preset: str | None, last: int | None
    ) -> Assessment:
        settings = load_settings(
            source, "condition", ConditionSettings, model=preset, last_year=last
        )
        extensions = load_extensions(source, extend)
        # Each side keeps its own CPUE file, whose path starts at its own settings file.
        cpue_file = settings.model_dump(include={"cpue_file"})

        def read(changed: ConditionSettings) -> tuple[ConditionSettings, xr.DataTree]:
            with_its_cpue = changed.model_copy(update=cpue_file)
            as_read, inputs, paths = read_for(with_its_cpue, data, source, None, extensions.kinds)
            files.update(dict.fromkeys(paths))
            return as_read, inputs

        return Assessment(settings, extensions, read)

    if old_config is None:
        old_config, old_model = config, old_model or model
    elif old_model is None and "model" not in read_config(old_config)[1].get("condition", {}):
        old_model = model
    before = assessment(old, old_config, old_model, old_last_year)
    after = assessment(new, config, model, last_year)
    tables, labels = build_bridge(before, after)
    if out is not None:
        record = {"old": before.settings.model_dump(), "new": after.settings.model_dump()}
        with write_result(Path(out), "bridge", settings=record, inputs=files) as folder:
            write_tables(folder, "bridge", tables, labels)
            bridge_section(tables, labels).save_figures(folder)
    return LabelledTables("bridge", tables, labels)


def stored_section(folder: PathLike) -> "Section":
    """The report's section on a stored bridge."""
    return bridge_section(*read_tables(Path(folder), "bridge"))
