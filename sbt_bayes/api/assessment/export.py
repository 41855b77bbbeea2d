"""A fit's arrays at age, for R and for spreadsheets."""

from pathlib import Path

import numpy as np
import xarray as xr

from sbt_bayes.api.assessment.fits import Fit, as_fit
from sbt_bayes.api.config import PathLike
from sbt_bayes.api.output import writes
from sbt_bayes.conditioning.diagnostics.verdicts import fit_warnings, has_converged
from sbt_bayes.conditioning.results.at_age import at_age_summary
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.stored.formats import write_csv, write_json
from sbt_bayes.io.stored.results import write_result

_MOST_DRAWS = 1000
_MEANINGS = {
    "numbers": ("Fish at the start of the year", "fish"),
    "harvest_rate": ("Share of the fish in its season that a fleet takes", "1"),
    "selectivity": ("Selectivity, which peaks at 1 in each year", "1"),
}


@writes("export")
def export(fit: Fit, *, format: str = "netcdf", out: PathLike | None = None) -> xr.Dataset:
    """A fit's numbers, harvest rate and selectivity at age: at the mode, and with 95% intervals.

    Args:
        fit: A fit, or its folder.
        format: ``"netcdf"`` writes ``at_age.nc``, a classic file with no groups, for R's ``ncdf4``.
            ``"csv"`` writes a long table of each quantity.
        out: Folder for the files. By default nothing is written.

    Returns:
        ``numbers`` by ``statistic``, ``year`` and ``age``; and ``harvest_rate`` and ``selectivity``
        by ``fleet`` too. The statistics are ``mode``, and the ``median``, ``lower`` and ``upper``
        of up to 1,000 evenly spaced draws. :func:`stock_at_age` gives the draws themselves.

    Raises:
        InputError: If the folder holds no fit, or the format is neither of those.
    """
    if format not in ("netcdf", "csv"):
        raise InputError(f"There is no format '{format}'. Give netcdf or csv.")
    tree = as_fit(fit)
    stock = at_age_summary(tree, _MOST_DRAWS).assign_attrs(
        simulated=int(tree.attrs["simulated"]),
        converged=int(has_converged(tree)),
        warnings="\n".join(fit_warnings(tree)),
    )
    for name, (meaning, units) in _MEANINGS.items():
        stock[name].attrs = {"long_name": meaning, "units": units}
    if out is not None:
        inputs = [] if isinstance(fit, xr.DataTree) else [Path(fit) / "posterior.nc"]
        with write_result(
            Path(out), "export", settings={"format": format}, inputs=inputs
        ) as folder:
            write_json(stock.attrs, folder / "export.json")
            if format == "netcdf":
                _with_numbered_labels(stock).to_netcdf(folder / "at_age.nc", engine="scipy")
            else:
                for name in _MEANINGS:
                    by_statistic = stock[name].to_dataset("statistic")
                    write_csv(by_statistic.to_dataframe().reset_index(), folder / f"{name}.csv")
    return stock


def _with_numbered_labels(stock: xr.Dataset) -> xr.Dataset:
    """Numbered coordinates, as ``ncdf4`` expects. The names go in ``fleet_name`` and so on."""
    for dim in ("fleet", "statistic"):
        names = stock[dim].values.astype(object)
        stock = stock.assign({f"{dim}_name": (dim, names)})
        stock = stock.assign_coords({dim: np.arange(1, len(names) + 1)})
    return stock
