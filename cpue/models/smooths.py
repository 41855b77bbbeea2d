"""Penalised terms, as mgcv defines them: splines, their tensor products, and random effects.

Each basis is rotated so that its penalty is a weighted sum of its squared coefficients.
See Wood (2017), Generalized Additive Models, chapter 5.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from cpue.arrays import Bools, Floats
from cpue.formulas.parsing import Formula, SmoothTerm
from cpue.formulas.variables import is_factor
from cpue.log import DataError
from cpue.models.design import Term, check_size, distinct_rows

_USUAL_KNOTS = {1: 10, 2: 5, 3: 4}
_USUAL_SURFACE_SIZE = 30
_MOST_THIN_PLATE_POINTS = 2000
# December is next to January, whichever months were fished.
_NATURAL_CYCLES = {"month": (0.5, 12.5), "quarter": (0.5, 4.5), "longitude": (-90.0, 270.0)}


class CubicBasis:
    """A cubic spline of one column, with knots at quantiles of its distinct values.

    This is mgcv's basis "cr", or "cc" if a ``cycle`` gives the two values at which it joins up.
    It sums to zero over the records, and its penalty is its integrated squared second derivative.
    """

    def __init__(
        self, values: Floats, knots: int, cycle: tuple[float, float] | None = None
    ) -> None:
        self._cycle = cycle
        if cycle:
            values = cycle[0] + (values - cycle[0]) % (cycle[1] - cycle[0])
        distinct, counts = np.unique(values, return_counts=True)
        self.knots = np.quantile(np.union1d(distinct, cycle or []), np.linspace(0, 1, knots))
        heights = np.eye(knots - 1)[[*range(knots - 1), 0]] if cycle else np.eye(knots)
        self._spline = CubicSpline(self.knots, heights, bc_type="periodic" if cycle else "natural")
        curvature, gaps = self._spline(self.knots, 2), np.diff(self.knots)[:, None]
        # The second derivative is linear between knots, so its square has this exact integral.
        mean, change = (curvature[1:] + curvature[:-1]) / 2, np.diff(curvature, axis=0)
        penalty = mean.T @ (gaps * mean) + change.T @ (gaps * change) / 12
        centred = null_space((counts @ self._spline(distinct))[None])
        self.penalty, rotation = np.linalg.eigh(centred.T @ penalty @ centred)
        if not cycle:
            # A straight line has no curvature.
            self.penalty[0] = 0
        self._basis = centred @ rotation

    def rows(self, values: Floats) -> Floats:
        """The basis at these values. Beyond the knots it is a straight line, or the next cycle."""
        values = values.ravel()
        inside = values if self._cycle else np.clip(values, self.knots[0], self.knots[-1])
        plain = self._spline(inside) + (values - inside)[:, None] * self._spline(inside, 1)
        return np.asarray(plain @ self._basis)


class ThinPlateBasis:
    """A thin plate regression spline of one or two columns (Wood, 2003): mgcv's basis "tp".

    It is equally smooth in every direction, so two columns should be in the same unit.
    """

    def __init__(self, points: Floats, size: int) -> None:
        distinct, counts = np.unique(points, axis=0, return_counts=True)
        self._centre = points.mean(axis=0)
        self._knots = distinct[:: math.ceil(len(distinct) / _MOST_THIN_PLATE_POINTS)]
        check_size(len(distinct), len(self._knots))
        values, vectors = np.linalg.eigh(self._radial(self._knots))
        largest = np.argsort(-np.abs(values))[:size]
        values, vectors = values[largest], vectors[:, largest]
        plane = np.column_stack([np.ones(len(self._knots)), self._knots - self._centre])
        free_of_plane = null_space(plane.T @ vectors)
        penalty, rotation = np.linalg.eigh(free_of_plane.T * values @ free_of_plane)
        # With columns of like size, one starting value suits every smoothing parameter.
        self._basis = vectors @ free_of_plane @ rotation / penalty.max()
        self._mean = counts @ self._radial(distinct) @ self._basis / counts.sum()
        self.penalty = np.concatenate([np.zeros(points.shape[1]), penalty])

    def rows(self, points: Floats) -> Floats:
        """The basis at these points: a plane, and then the curved parts."""
        return np.hstack([points - self._centre, self._radial(points) @ self._basis - self._mean])

    def _radial(self, points: Floats) -> Floats:
        distance = cdist(points, self._knots)
        return np.asarray(distance**3 if points.shape[1] == 1 else xlogy(distance**2, distance))


class Smooth(Term):
    """mgcv's ``s`` or ``ti``: the product of one to three bases, with a penalty for each.

    With a factor as ``by``, each level has a copy with its own penalties. With a number, the
    smooth has a constant too, and is multiplied by that number.
    """

    def __init__(
        self, term: SmoothTerm, data: pd.DataFrame, knots: Sequence[int], by_factor: bool
    ) -> None:
        self.term, self.name, self.columns = term, term.name, term.all_columns
        self.order = (len(term.columns) if term.function == "ti" else 1) + bool(term.by)
        self.by_levels = sorted(data[term.by].unique()) if by_factor else []
        self.bases: dict[tuple[str, ...], CubicBasis | ThinPlateBasis] = {}
        if term.bases[0] == "tp":
            points = data[list(term.columns)].to_numpy(float)
            self.bases[term.columns] = ThinPlateBasis(points, knots[0])
        else:
            check_size(1, math.prod(k - 1 for k in knots))
            for name, basis, k in zip(term.columns, term.bases, knots, strict=True):
                cycle = cycle_of(term, data[name]) if basis == "cc" else None
                self.bases[(name,)] = CubicBasis(data[name].to_numpy(float), k, cycle)
        grids = np.meshgrid(*(basis.penalty for basis in self.bases.values()), indexing="ij")
        penalties, width = [x.ravel() / x.max() for x in grids if x.any()], grids[0].size
        if self.by_levels:
            width *= len(self.by_levels)
            check_size(1, width)
            penalties = [np.kron(row, x) for row in np.eye(len(self.by_levels)) for x in penalties]
        elif term.by:
            penalties, width = [np.append(x, 0) for x in penalties], width + 1
        self.penalties = penalties
        self.coefficient_names = [f"{self.name}.{number + 1}" for number in range(width)]

    def rows(self, data: pd.DataFrame) -> tuple[Floats, Bools]:
        """The smooth's columns, and which rows have a level of ``by`` that the fit saw."""
        parts = [x.rows(data[list(names)].to_numpy(float)) for names, x in self.bases.items()]
        known = np.ones(len(data), dtype=bool)
        if self.by_levels:
            level = pd.Index(self.by_levels).get_indexer(np.asarray(data[self.term.by]))
            parts.insert(0, 1.0 * (level[:, None] == np.arange(len(self.by_levels))))
            known = level >= 0
        rows = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(data), -1), parts)
        if self.term.by and not self.by_levels:
            rows = np.column_stack([rows, np.ones(len(data))]) * data[[self.term.by]].to_numpy()
        return rows, known


