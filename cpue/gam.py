"""The two-part GAM: the chance of catching any SBT, times the catch rate when there are some."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from cpue.arrays import Bools, Floats
from cpue.formula import OF_THE_CELL, Formula, SmoothTerm, parse
from cpue.grid import Prediction
from cpue.log import DataError, listed
from cpue.method import FillRule, Method
from cpue.reml import Matrix, PenalisedFit, fit_binomial, fit_normal
from cpue.selection import CELL
from cpue.terms import LinearTerms, Smooth, check_size, independent_columns

PRESENCE = """
    C(year) + s(month, k=6) + s(longitude, k=20) + s(latitude, k=4) + s(log_hooks, k=10)
    + ti(year, month, k=[10, 4]) + ti(year, longitude, k=[10, 10]) + ti(year, latitude, k=[10, 4])
    + ti(month, longitude, k=[4, 10]) + ti(month, latitude, k=[4, 4])
    + ti(longitude, latitude, k=[10, 4])
"""
POSITIVE = f"""{PRESENCE}
    + ti(year, month, longitude, k=[6, 4, 6]) + ti(year, month, latitude, k=[6, 4, 4])
    + ti(year, longitude, latitude, k=[6, 6, 4]) + ti(month, longitude, latitude, k=[4, 6, 4])
