"""Running the population from CCSBT's own parameters."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.frames import takes_frames
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.replay import replay_dataset, replayed_stock
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.tables import read_table


@takes_frames
def replay(data: PathLike, parameters: PathLike, *, config: Config = None) -> xr.Dataset:
    """Run our population from a table of parameters, to check its dynamics against CCSBT's.

    Args:
        data: A folder in CCSBT's layout, for its catch and growth.
        parameters: A table of ``parameter``, ``fleet``, ``year``, ``age`` and ``value``. It has
            ``R0``, ``steepness``, ``psi``, ``sigma_R``, the parameters of M, each
            ``recruitment_deviation``, and each fishery's ``log_selectivity``.
        config: A settings file or mapping. Its ``[condition]`` gives the overcatch and the like.

    Returns:
        The quantities of a fit's ``status`` by year, with ``numbers`` and ``harvest_rate_at_age``.

    Raises:
        InputError: If a parameter is unknown, missing or given twice.
    """
    return replay_dataset(read_replay(data, parameters, config))


def read_replay(data: PathLike, parameters: PathLike, config: Config = None) -> Stock:
    """The stock of :func:`replay`."""
    settings, inputs, _ = read_inputs(data, config, model="2026")
    names, options = (
        ["parameter", "fleet", "year", "age", "value"],
        load_settings(config, "read", ReadOptions),
    )
    table = read_table(Path(parameters), names, options)
    columns = [*map(table.text, names[:2]), *(table.numbers(n, blank=np.nan) for n in names[2:4])]
    frame = pd.DataFrame(
        dict(zip(names, [*columns, table.numbers("value")], strict=True)), table.rows
    )
    return replayed_stock(inputs, frame, settings, str(parameters))
