"""A grid of fits to a data folder."""

from pathlib import Path

import xarray as xr

from sbt_bayes.api.condition import (
    read_inputs,
    refuse_other_fit,
    resumable,
    stored_section,
    write_fit,
)
from sbt_bayes.api.config import Config, PathLike, config_path, load_settings
from sbt_bayes.conditioning.grid import Grid, fit_grid
from sbt_bayes.conditioning.settings import GridSettings
from sbt_bayes.conditioning.stored import data_hash
from sbt_bayes.io.ccsbt_observations import read_cpue
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.results import file_hash

__all__ = ["grid", "stored_section"]


def grid(
    data: PathLike,
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    model: str | None = None,
    last_year: int | None = None,
    cpue: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.DataTree:
    """Fit the mode of every cell of a grid, and return a weighted ensemble of them.

    The arguments are those of :func:`condition`, and the ``[grid]`` table gives the axes. The
    result is a fit like any other, with a ``cells`` group as well. Finished cells are kept in
    ``out``, so an interrupted grid continues.
    """
    settings = load_settings(config, "grid", GridSettings)
    base, inputs, files = read_inputs(
        data, config, cpue, seed=seed, model=model, last_year=last_year
    )
    refuse_other_fit(out, "condition")
    names = [name for axis in settings.axes if axis.setting == "cpue_file" for name in axis.values]
    paths = {name: config_path(config, str(name)) for name in names}
    options = load_settings(config, "read", ReadOptions)
    indices = {name: read_cpue(path, options) for name, path in paths.items()}
    record = {"condition": base.model_dump(), "grid": settings.model_dump()}
    identity = record["condition"], record["grid"]["axes"], list(map(file_hash, paths.values()))
    with resumable(out, workers, scheduler, identity, data_hash(inputs)) as executor:
        fit = fit_grid(Grid(inputs, base, settings.axes, indices), settings, executor)
        if out is not None:
            cells = fit["cells"].to_dataset().to_dataframe().reset_index()
            write_fit(fit, Path(out), "grid", record, [*files, *paths.values()], cells=cells)
    return fit
