"""Stored fits. Opening one does not import PyMC."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sbt_bayes.api.config import PathLike
from sbt_bayes.conditioning.diagnostics.verdicts import Labels
from sbt_bayes.conditioning.results.at_age import at_age
from sbt_bayes.conditioning.results.history import count_draws
from sbt_bayes.conditioning.results.stored import data_hash
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.stored.formats import read_csv, read_json, read_tree, write_csv, write_json
from sbt_bayes.io.stored.results import damaged, open_result

Fit = PathLike | xr.DataTree


class LabelledTables(dict[str, pd.DataFrame]):
    """A command's tables by name, with what must be said wherever they are shown."""

    def __init__(self, kind: str, tables: Mapping[str, pd.DataFrame], labels: Labels) -> None:
        super().__init__(tables)
        self.kind, self.labels = kind, labels


def load_fit(folder: PathLike) -> xr.DataTree:
    """Open a stored fit. This never runs an extension that the fit names.

    Args:
        folder: The ``out`` of :func:`condition` or :func:`grid`.

    Returns:
        The fit, as those functions return it.

    Raises:
        InputError: If the folder holds no fit, or one that is damaged or of a later format.
    """
    open_result(Path(folder), "condition", "grid")
    path = Path(folder) / "posterior.nc"
    fit = read_tree(path)
    if data_hash(fit.children["inputs"]) != fit.attrs["data_hash"]:
        raise damaged(path, "its data are not those that were fitted")
    return fit


def as_fit(fit: Fit) -> xr.DataTree:
    """A fit, from itself or from its folder."""
    tree = fit if isinstance(fit, xr.DataTree) else load_fit(fit)
    if not {"posterior", "inputs", "observed_data"} <= set(tree.children):
        raise InputError("This is not a fit. Give what 'condition' or 'grid' returned, or wrote.")
    return tree


def to_arviz(fit: Fit, data: Sequence[str] | str | None = None) -> Any:
    """A fit in the form that the installed ArviZ takes, for ``summary``, ``loo`` and ``compare``.

    Args:
        fit: A fit, or its folder.
        data: The data sets whose pointwise log likelihood to include, such as ``"cpue"``. By
            default all. Fits can be compared only on data that they share.

    Returns:
        An ``InferenceData`` under ArviZ 0.23, and a ``DataTree`` under ArviZ 1.

    Raises:
        InputError: If the fit has no data of a given name.
    """
    from sbt_bayes.conditioning.diagnostics.comparison import arviz_form

    return arviz_form(as_fit(fit), [data] if isinstance(data, str) else data)


def stock_at_age(fit: Fit, draws: Sequence[int] | None = None) -> xr.Dataset:
    """Numbers, harvest rate and selectivity in a fit's draws.

    Args:
        fit: A fit, or its folder.
        draws: The draws' numbers, counted from 0 through the chains. By default all, at about
            0.5 MB each.

    Returns:
        Start-of-year ``numbers`` by ``draw``, ``year`` and ``age``; and ``harvest_rate`` and
        ``selectivity``, which peaks at 1, by ``fishery`` too. ``fleet_selectivity`` is by
        ``fleet``, which adds the indices to the fisheries.

    Raises:
        InputError: If the fit has no such draw.
    """
    tree = as_fit(fit)
    count = count_draws(tree)
    chosen = range(count) if draws is None else draws
    if not len(chosen) or not 0 <= min(chosen) <= max(chosen) < count:
        raise InputError(f"The fit has the draws 0 to {count - 1}. Give some of those.")
    return at_age(tree, chosen)


def write_tables(
    folder: Path, kind: str, tables: Mapping[str, pd.DataFrame], labels: Labels
) -> None:
    """Write tables that were made from fits, and what must be said of them."""
    write_json(asdict(labels), folder / f"{kind}.json")
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")


def read_tables(folder: Path, kind: str) -> tuple[dict[str, pd.DataFrame], Labels]:
    """Read back what :func:`write_tables` wrote."""
    files = [name for name in open_result(folder, kind)["files"] if name.endswith(".csv")]
    about = read_json(folder / f"{kind}.json")
    labels = Labels(
        about["simulated"], about["converged"], about["warnings"], about.get("output", "")
    )
    return {name.removesuffix(".csv"): read_csv(folder / name) for name in files}, labels
