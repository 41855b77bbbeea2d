"""A formula's linear terms and offsets, evaluated by Patsy."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from cpue.arrays import Bools, Floats
from cpue.formulas.parsing import MATHS, Formula
from cpue.formulas.variables import is_factor
from cpue.log import DataError
from cpue.models.design import Term, check_size

_MATHS = {name: getattr(np, name) for name in MATHS}
_FUNCTIONS = _MATHS | {"np": SimpleNamespace(**_MATHS)}
# The order of these factors' levels is no matter of naming.
_ORDERED = ("year", "quarter", "month", "lat5", "lon5", "latitude", "longitude")


class LinearTerm(Term):
    """A factor, a number, a spline of fixed size, or an interaction of those."""

    def __init__(
        self, info: patsy.DesignInfo, columns: tuple[str, ...], data: pd.DataFrame
    ) -> None:
        (term,) = info.terms
        self.name, self.columns = term.name(), tuple(dict.fromkeys(columns))
        self.factors = frozenset(factor.name() for factor in term.factors)
        self.order, self.coefficient_names, self._info = len(self.factors), info.column_names, info
        # A B-spline has no value beyond the data that its knots were placed in.
        bounded = data[list(self.columns)].select_dtypes("number") if "bs(" in self.name else {}
        self._ranges = {name: (x.min(), x.max()) for name, x in bounded.items()}

    def rows(self, data: pd.DataFrame) -> tuple[Floats, Bools]:
        """The term's columns. They are zero at a level, or beyond a B-spline, that is not known."""
        known = np.ones(len(data), dtype=bool)
        if not self.factors:
            return np.ones((len(data), 1)), known
        try:
            return self._rows(data, known)
        except DataError:
            for name, (least, most) in self._ranges.items():
                known = known & data[name].between(least, most).to_numpy()
            return self._rows(data, known)

    def _rows(self, data: pd.DataFrame, known: Bools) -> tuple[Floats, Bools]:
        values = {name: np.asarray(data[name]) for name in self.columns}
        rows = np.zeros((len(data), len(self.coefficient_names)))
        with _plain_errors():
            for factor, info in self._info.factor_infos.items():
                if info.type == "categorical":
                    found = factor.eval(info.state, values)
                    found = found if isinstance(found, np.ndarray) else found.data
                    known = known & pd.Index(found).isin(info.categories)
            if known.any():
                kept = {name: column[known] for name, column in values.items()}
                rows[known] = patsy.build_design_matrices([self._info], kept, NA_action="raise")[0]
        if not np.isfinite(rows).all():
            raise DataError(
                f"the formula's term {self.name} is infinite for some records. Change it."
            )
        return rows, known


def linear_terms(
    formula: Formula, data: pd.DataFrame, by_effort: bool
) -> tuple[list[LinearTerm], patsy.DesignInfo]:
    """The formula's linear terms, and Patsy's description of them all.

    Args:
        formula: The model.
        data: The records that set the levels and knots.
        by_effort: Whether a factor's levels are ordered by their hooks, and not by name. A fit
            with a prior on its coefficients would otherwise change when a level is renamed.
    """
    names = dict.fromkeys(name for columns in formula.term_columns for name in columns)
    counts = {name: data[name].nunique() for name in names if is_factor(data, name, [formula])}
    for columns in formula.term_columns:
        check_size(1, math.prod(counts.get(name, 1) for name in set(columns)))
    hooks, is_finding_levels = data["hooks"] if by_effort else None, True

    def as_factor(values: Any, *coding: Any, **options: Any) -> Any:
        # Patsy finds a Categorical's levels at once, and any other column's record by record.
        values = _categorical(values, hooks) if is_finding_levels else values
        return patsy.builtins.C(values, *coding, **options)

    values = {
        name: x if pd.api.types.is_numeric_dtype(x) else _categorical(x, hooks)
        for name, x in data[list(names)].items()
    }
    scope = patsy.EvalEnvironment([_FUNCTIONS | {"C": as_factor, "factor": as_factor}])
    with _plain_errors():
        (info,) = patsy.design_matrix_builders(
            [list(formula.terms)], lambda: iter([values]), scope, NA_action="raise"
        )
    is_finding_levels = False
    columns_of = dict(zip(formula.terms, formula.term_columns, strict=True))
    terms = [LinearTerm(info.subset([x.name()]), columns_of[x], data) for x in info.terms]
    return terms, info


def offset_of(formula: Formula, data: pd.DataFrame) -> Floats:
    """The sum of the formula's offsets for each record."""
    total = np.zeros(len(data))
    for code in formula.offsets:
        values = {name: np.asarray(data[name]) for name in formula.offset_columns}
        with _plain_errors():
            scope = patsy.EvalEnvironment([_FUNCTIONS])
            column = patsy.dmatrix(f"0 + I({code})", values, scope, NA_action="raise")
        if column.shape != (len(data), 1) or not np.isfinite(column).all():
            raise DataError(f"offset({code}) is not a finite number for every record. Change it.")
        total += np.asarray(column)[:, 0]
    return total


def _categorical(values: Any, hooks: pd.Series | None) -> pd.Categorical:
    """The values as a factor of the levels that occur, with the most fished first if asked."""
    codes, levels = pd.factorize(pd.Series(values), sort=True)
    factor = pd.Categorical.from_codes(codes, list(levels), validate=False)
    if hooks is None or getattr(values, "name", None) in _ORDERED:
        return factor
    effort = hooks.groupby(factor, observed=True).sum().round(6)
    return factor.reorder_categories(list(effort.sort_values(ascending=False, kind="stable").index))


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
