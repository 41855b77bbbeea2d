"""Observed against predicted: posterior predictive checks and composition residuals."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.history import count_draws
from sbt_bayes.conditioning.likelihoods import Likelihood
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.stored import each_draw, flattened
from sbt_bayes.core.arrays import Floats


@dataclass(frozen=True)
class Predictive:
    """The fit to the data, over some draws."""

    fits: pd.DataFrame
    """Indices, tags and genetic data by year: observed, expected and the 95% predictive range."""
    compositions: pd.DataFrame
    """Each bin of each sample: observed, expected and the Pearson residual."""
    checks: pd.DataFrame
    """By kind: the share of draws whose replicate has a larger deviance than the data."""
    log_likelihood: pd.DataFrame
    """A row for each draw, and a column for each kind and observation."""


def predictive(fit: xr.DataTree, most: int, seed: int) -> Predictive:
    """Check evenly spaced draws. Of a grid's variants, only the heaviest cell's is checked."""
    numbers = np.arange(count_draws(fit))
    if "variants" in fit:
        numbers = numbers[flattened(fit["posterior"])["variant"] == fit["cases/variant"].data[0]]
    numbers = numbers[np.unique(np.linspace(0, len(numbers) - 1, most).astype(int))]
    random = np.random.default_rng(seed)
    kept: dict[str, Any] = defaultdict(lambda: defaultdict(list))
    for problem, predicted in each_draw(fit, list(numbers)):
        for kind in problem.observed:
            law, own = Likelihood(kind, predicted), kept[kind]
            replicate = law.replicate(random)
            own["log_density"].append(law.log_density())
            own["larger"].append(
                law.discrepancies(replicate).sum() > law.discrepancies(law.observed).sum()
            )
            own["expected"].append(law.expected)
            if not kind.endswith("compositions"):
                own["replicate"].append(replicate)
    fits, compositions, checks, pointwise = [], [], [], {}
    for kind, own in kept.items():
        labels = problem.coords[problem.observed[kind][0]]
        pointwise[kind] = pd.DataFrame(np.array(own["log_density"]), columns=list(map(str, labels)))
        checks.append((kind, len(labels), len(numbers), np.mean(own["larger"])))
        if kind.endswith("compositions"):
            compositions.append(_residuals(problem, kind, np.mean(own["expected"], axis=0)))
        else:
            fits.append(
                _by_year(problem, kind, np.array(own["expected"]), np.array(own["replicate"]))
            )
    return Predictive(
        _joined(fits, "kind year observed expected lower upper"),
        _joined(compositions, "kind fleet year size bin observed expected residual"),
        pd.DataFrame(checks, columns=["kind", "observations", "draws", "p_value"]),
        pd.concat(pointwise, axis=1) if pointwise else pd.DataFrame(),
    )


def effective_sample_sizes(compositions: pd.DataFrame) -> pd.DataFrame:
    """By fleet: the mean N given, and the McAllister-Ianelli and Francis estimates of it."""
    rows = []
    for (kind, fleet), table in compositions.groupby(["kind", "fleet"], sort=False):
        seen, expected = (
            table.pivot(index="year", columns="bin", values=name).fillna(0)
            for name in ("observed", "expected")
        )
        size, bins = table.groupby("year")["size"].first(), seen.columns.to_numpy(float)
        implied = (expected * (1 - expected)).sum(axis=1) / ((seen - expected) ** 2).sum(axis=1)
        mean = expected @ bins
        standardised = (seen @ bins - mean) / np.sqrt((expected @ bins**2 - mean**2) / size)
        harmonic, francis = 1 / (1 / implied).mean(), size.mean() / standardised.var()
        rows.append((kind, fleet, len(size), size.mean(), harmonic, francis))
    names = "kind", "fleet", "samples", "given", "mcallister_ianelli", "francis"
    return pd.DataFrame(rows, columns=names)


def _joined(tables: list[pd.DataFrame], columns: str) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns.split())


def _by_year(problem: Problem, kind: str, expected: Floats, replicate: Floats) -> pd.DataFrame:
    """Counts are added up by the year that starts their label: most single rows are zero."""
    observed = problem.arrays[f"{kind}_observed"]
    if kind == "tags":
        observed, expected, replicate = observed**2, expected**2, np.maximum(replicate, 0) ** 2
    labels = problem.coords[problem.observed[kind][0]]
    year = np.array([int(str(label).split()[0]) for label in labels])
    member = (year[:, None] == np.unique(year)).astype(float)
    lower, upper = np.quantile(replicate @ member, [0.025, 0.975], axis=0)
    middle = np.median(expected @ member, axis=0)
    columns = {"observed": observed @ member, "expected": middle, "lower": lower, "upper": upper}
    return pd.DataFrame({"kind": kind, "year": np.unique(year), **columns})


def _residuals(problem: Problem, kind: str, expected: Floats) -> pd.DataFrame:
    rows, bins = (np.asarray(problem.coords[dim]) for dim in problem.observed[kind])
    row, column = np.nonzero(expected > 0)
    fleet, year = np.array([label.split() for label in rows])[row].T
    seen, size = (
        problem.arrays[f"{kind}_observed"][row, column],
        problem.arrays[f"{kind}_size"][row],
    )
    mean = expected[row, column]
    return pd.DataFrame(
        {
            "kind": kind,
            "fleet": fleet,
            "year": year.astype(int),
            "size": size,
            "bin": bins[column],
            "observed": seen,
            "expected": mean,
            "residual": (seen - mean) / np.sqrt(np.maximum(mean * (1 - mean), 1e-300) / size),
        }
    )
