"""Stored fits. Opening one does not import PyMC."""

from pathlib import Path

import xarray as xr

from sbt_bayes.api.config import PathLike
from sbt_bayes.conditioning.stored import data_hash
from sbt_bayes.io.formats import read_tree
from sbt_bayes.io.results import damaged, open_result


def load_fit(folder: PathLike) -> xr.DataTree:
    """Open the fit that ``condition`` or ``grid`` wrote to a folder."""
    open_result(Path(folder), "condition", "grid")
    path = Path(folder) / "posterior.nc"
    fit = read_tree(path)
    if data_hash(fit.children["inputs"]) != fit.attrs["data_hash"]:
        raise damaged(path, "its data are not those that were fitted")
    return fit
