"""Several models side by side: their indices, cross-validation by blocks, and retrospectives."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from cpue import geography
from cpue.columns import CELL
from cpue.formulas.equations import PRINTED_CONSTANT
from cpue.index.analysis import Analysis, analyse, fit_model
from cpue.index.extrapolation import wild_predictions
from cpue.index.series import index_table
from cpue.log import DataError, Log, Progress
from cpue.method import Method


def model_tables(
    records: pd.DataFrame, main: Analysis, log: Log, progress: Progress
) -> dict[str, pd.DataFrame]:
    """``models``, ``model_indices`` and, unless it is turned off, ``retrospective``."""
    method = main.method
    rows, indices, peels, held_out = [], [], [], {}
    for name, compared in {method.name: method, **method.rivals()}.items():
        progress(f"Comparing models: {name}.")
        failures: list[str] = []
        with _naming(f"the model '{name}'"):
            analysis = main if compared is method else analyse(records, compared, Log())
            index = index_table(analysis.surface, analysis.selection.cells, compared)
            held_out[name] = cross_validated(analysis, failures) if method.folds else None
            peeled = retrospective(records, analysis, failures)
        if not analysis.converged:
            failures.insert(0, "on all the data")
        if failures:
            log.not_converged(f"for the model '{name}': {'; '.join(failures)}.")
        if analysis is not main and (warning := wild_predictions(analysis.surface)):
            log.warnings.append(f"In the model '{name}': {warning}")
        indices.append(index[["year", "index", "lower", "upper"]].assign(model=name))
        peels.append(peeled.assign(model=name))
        ends = peeled[peeled["year"] == peeled["last_year"]]["change"].iloc[1:]
        described = {"converged": not failures, "last_index": index["index"].iloc[-1]}
        rows.append({"model": name, **_size(analysis), **described, "mohns_rho": ends.mean()})
    models = pd.DataFrame(rows)
    if method.folds:
        models = models.join(_scores(pd.DataFrame(held_out), main.selection.cells, log), on="model")
    tables = {"models": models, "model_indices": pd.concat(indices, ignore_index=True)}
    if method.retrospective_years:
        tables["retrospective"] = pd.concat(peels, ignore_index=True)
    return tables


def folds_of(data: pd.DataFrame, method: Method) -> pd.Series:
    """Blocks of longitude and years, dealt so that neighbours are in different folds."""
    space = geography.unbroken_longitude(data["lon5"]) // method.block_degrees
    return (space + data["year"] // method.block_years) % method.folds


def cross_validated(analysis: Analysis, failures: list[str]) -> pd.Series:
    """Each cell's CPUE as predicted without its fold, or NaN where it cannot be."""
    method, data = analysis.method, analysis.surface.model.data
    folds, predicted = folds_of(data, method).to_numpy(), np.full(len(data), np.nan)
    if len(np.unique(folds)) < 2:
        raise DataError("all the data are in one fold. Lower block_degrees or block_years.")
    for fold in np.unique(folds):
        rest = data[folds != fold]
        if method.fitted_family != "lognormal":
            rest = rest[rest.groupby("year")["sbt"].transform("sum") > 0]
        with _naming(f"without fold {fold + 1}"):
            model = fit_model(rest, method)
            found = model.predict(data[folds == fold], method.empty_strata)
        predicted[folds == fold] = np.where(found.known, np.maximum(found.density, 0), np.nan)
        failures += [f"without fold {fold + 1}"] * (not model.converged)
    totals = data[[*CELL, "hooks"]].assign(fish=predicted * data["hooks"], gaps=np.isnan(predicted))
    cells = totals.groupby(CELL, observed=True).sum()
    return (cells["fish"] / cells["hooks"]).where(cells["gaps"] == 0)


def retrospective(records: pd.DataFrame, analysis: Analysis, failures: list[str]) -> pd.DataFrame:
    """The index as it would have been in earlier years, on the scale of today's."""
    full, parts = analysis.index, []
    # Three years are the fewest that show a change of shape.
    earlier = full.index[2:-1][::-1][: analysis.method.retrospective_years]
    for last in (full.index[-1], *earlier):
        peeled = analysis
        if last != full.index[-1]:
            with _naming(f"with data to {last}"):
                peeled = analyse(records[records["year"] <= last], analysis.method, Log())
            failures += [f"with data to {last}"] * (not peeled.converged)
        index, today = peeled.index.align(full, join="inner")
        index = index * today.mean() / index.mean()
        part = pd.DataFrame({"last_year": last, "index": index, "change": index / today - 1})
        parts.append(part.rename_axis("year").reset_index())
    return pd.concat(parts, ignore_index=True)


def _size(analysis: Analysis) -> dict[str, str | float]:
    model = analysis.surface.model
    responses = {
        "lognormal": f"log(CPUE + {model.constant:.3g})",
        "delta-lognormal": "two parts",
        "negative-binomial": "catch",
    }
    sizes = {"observations": len(analysis.data), "coefficients": model.rank, "aic": model.aic}
    return {"response": responses.get(model.family, "CPUE"), **sizes, "family": model.family}


def _scores(predicted: pd.DataFrame, cells: pd.DataFrame, log: Log) -> pd.DataFrame:
    totals = cells.groupby(CELL, observed=True)[["sbt", "hooks"]].sum()
    observed = 1000 * totals["sbt"] / totals["hooks"]
    predicted = predicted.reindex(observed.index).dropna()
    log.notes.append(
        f"Cross-validation scores the {len(predicted):,} of {len(observed):,} cells that every "
        "model could predict without their block."
    )
    observed = observed[predicted.index]
    errors = predicted.sub(observed, axis=0)
    logs = np.log((predicted + PRINTED_CONSTANT).div(observed + PRINTED_CONSTANT, axis=0))
    return pd.DataFrame(
        {"cv_rmse": np.sqrt((errors**2).mean()), "cv_rmse_log": np.sqrt((logs**2).mean())}
    )


@contextmanager
def _naming(part: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{part}: {error}") from None
