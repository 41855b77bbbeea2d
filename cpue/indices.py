"""From a fitted model to the area-weighted indices (equations 2-4), with their uncertainty."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cpue.arrays import Bools, Floats
from cpue.glm import EQUATIONS, Design, Terms, per_thousand_hooks
from cpue.log import DataError
from cpue.method import FillRule, Method
from cpue.records import BYCATCH

PRINTED_CONSTANT = 0.2
_HISTORICAL_SHARE = 0.1


class Surface:
    """A model's density in every stratum, and its sums over area by year.

    ``sums`` has a row for CS (equation 2) and one for VS (equation 3).
    """

    def __init__(self, design: Design, terms: Terms, strata: pd.DataFrame, rule: FillRule) -> None:
        self.design, self.strata, self.fit = design, strata, design.fit(terms)
        self.years = strata["year"].unique()
        self._rows = design.rows(strata)
        self.filled = ~self.fit.estimable(self._rows)
        if rule == "refuse" and self.filled.any():
            raise self._refusal(self.filled, 'Set empty_strata = "simple" to fill them.')
        self._parts = [(self.fit, ~self.filled)]
        if rule == "simple" and self.filled.any():
            simple = design.fit(EQUATIONS["simple"])
            self._parts.append((simple, self.filled & simple.estimable(self._rows)))
        known = np.any([used for _, used in self._parts], axis=0)
        self._level = np.zeros(len(strata))
        for fit, used in self._parts:
            self._level[used] = np.exp(self._rows[used] @ fit.coefficients + fit.mse / 2)
        in_year = self.years[:, None] == strata["year"].to_numpy()
        areas = strata[["cs_area", "vs_area"]].to_numpy().T[:, None, :] * in_year
        if not (cover := areas[0] @ known).all():
            unknown = in_year[cover == 0].any(axis=0)
            raise self._refusal(unknown, "That is a whole year: set covariates = false.")
        # A stratum that takes its year's mean passes its weight on to the strata in that mean.
        shares = areas[0] * known / cover[:, None] * (rule != "zero")
        self._weights = areas * known + (areas @ ~known)[:, :, None] * shares
        own = self._level - design.constant
        self.density = np.where(known, own, (shares @ own) @ in_year)
        self.sums = self._weights @ own
        self.filled_shares = (areas @ self.filled) / areas.sum(axis=2)
        self.source = np.select(
            [~self.filled, known], ["model", "simple"], "zero" if rule == "zero" else "year_mean"
        )

    def scaled(self) -> Floats:
        """CS and VS, each divided by its mean over the years."""
        means = self.sums.mean(axis=1, keepdims=True)
        if (means <= 1e-9 * np.abs(self._weights).sum()).any():
            raise DataError("the predicted CPUE is not above zero. Check the column of SBT catch.")
        return np.asarray(self.sums / means)

    def standard_errors(self, cs_shares: Floats) -> Floats:
        """Of w CS + (1 - w) VS, for each w and year, by the delta method.

        The fit that fills empty strata rests on the same records as the model, so the two are
        propagated together. So are the mean square error and the scaling to a mean of 1.
        """
        slopes = self._weights * self._level
        by_coefficient = sum(
            (slopes * used) @ self._rows @ fit.unscaled_covariance for fit, used in self._parts
        )
        gradient = np.concatenate([by_coefficient, slopes.sum(axis=2, keepdims=True) / 2], axis=2)
        gradient -= self.scaled()[:, :, None] * gradient.mean(axis=1, keepdims=True)
        gradient /= self.sums.mean(axis=1)[:, None, None]
        mixed = np.tensordot(np.column_stack([cs_shares, 1 - cs_shares]), gradient, 1)
        linear, by_mse = mixed[:, :, :-1], mixed[:, :, -1]
        variance = self.fit.mse * ((linear @ self.design.gram) * linear).sum(axis=2)
        variance += by_mse**2 * 2 * self.fit.mse**2 / self.fit.residual_df
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    def _refusal(self, empty: Bools, remedy: str) -> DataError:
        first = self.strata[empty].iloc[0]
        return DataError(
            f"the model cannot estimate {empty.sum():,} of {len(empty):,} strata, such as "
            f"{first['year']}, month {first['month']}, area {first['area']}, latitude "
            f"{first['lat5']}. {remedy}"
        )


def model_terms(data: pd.DataFrame, method: Method) -> Terms:
    """The terms of the chosen equation that the data and settings allow."""
    return tuple(
        term
        for term in EQUATIONS[method.model]
        if term not in BYCATCH or (method.covariates and term in data)
    )


def design_for(data: pd.DataFrame, method: Method) -> Design:
    """A design that holds the chosen equation, and equation 6 for its empty strata."""
    constant = method.constant or PRINTED_CONSTANT
    if method.constant is None and method.model == "historical":
        constant = _HISTORICAL_SHARE * float(per_thousand_hooks(data, "sbt").mean())
    terms = dict.fromkeys((*model_terms(data, method), *EQUATIONS["simple"]))
    return Design(data, tuple(terms), constant)


def final_index(scaled: Floats, method: Method) -> Floats:
    """The mean of w0.5 and w0.8 (equation 4), from scaled CS and VS."""
    share = np.mean(method.cs_weights)
    return np.asarray(share * scaled[0] + (1 - share) * scaled[1])


def index_table(surface: Surface, cells: pd.DataFrame, method: Method) -> pd.DataFrame:
    """Every series of the model's own years, with CVs and 95% intervals."""
    cs, vs = scaled = surface.scaled()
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
    errors = surface.standard_errors(np.array([(low + high) / 2, 1, 0]))
    quantile = stdtrit(surface.fit.residual_df, 0.975)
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
