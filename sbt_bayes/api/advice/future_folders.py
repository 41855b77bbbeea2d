"""Data folders of the future: a copy of the real folder, with a replicate's years added."""

import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.core.errors import InputError
from sbt_bayes.evaluation.assessment.future_inputs import future_inputs, year_sampled
from sbt_bayes.evaluation.assessment.refitting import Assessor
from sbt_bayes.procedures.monitoring import Monitoring

_LABEL = "The data from {} on are simulated. They say nothing about the real stock.\n"


def write_future_folder(real: Path, assessor: Assessor, data: Monitoring, out: Path) -> None:
    """Write the folder that ``condition`` would be given on the day of ``data``.

    The real folder's tables must be plain CSV files in CCSBT's layout, which end with the fit.
    """
    inputs = future_inputs(assessor.inputs, assessor.settings.all_fleets, data)
    spellings = {
        spec.group: {column.name: column.spellings for column in spec.columns}
        for kind in built_in_kinds()
        for spec in kind.tables(assessor.settings)
    }
    out.mkdir(parents=True)
    (out / "SIMULATED.txt").write_text(_LABEL.format(data.first_year), encoding="ascii")
    for name, node in inputs.children.items():
        path, table = real / node.attrs["file"], node.to_dataset()
        if not path.is_file() or path.suffix != ".csv":
            raise InputError(f"{path}: there is no such CSV file. Mend designs.data, or remove it.")
        shutil.copyfile(path, out / path.name)
        fitted = assessor.inputs[name].to_dataset()
        if "year" in table.dims:
            rows = _by_year(table.sel(year=slice(data.first_year, None)))
            is_late = int(fitted["year"].max()) >= data.first_year
        elif "row" in table.dims:
            is_late = bool((year_sampled(name, fitted) >= data.first_year).any())
            added = table.isel(row=(table["row"] > fitted["row"].max()).values)
            rows = _by_row(added)
        else:
            continue
        if len(rows):
            if is_late:
                raise InputError(
                    f"{path}: has data from {data.first_year} on, which simulated years would "
                    "repeat. Fit a folder that ends with the fit, or remove designs.data."
                )
            _append(out / path.name, rows, spellings.get(name, {}))
    for path in real.glob("sd_length.csv"):
        shutil.copyfile(path, out / path.name)


def _by_year(table: xr.Dataset) -> pd.DataFrame:
    """A row for each year and season, with a column for each fishery, age or series."""
    arrays = {name: array for name, array in table.data_vars.items() if "year" in array.dims}
    first = next(iter(arrays.values()))
    if first.ndim == 1:
        return table[list(arrays)].to_dataframe().reset_index()
    return first.to_series().unstack().reset_index()


def _by_row(table: xr.Dataset) -> pd.DataFrame:
    columns = {name: array.values for name, array in table.data_vars.items() if array.ndim == 1}
    for array in (array for array in table.data_vars.values() if array.ndim == 2):
        columns |= dict(zip(array[array.dims[1]].values, array.values.T, strict=True))
    return pd.DataFrame(columns)


def _append(path: Path, rows: pd.DataFrame, spellings: Mapping[str, Sequence[str]]) -> None:
    """Add rows under a file's own headings. A column that the model does not read stays empty."""
    text = path.read_text(encoding="utf-8-sig", errors="replace").rstrip()
    names = {
        _plain(spelling): name
        for name in rows.columns
        for spelling in (name, *spellings.get(name, ()))
    }
    found = [names.get(_plain(heading)) for heading in text.partition("\n")[0].split(",")]
    if not {"year", "cohort", "older"} & set(found):
        raise InputError(
            f"{path.name}: simulated rows can be added only under one line of CCSBT's headings, "
            "with commas between them. Save it so, or remove designs.data."
        )
    table = pd.DataFrame(
        {n: np.nan if x is None else rows[x] for n, x in enumerate(found)}, rows.index
    )
    lines = table.to_csv(header=False, index=False, float_format="%.12g", lineterminator="\n")
    path.write_text(f"{text}\n{lines}", encoding="utf-8")


def _plain(heading: object) -> str:
    return re.sub(r"[\W_]", "", str(heading)).lower()
