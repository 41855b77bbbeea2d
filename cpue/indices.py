"""From a fitted model to the area-weighted indices (equations 2-4), with their uncertainty."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cpue.arrays import Bools, Floats
from cpue.formula import parse
from cpue.glm import EQUATIONS, Design, Terms, per_thousand_hooks
from cpue.log import DataError
from cpue.method import FillRule, Method
from cpue.records import BYCATCH

PRINTED_CONSTANT = 0.2
_HISTORICAL_SHARE = 0.1


class AreaSums(ABC):
    """A model's density in every stratum, and its sums over area by year.

    ``sums`` has a row for each column of ``weights``, starting with CS (equation 2) and VS
    (equation 3). ``filled`` strata have no prediction of the model's own. Those that are not
    ``known`` either are filled by the rule.
    """

    residual_df: float

    def __init__(
        self,
        strata: pd.DataFrame,
        weights: tuple[str, ...],
        own: Floats,
        filled: Bools,
        known: Bools,
        rule: FillRule,
        remedy: str,
    ) -> None:
        self.strata, self.filled, self.years = strata, filled, strata["year"].unique()
        if rule == "refuse" and filled.any():
            raise self._refusal(filled, 'Set empty_strata = "simple" to fill them.')
        in_year = self.years[:, None] == strata["year"].to_numpy()
        areas = strata[list(weights)].to_numpy().T[:, None, :] * in_year
        if not (cover := areas[0] @ known).all():
            raise self._refusal(in_year[cover == 0].any(axis=0), f"That is a whole year: {remedy}.")
        # A stratum that takes its year's mean passes its weight on to the strata in that mean.
        shares = areas[0] * known / cover[:, None] * (rule != "zero")
        self._weights = areas * known + (areas @ ~known)[:, :, None] * shares
        self.density = np.where(known, own, (shares @ own) @ in_year)
        self.sums = self._weights @ own
        self.filled_shares = (areas @ filled) / areas.sum(axis=2)
        self.source = np.select(
            [~filled, known], ["model", "simple"], "zero" if rule == "zero" else "year_mean"
        )

    def scaled(self) -> Floats:
        """Each sum, divided by its mean over the years."""
        means = self.sums.mean(axis=1, keepdims=True)
        if (means <= 1e-9 * np.abs(self._weights).sum()).any():
            raise DataError("the predicted CPUE is not above zero. Check the column of SBT catch.")
        return np.asarray(self.sums / means)

    @abstractmethod
    def standard_errors(self, mixes: Floats) -> Floats:
        """Of each mix of the scaled sums, by year."""

    def _of_mixes(self, gradient: Floats, mixes: Floats) -> Floats:
        """From the gradient of the sums, that of their mixes once each has a mean of 1."""
        gradient = gradient - self.scaled()[:, :, None] * gradient.mean(axis=1, keepdims=True)
        return np.tensordot(mixes[:, : len(gradient)] / self.sums.mean(axis=1), gradient, 1)

    def _refusal(self, empty: Bools, remedy: str) -> DataError:
        first = self.strata[empty].iloc[0]
        return DataError(
            f"the model cannot estimate {empty.sum():,} of {len(empty):,} strata, such as "
            f"{first['year']}, month {first['month']}, area {first['area']}, latitude "
            f"{first['lat5']}. {remedy}"
        )


class Surface(AreaSums):
    """The sums of one of the specification's equations."""

    def __init__(self, design: Design, terms: Terms, strata: pd.DataFrame, rule: FillRule) -> None:
        self.design, self.fit, self._rows = design, design.fit(terms), design.rows(strata)
        self.residual_df = self.fit.residual_df
        filled = ~self.fit.estimable(self._rows)
        self._parts = [(self.fit, ~filled)]
        if rule == "simple" and filled.any():
            simple = design.fit(EQUATIONS["simple"])
            self._parts.append((simple, filled & simple.estimable(self._rows)))
        known = np.any([used for _, used in self._parts], axis=0)
        self._level = np.zeros(len(strata))
        for fit, used in self._parts:
            self._level[used] = np.exp((self._rows @ fit.coefficients)[used] + fit.mse / 2)
        own, remedy = self._level - design.constant, "set covariates = false"
        super().__init__(strata, ("cs_area", "vs_area"), own, filled, known, rule, remedy)

    def standard_errors(self, mixes: Floats) -> Floats:
        """Of each mix of scaled CS and VS, by year, by the delta method.

        The fit that fills empty strata rests on the same records as the model, so the two are
        propagated together. So are the mean square error and the scaling to a mean of 1.
        """
        slopes = self._weights * self._level
        by_coefficient = sum(
            (slopes * used) @ self._rows @ fit.unscaled_covariance for fit, used in self._parts
        )
        gradient = np.concatenate([by_coefficient, slopes.sum(axis=2, keepdims=True) / 2], axis=2)
        mixed = self._of_mixes(gradient, mixes)
        linear, by_mse = mixed[:, :, :-1], mixed[:, :, -1]
        variance = self.fit.mse * ((linear @ self.design.gram) * linear).sum(axis=2)
        variance += by_mse**2 * 2 * self.fit.mse**2 / self.fit.residual_df
        return np.asarray(np.sqrt(np.maximum(variance, 0)))


