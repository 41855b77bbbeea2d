"""A fitted model's coefficients, terms and curves, as tables and as text."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from cpue.models.part import Part
from cpue.models.smooths import RandomEffect, Smooth

_CURVE_POINTS, _Z95 = 60, 1.959964


def model_tables(parts: list[Part]) -> dict[str, pd.DataFrame]:
    """``parameters`` and, where the model has such terms, ``terms`` and ``smooths``."""
    tables = {"parameters": pd.concat(map(_parameters, parts), ignore_index=True)}
    if len(parts) > 1 or parts[0].name == "positive" or len(parts[0].penalties):
        tables["terms"] = pd.concat(map(_terms, parts), ignore_index=True)
    if curves := [curve for part in parts for curve in _curves(part)]:
        tables["smooths"] = pd.concat(curves, ignore_index=True)
    return tables


def shape_parameters(parts: list[Part]) -> dict[str, float]:
    """The distribution's estimated shape, and the standard deviation of each random effect."""
    found: dict[str, float] = {}
    for part in parts:
        found |= asdict(part.distribution) if part.distribution else {}
        where = " in the binomial part" if part.name == "presence" else ""
        for term in (term for term in part.terms if isinstance(term, RandomEffect)):
            precision = part.fit.penalty[part.places[term.name][0]]
            found[f"SD of {term.name}{where}"] = float(precision**-0.5)
    return found


def summary_text(family: str, aic: float, parts: list[Part]) -> str:
    """The fit in words, with each part's terms."""
    shape = shape_parameters(parts)
    if not parts[-1].distribution:
        shape["variance of log CPUE"] = parts[-1].fit.scale
    figures = "".join(f"; {name} {value:.4g}" for name, value in shape.items())
    lines = [f"A {family} model. AIC {aic:.1f}{figures}."]
    for part in parts:
        state = "" if part.fit.converged else " The fit has not converged."
        lines += [
            f"\nThe {part.name} part: {len(part.response):,} records, deviance "
            f"{part.fit.deviance:.1f}.{state}\n{part.formula.text}\n",
            _terms(part).drop(columns="part").round(1).to_string(index=False),
        ]
    return "\n".join(lines)


def _parameters(part: Part) -> pd.DataFrame:
    """The coefficients of linear terms and random effects. A smooth's mean nothing singly."""
    table = pd.DataFrame(
        {
            "term": [name for term in part.terms for name in term.coefficient_names],
            "estimate": part.fit.coefficients,
            "standard_error": np.sqrt(np.diag(part.fit.covariance)),
            "part": part.name,
        }
    )
    shown = part.kept.copy()
    for term in (term for term in part.terms if isinstance(term, Smooth)):
        shown[part.places[term.name]] = False
    return table[shown]


def _terms(part: Part) -> pd.DataFrame:
    """Each term's coefficients and effective degrees of freedom."""
    rows = [
        (part.name, name, part.kept[place].sum(), part.fit.edf[place].sum())
        for name, place in part.places.items()
    ]
    return pd.DataFrame(rows, columns=["part", "term", "coefficients", "edf"])


def _curves(part: Part) -> list[pd.DataFrame]:
    """Each smooth of one column, on the scale of the link, with its 95% interval."""
    curves = []
    for smooth in (x for x in part.terms if isinstance(x, Smooth) and len(x.term.columns) == 1):
        (column,), by, place = smooth.term.columns, smooth.term.by, part.places[smooth.name]
        values = np.linspace(part.data[column].min(), part.data[column].max(), _CURVE_POINTS)
        for level in smooth.by_levels or [1.0]:
            rows = smooth.rows(pd.DataFrame({column: values} | ({by: level} if by else {})))[0]
            effect = rows @ part.fit.coefficients[place]
            variance = ((rows @ part.fit.covariance[np.ix_(place, place)]) * rows).sum(axis=1)
            error = _Z95 * np.sqrt(variance)
            label = f"{column}, {by} = {level}" if by else column
            named = {"part": part.name, "column": label, "value": values}
            bounds = {"effect": effect, "lower": effect - error, "upper": effect + error}
            curves.append(pd.DataFrame(named | bounds))
    return curves