class RandomEffect(Term):
    """A normal random intercept for each level. A level that the fit did not see gets zero."""

    def __init__(self, term: SmoothTerm, data: pd.DataFrame) -> None:
        self.name, self.columns, self.order = term.name, term.columns, len(term.columns)
        levels = sorted(self._keys(distinct_rows(data, term.columns)[0]))
        if not 1 < len(levels) < len(data):
            raise DataError(
                f"the random effect {self.name} has one level, or one for each record, so its "
                "variance cannot be estimated. Remove it."
            )
        check_size(1, len(levels))
        self._places = {level: place for place, level in enumerate(levels)}
        self.coefficient_names = [f"{self.name}[{':'.join(map(str, x))}]" for x in levels]
        self.penalties = [np.ones(len(levels))]

    def rows(self, data: pd.DataFrame) -> tuple[Floats, Bools]:
        """A column for each level, which is 1 for its records."""
        places = np.array([self._places.get(key, -1) for key in self._keys(data)])
        return 1.0 * (places[:, None] == np.arange(len(self._places))), np.ones(len(data), bool)

    def _keys(self, data: pd.DataFrame) -> list[tuple[str | float, ...]]:
        return list(data[list(self.columns)].itertuples(index=False, name=None))


def cycle_of(term: SmoothTerm, values: pd.Series) -> tuple[float, float]:
    """Where a cyclic smooth joins up: as stated, by calendar or globe, or at the data's ends."""
    return term.cycle or _NATURAL_CYCLES.get(str(values.name)) or (values.min(), values.max())


def penalised_terms(
    formula: Formula, data: pd.DataFrame, may_shrink: bool
) -> tuple[list[Term], set[str]]:
    """The formula's smooths and random effects, and the columns that got fewer knots than asked.

    Unless ``may_shrink``, a stated number of knots that the data cannot bear is refused.
    """
    names = {name for term in formula.smooths if not term.is_random for name in term.columns}
    counts: dict[tuple[str, ...], int] = {(name,): data[name].nunique() for name in names}
    terms: list[Term] = []
    shrunk: set[str] = set()
    for term in formula.smooths:
        if term.is_random:
            terms.append(RandomEffect(term, data))
            continue
        for name in (x for x in term.columns if not pd.api.types.is_numeric_dtype(data[x])):
            raise DataError(
                f"{term.name} needs numbers, but '{name}' holds names. Use C({name}), or "
                f"(1|{name}) for a random effect."
            )
        margins: list[tuple[str, ...]] = [(name,) for name in term.columns]
        usual, fewest = _USUAL_KNOTS[len(margins)], 3
        if term.function == "s" and len(margins) == 2:
            margins, usual, fewest = [term.columns], _USUAL_SURFACE_SIZE, 4
            counts[term.columns] = len(distinct_rows(data, term.columns)[0])
        knots = []
        for margin, wanted in zip(margins, term.knots or [usual] * 3, strict=False):
            count, needed = counts[margin], max(wanted, fewest) if term.knots else fewest
            if count < needed and not may_shrink:
                remedy = f"Set its k to {count}" if count >= fewest else "Remove it"
                raise DataError(
                    f"the smooth {term.name} needs {needed} distinct values of "
                    f"'{', '.join(margin)}', and its records have {count}. {remedy}, or use "
                    f"C({margin[0]})."
                )
            shrunk.update(margin if count < wanted else ())
            knots.append(min(max(wanted, fewest), count))
        if min(knots) > 1:
            by_factor = bool(term.by and is_factor(data, term.by, [formula]))
            terms.append(Smooth(term, data, knots, by_factor))
    return terms, shrunk