def model_terms(data: pd.DataFrame, method: Method) -> Terms:
    """The terms of the chosen equation that the data and settings allow."""
    return tuple(
        term
        for term in EQUATIONS[method.model]
        if term not in BYCATCH or (method.covariates and term in data)
    )


def added_constant(data: pd.DataFrame, method: Method) -> float:
    """What is added to CPUE before its logarithm."""
    if stated := (method.formula and parse(method.formula).constant) or method.constant:
        return stated
    if method.model == "historical":
        return _HISTORICAL_SHARE * float(per_thousand_hooks(data, "sbt").mean())
    return PRINTED_CONSTANT


def design_for(data: pd.DataFrame, method: Method) -> Design:
    """A design that holds the chosen equation, and equation 6 for its empty strata."""
    terms = dict.fromkeys((*model_terms(data, method), *EQUATIONS["simple"]))
    return Design(data, tuple(terms), added_constant(data, method))


def final_mix(method: Method) -> Floats:
    """The index's weights on CS, VS and the whole grid.

    A linear model's is the mean of w0.5 and w0.8 (equation 4), and the GAM's is the grid's sum.
    """
    share = np.mean(method.cs_weights)
    return np.array([0.0, 0, 1] if method.model == "gam" else [share, 1 - share, 0])


def final_index(scaled: Floats, method: Method) -> Floats:
    """The index, from the scaled sums."""
    return np.asarray(final_mix(method)[: len(scaled)] @ scaled)


def index_table(surface: AreaSums, cells: pd.DataFrame, method: Method) -> pd.DataFrame:
    """Every series of the model's own years, with CVs and 95% intervals."""
    scaled = surface.scaled()
    cs, vs = scaled[:2]
    totals = cells.groupby("year")[["hooks", "sbt"]].sum()
    low, high = method.cs_weights
    table = {
        "year": surface.years,
        "nominal": per_thousand_hooks(totals, "sbt"),
        "cs": cs,
        "vs": vs,
        "w05": low * cs + (1 - low) * vs,
        "w08": high * cs + (1 - high) * vs,
        "index": final_index(scaled, method),
    }
    errors = surface.standard_errors(np.array([final_mix(method), [1, 0, 0], [0, 1, 0]]))
    quantile = stdtrit(surface.residual_df, 0.975)
    for prefix, name, error in zip(("", "cs_", "vs_"), ("index", "cs", "vs"), errors, strict=True):
        cv = error / np.where(table[name] > 0, table[name], np.nan)
        spread = np.exp(quantile * np.sqrt(np.log1p(cv**2)))
        table[f"{prefix}cv"] = cv
        table[f"{prefix}lower"] = table[name] / spread
        table[f"{prefix}upper"] = table[name] * spread
    return pd.DataFrame(table).assign(
        cs_raw=surface.sums[0],
        vs_raw=surface.sums[1],
        cs_filled=surface.filled_shares[0],
        vs_filled=surface.filled_shares[1],
        cells=cells.groupby("year").size().to_numpy(),
    )
