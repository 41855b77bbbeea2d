"""A grid of fits to a data folder."""

from pathlib import Path

import xarray as xr

from sbt_bayes.api.assessment.condition import refuse_other_fit, stored_section, write_fit
from sbt_bayes.api.assessment.inputs import Extend, load_extensions, read_cpue, read_inputs
from sbt_bayes.api.config import Config, PathLike, config_path, load_settings, read_config
from sbt_bayes.api.output import writes
from sbt_bayes.api.resuming import resumable
from sbt_bayes.conditioning.grid import Grid, fit_grid
from sbt_bayes.conditioning.model.presets import REFERENCE_SET
from sbt_bayes.conditioning.results.stored import data_hash
from sbt_bayes.conditioning.settings import GridSettings
from sbt_bayes.core.account import Account
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.settings import validate
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.stored.results import file_hash

__all__ = ["grid", "stored_section"]


@writes("grid")
def grid(
    data: PathLike,
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    model: str | None = None,
    last_year: int | None = None,
    cpue: PathLike | None = None,
    extend: Extend = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.DataTree:
    """Fit every cell of a grid, and return a weighted ensemble of them.

    Under the model ``"2026"`` the default is CCSBT's reference set: nine cells, each sampled by
    NUTS. Under the others it is the modes of the 2023 grid.

    Args:
        data: A folder in CCSBT's layout.
        out: Folder for the fit and ``cells.csv``. Finished work is kept there, so an interrupted
            grid continues.
        config: A settings file or mapping. ``[condition]`` gives the model, and ``[grid]`` the
            axes.
        seed: Seed of the random numbers.
        model: As in :func:`condition`.
        last_year: Later data are set aside.
        cpue: A table of year and CPUE, or an ``index.csv``, in place of the folder's.
        extend: As in :func:`condition`.
        workers: Local workers. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on.

    Returns:
        A fit like any other, with a ``cells`` group as well.

    Raises:
        InputError: If a file, a setting or an axis is at fault, or a cell reaches no mode.
    """
    extensions, flags = (
        load_extensions(config, extend),
        {"seed": seed, "model": model, "last_year": last_year},
    )
    base, inputs, files = read_inputs(data, config, cpue, extensions.kinds, **flags)
    source, tables = read_config(config)
    defaults = REFERENCE_SET if base.model == "2026" else {}
    settings = validate(GridSettings, defaults | tables.get("grid", {}), source, "grid")
    refuse_other_fit(out, "condition")
    names = [name for axis in settings.axes if axis.setting == "cpue_file" for name in axis.values]
    paths = {name: config_path(config, str(name)) for name in names}
    options = load_settings(config, "read", ReadOptions)
    indices = {name: read_cpue(path, options) for name, path in paths.items()}
    for index in indices.values():
        Account.kept_in(index.attrs).keep_in(inputs.attrs)
    record = {"condition": base.model_dump(), "grid": settings.model_dump()}
    cells = Grid(inputs, base, settings.axes, indices, extensions)
    identity = record["condition"], record["grid"]["axes"], list(map(file_hash, paths.values()))
    with resumable(
        Executor(workers, scheduler),
        out,
        identity,
        data_hash(inputs),
        cells.problem(cells.middle).digest,
    ) as executor:
        fit = fit_grid(cells, settings, executor)
        if out is not None:
            table = fit["cells"].to_dataset().to_dataframe().reset_index()
            write_fit(fit, Path(out), "grid", record, [*files, *paths.values()], cells=table)
    return fit