"""
_USUAL_KNOTS = {1: 10, 2: 5, 3: 4}
# Without a prior, the logit of a year in which every cell has SBT would be infinite.
_LOGIT_PRIOR_SD = 10
# With fewer records of no catch than this, smooths could pick out each one.
_FEWEST_ZEROS = 30
_CURVE_POINTS, _Z95 = 60, 1.959964


@dataclass(frozen=True)
class _Block:
    """Columns of the design that come from one smooth, or from all the linear terms."""

    source: LinearTerms | Smooth
    place: slice


class Part:
    """One part's terms and fit. ``adapt`` lowers the knots to what the data allow."""

    def __init__(
        self, name: str, formula: Formula, data: pd.DataFrame, adapt: bool, most: int
    ) -> None:
        self.name, self.formula, self.data, self.reduced = name, formula, data, set[str]()
        cell = data.groupby(CELL, observed=True).ngroup().to_numpy()
        cells = data.iloc[np.unique(cell, return_index=True)[1]]
        of_cells = all(set(names) <= set(OF_THE_CELL) for names in formula.term_columns)
        self.linear = LinearTerms(formula, cells if of_cells else data)
        distinct = {x: data[x].nunique() for term in formula.smooths for x in term.columns}
        sized = [(term, self._knots(term, distinct, adapt)) for term in formula.smooths]
        self.smooths = [Smooth(term, data, knots) for term, knots in sized if min(knots) > 1]
        sources: list[LinearTerms | Smooth] = [self.linear, *self.smooths]
        shared = [x for x in sources if set(_columns(x)) <= set(OF_THE_CELL)]
        own = [x for x in sources if x not in shared]
        edges = np.cumsum([0, *(_width(source) for source in shared + own)])
        check_size(1, edges[-1])
        self._blocks = list(map(_Block, shared + own, map(slice, edges[:-1], edges[1:])))
        matrix = Matrix(_rows(shared, cells)[0], cell, _rows(own, data)[0])
        penalties = self._penalties()
        free = np.asarray(~penalties.any(axis=0))
        self._check_rank(matrix, free)
        if name == "presence":
            self.response = (data["sbt"] > 0).to_numpy(float)
            sizes = [np.abs(x).max(axis=0) for x in (matrix.by_cell, matrix.by_record)]
            ridge = free * (np.concatenate(sizes) / _LOGIT_PRIOR_SD) ** 2
            self.fit: PenalisedFit = fit_binomial(matrix, self.response, penalties, ridge, most)
        else:
            self.response = np.log(data["cpue"].to_numpy())
            self.fit = fit_normal(matrix, self.response, penalties, most)

    def rows(self, data: pd.DataFrame) -> tuple[Floats, Bools]:
        """The design for other records, and which of them have only known levels."""
        return _rows([block.source for block in self._blocks], data)

    def terms(self) -> pd.DataFrame:
        """Each term's coefficients and effective degrees of freedom."""
        places = self._places()
        edf = [self.fit.edf[place] for place in places.values()]
        sizes = {"coefficients": list(map(len, edf)), "edf": list(map(np.sum, edf))}
        return pd.DataFrame({"part": self.name, "term": list(places), **sizes})

    def curves(self) -> list[pd.DataFrame]:
        """Each smooth of one column, on the scale of the link, with its 95% interval."""
        curves = []
        for smooth in (smooth for smooth in self.smooths if len(smooth.margins) == 1):
            (margin,), place = smooth.margins, self._places()[smooth.term.name]
            values = np.linspace(margin.knots[0], margin.knots[-1], _CURVE_POINTS)
            rows = margin.rows(values)
            effect = rows @ self.fit.coefficients[place]
            error = _Z95 * np.sqrt(((rows @ self.fit.covariance[place, place]) * rows).sum(axis=1))
            named = {"part": self.name, "column": smooth.term.columns[0], "value": values}
            bounds = {"effect": effect, "lower": effect - error, "upper": effect + error}
            curves.append(pd.DataFrame(named | bounds))
        return curves

    def _places(self) -> dict[str, slice]:
        places = {}
        for block in self._blocks:
            if isinstance(block.source, Smooth):
                places[block.source.term.name] = block.place
            else:
                for name, own in block.source.slices.items():
                    places[name] = slice(
                        block.place.start + own.start, block.place.start + own.stop
                    )
        return places

    def _knots(self, term: SmoothTerm, distinct: dict[str, int], adapt: bool) -> list[int]:
        wanted = term.knots or [_USUAL_KNOTS[len(term.columns)]] * len(term.columns)
        for name, knots in zip(term.columns, wanted, strict=True):
            if not pd.api.types.is_numeric_dtype(self.data[name]):
                raise DataError(f"{term.name} needs numbers, but '{name}' holds names. Use C().")
            if not adapt and distinct[name] < (needed := knots if term.knots else 3):
                remedy = f"Set its k to {distinct[name]}" if distinct[name] > 2 else "Remove it"
                raise DataError(
                    f"the smooth {term.name} needs {needed} distinct values of '{name}', and the "
                    f"records of the {self.name} part have {distinct[name]}. {remedy}, or use "
                    f"C({name})."
                )
            if distinct[name] < knots:
                self.reduced.add(name)
        return [min(k, distinct[name]) for name, k in zip(term.columns, wanted, strict=True)]

    def _penalties(self) -> Floats:
        width = self._blocks[-1].place.stop
        rows = [
            np.pad(penalty, (block.place.start, width - block.place.stop))
            for block in self._blocks
            if isinstance(block.source, Smooth)
            for penalty in block.source.penalties
        ]
        return np.reshape(rows, (len(rows), width))

    def _check_rank(self, matrix: Matrix, free: Bools) -> None:
        """No penalty holds the linear terms or a smooth's straight line, so the data must."""
        first, rest = np.split(free, [matrix.by_cell.shape[1]])
        unpenalised = Matrix(matrix.by_cell[:, first], matrix.cell, matrix.by_record[:, rest])
        if len(matrix.cell) <= free.sum() + 1:
            raise DataError(
                f"the {len(matrix.cell)} records of the GAM's {self.name} part are too few to fit "
                'it. Lower min_hooks, give a shorter formula, or use model = "simple".'
            )
        aliased = free.copy()
        aliased[free] = ~independent_columns(unpenalised.gram(np.ones(len(matrix.cell))))
        if names := [name for name, place in self._places().items() if aliased[place].any()]:
            raise DataError(
                f"in the GAM's {self.name} part, the data cannot tell {listed(names)} from the "
                "other terms. Give a formula without that."
            )


