"""The columns of a design: Patsy's for linear terms, and cubic splines for smooths."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.linalg import null_space, solve_triangular

from cpue.arrays import Bools, Floats
from cpue.formula import MATHS, Formula, SmoothTerm
from cpue.log import DataError
from cpue.variables import is_factor

MOST_COEFFICIENTS = 4000
MOST_ENTRIES = 80_000_000
_RANK_TOLERANCE = 1e-10


class LinearTerms:
    """A formula's terms other than its smooths, with the levels and knots of these data."""

    def __init__(self, formula: Formula, data: pd.DataFrame) -> None:
        self.columns = tuple({name: 0 for names in formula.term_columns for name in names})
        levels = {x: data[x].nunique() for x in self.columns if is_factor(data, x, [formula])}
        for names in formula.term_columns:
            check_size(1, math.prod(levels.get(name, 1) for name in set(names)))
        maths = {name: getattr(np, name) for name in MATHS}
        scope = maths | {"np": SimpleNamespace(**maths), "factor": patsy.builtins.C}
        with _plain_errors():
            (self._info,) = patsy.design_matrix_builders(
                [list(formula.terms)],
                lambda: iter([self._values(data)]),
                patsy.EvalEnvironment([scope]),
                NA_action="raise",
            )
        self.names: list[str] = self._info.column_names
        self.slices: dict[str, slice] = dict(self._info.term_name_slices)

    def rows(self, data: pd.DataFrame) -> tuple[Floats, Bools]:
        """The design's rows, and which have only levels that the fit saw. The others are zero."""
        check_size(len(data), len(self.names))
        values, known = self._values(data), np.ones(len(data), dtype=bool)
        rows = np.zeros((len(data), len(self.names)))
        with _plain_errors():
            for factor, info in self._info.factor_infos.items():
                if info.type == "categorical":
                    found = factor.eval(info.state, values)
                    found = found if isinstance(found, np.ndarray) else found.data
                    known &= pd.Index(found).isin(info.categories)
            if not self._info.factor_infos:
                rows[:] = 1
            elif known.any():
                kept = {name: column[known] for name, column in values.items()}
                rows[known] = patsy.build_design_matrices([self._info], kept, NA_action="raise")[0]
        if not np.isfinite(rows).all():
            name = self.names[int(np.isfinite(rows).all(axis=0).argmin())]
            raise DataError(f"the formula's term {name} is infinite for some records. Change it.")
        return rows, known

    def _values(self, data: pd.DataFrame) -> dict[str, Any]:
        return {name: np.asarray(data[name]) for name in self.columns}


class Margin:
    """A natural cubic spline of one column, with knots at quantiles of its distinct values.

    This is mgcv's basis "cr". It sums to zero over the records, and is turned so that the
    integral of its squared second derivative is a weighted sum of its squared coefficients.
    """

    def __init__(self, values: Floats, knots: int) -> None:
        from scipy.interpolate import CubicSpline

        distinct, counts = np.unique(values, return_counts=True)
        self.knots = np.quantile(distinct, np.linspace(0, 1, knots))
        self._spline = CubicSpline(self.knots, np.eye(knots), bc_type="natural")
        curvature, gaps = self._spline(self.knots, 2), np.diff(self.knots)[:, None]
        # The second derivative is linear between knots, so its square has this exact integral.
        mean, change = (curvature[1:] + curvature[:-1]) / 2, np.diff(curvature, axis=0)
        penalty = mean.T @ (gaps * mean) + change.T @ (gaps * change) / 12
        centred = null_space((counts @ self._spline(distinct))[None])
        self.penalty, turn = np.linalg.eigh(centred.T @ penalty @ centred)
        # A straight line has no curvature.
        self.penalty[0] = 0
        self._basis = centred @ turn

    def rows(self, values: Floats) -> Floats:
        """The basis at these values. Beyond the knots it is a straight line."""
        distinct, places = np.unique(values, return_inverse=True)
        inside = np.clip(distinct, self.knots[0], self.knots[-1])
        plain = self._spline(inside) + (distinct - inside)[:, None] * self._spline(inside, 1)
        return np.asarray((plain @ self._basis)[places])


class Smooth:
    """The product of one to three margins, with a penalty for each: mgcv's ``s`` and ``ti``."""

    def __init__(self, term: SmoothTerm, data: pd.DataFrame, knots: Sequence[int]) -> None:
        self.term, self.width = term, math.prod(k - 1 for k in knots)
        check_size(1, self.width)
        self.margins = [
            Margin(data[name].to_numpy(float), k)
            for name, k in zip(term.columns, knots, strict=True)
        ]
        grids = np.meshgrid(*(margin.penalty for margin in self.margins), indexing="ij")
        self.penalties = [grid.ravel() / grid.max() for grid in grids if grid.any()]

    def rows(self, data: pd.DataFrame) -> Floats:
        """The smooth's columns of the design."""
        check_size(len(data), self.width)
        pairs = zip(self.term.columns, self.margins, strict=True)
        return reduce(
            lambda left, right: (left[:, :, None] * right[:, None]).reshape(len(data), -1),
            (margin.rows(data[name].to_numpy(float)) for name, margin in pairs),
        )


def check_size(records: int, coefficients: int) -> None:
    """Refuse a design that would not fit in memory."""
    if coefficients > MOST_COEFFICIENTS:
        raise DataError(
            f"the formula needs over {MOST_COEFFICIENTS:,} coefficients. Look for a number of many "
            "values inside C(), or use fewer knots or interactions."
        )
    if records * coefficients > MOST_ENTRIES:
        raise DataError(
            f"{records:,} records by {coefficients:,} coefficients is past the limit of "
            f'{MOST_ENTRIES:,} for a formula. Use level = "cells", or fewer terms.'
        )


def independent_columns(gram: Floats) -> Bools:
    """Which columns add something to those before them, as R's ``lm`` chooses them."""
    kept, factor, rank = np.zeros(len(gram), dtype=bool), np.zeros_like(gram), 0
    for column in np.flatnonzero(np.diag(gram)):
        row = gram[kept, column]
        if rank:
            row = solve_triangular(factor[:rank, :rank], row, lower=True, check_finite=False)
        if (left := gram[column, column] - row @ row) > _RANK_TOLERANCE * gram[column, column]:
            factor[rank, : rank + 1] = *row, np.sqrt(left)
            kept[column], rank = True, rank + 1
    return kept


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except DataError:
        raise
    except (patsy.PatsyError, ArithmeticError, ValueError, TypeError, NotImplementedError) as error:
        origin = getattr(error, "origin", None)
        term = f"'s term {origin.relevant_code()}" if origin else ""
        raise DataError(
            f"the formula{term} cannot be worked out: {getattr(error, 'message', error)}. Check "
            "that numbers and names suit their functions, and that a spline has no more knots "
            "than its column has distinct values."
        ) from None