class TwoPartGam:
    """The fitted GAM. Its ``summary()``, ``aic`` and ``resid`` follow statsmodels' names."""

    def __init__(self, data: pd.DataFrame, method: Method) -> None:
        caught, most = data["sbt"] > 0, method.max_iterations
        if barren := sorted(set(data["year"]) - set(data["year"][caught])):
            raise DataError(
                f"no record of {listed(barren)} has a positive catch, so the GAM has no catch rate "
                "for that year. Check for blank catches, or leave the year out."
            )
        self.notes, self.presence = [], None
        stated = method.presence_formula or method.formula
        if not (zeros := int((~caught).sum())):
            self.notes.append("Every record has SBT, so the GAM has no binomial part.")
        else:
            if zeros < _FEWEST_ZEROS and not method.presence_formula:
                stated = "C(year)"
                self.notes.append(
                    f"Records with no SBT: only {zeros}, so the binomial part has the year alone."
                )
            self.presence = Part("presence", parse(stated or PRESENCE), data, not stated, most)
        formula = parse(method.formula or POSITIVE)
        self.positive = Part("positive", formula, data[caught], not method.formula, most)
        self.parts = [part for part in (self.presence, self.positive) if part]
        self.formulas = [part.formula for part in self.parts]
        if reduced := sorted(set().union(*(part.reduced for part in self.parts))):
            self.notes.append(
                f"Smooths of {listed(reduced)} have one knot for each distinct value, which is "
                "fewer than usual. Two values give a straight line, and one gives no term."
            )
        self.converged = all(part.fit.converged for part in self.parts)
        self.rank = sum(len(part.fit.edf) for part in self.parts)
        self.mse = self.positive.fit.scale
        self.residual_df = float(caught.sum() - self.positive.fit.edf.sum())

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted log CPUE of the records with SBT."""
        return pd.Series(self.positive.fit.predictor, self.positive.data.index)

    @property
    def resid(self) -> pd.Series:
        """Log CPUE less its fit, for the records with SBT."""
        return self.positive.response - self.fittedvalues

    @property
    def aic(self) -> float:
        """The sum of both parts' AIC, which count effective degrees of freedom."""
        fit, count = self.positive.fit, len(self.positive.response)
        variance = max(fit.deviance / count, np.finfo(float).tiny)
        aic = count * (np.log(2 * np.pi * variance) + 1) + 2 * (fit.edf.sum() + 1)
        if self.presence:
            aic += self.presence.fit.deviance + 2 * self.presence.fit.edf.sum()
        return float(aic)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Each part's ``terms``, and its ``smooths`` of one column."""
        tables = {"terms": pd.concat([part.terms() for part in self.parts], ignore_index=True)}
        if curves := [curve for part in self.parts for curve in part.curves()]:
            tables["smooths"] = pd.concat(curves, ignore_index=True)
        return tables

    def summary(self) -> str:
        """The fit in words, and its terms."""
        lines = [f"Two-part GAM by REML. AIC {self.aic:.1f}; variance of log CPUE {self.mse:.4f}."]
        for part in self.parts:
            state = "" if part.fit.converged else " The fit has not converged."
            lines += [
                f"\nThe {part.name} part: {len(part.response):,} records, deviance "
                f"{part.fit.deviance:.1f}.{state}\n{part.formula.text}\n",
                part.terms().drop(columns="part").round(1).to_string(index=False),
            ]
        return "\n".join(lines)

    def predict(self, data: pd.DataFrame, rule: FillRule) -> Prediction:
        """The expected CPUE: the chance of a catch times the lognormal mean. No rule adds to it."""
        rows, known = self.positive.rows(data)
        density = np.exp(rows @ self.positive.fit.coefficients + self.mse / 2)
        pieces = [(self.positive, rows, np.ones(len(data)))]
        if self.presence:
            rows, seen = self.presence.rows(data)
            chance = expit(rows @ self.presence.fit.coefficients)
            density, known = density * chance, known & seen
            pieces.append((self.presence, rows, 1 - chance))

        def deviations(weights: Floats) -> Floats:
            return np.hstack(
                [
                    (weights * (density * slope)) @ rows @ np.linalg.cholesky(part.fit.covariance)
                    for part, rows, slope in pieces
                ]
            )

        return Prediction(np.where(known, density, 0), ~known, known, deviations)


def _columns(source: LinearTerms | Smooth) -> tuple[str, ...]:
    return source.term.columns if isinstance(source, Smooth) else source.columns


def _width(source: LinearTerms | Smooth) -> int:
    return source.width if isinstance(source, Smooth) else len(source.names)


def _rows(sources: list[LinearTerms | Smooth], data: pd.DataFrame) -> tuple[Floats, Bools]:
    check_size(len(data), sum(map(_width, sources)))
    blocks, known = [np.zeros((len(data), 0))], np.ones(len(data), dtype=bool)
    for source in sources:
        rows, known = (
            (source.rows(data), known) if isinstance(source, Smooth) else source.rows(data)
        )
        blocks.append(rows)
    return np.hstack(blocks), known
