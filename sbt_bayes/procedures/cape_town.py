"""The Cape Town Procedure's harvest control rule (its section 3)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.procedures.adult_model import AdultFit, AdultModel, Refits
from sbt_bayes.procedures.gene_tagging import weighted_mean_estimate
from sbt_bayes.procedures.monitoring import (
    NO_CPUE,
    Advice,
    Monitoring,
    Pairs,
    ProcedureError,
    rows_of,
)
from sbt_bayes.procedures.settings import CapeTownSettings

REFIT_FAILED = "close-kin refit failed"
NO_GENE_TAGS = "no gene-tagging estimate"
_USUAL_CPUE_SCALE = (0.95, 1.10)


@dataclass(frozen=True)
class Signals:
    """What the rule reads from the data. NaN stands for an input that is not available.

    They are the means of CPUE and of the gene-tagging estimates over their windows, and from the
    close-kin model the recent level of TRO, its reference level, and its yearly rate of growth.
    """

    cpue_mean: float
    gene_tag_mean: float
    tro_recent: float
    tro_reference: float
    tro_slope: float


@dataclass(frozen=True)
class Terms:
    """Every step from the signals to the TAC."""

    tac: float
    current_tac: float
    eta: float
    rebuilt_weight: float
    cpue_gain: float
    cpue_ratio: float
    cpue_term: float
    close_kin_gain: float
    required_slope: float
    close_kin_term: float
    gene_tag_multiplier: float
    change_before_limits: float
    change: float


def threshold_response(value: float, low: float, high: float, below: float, above: float) -> float:
    """The form of delta_cpue and Delta_gt: a power outside the thresholds, and otherwise 1."""
    if value <= low:
        return float((value / low) ** below)
    return float((value / high) ** above) if value >= high else 1.0


def rebuilt_weight(eta: float, kappa: float) -> float:
    """The smooth step 1 / (1 + exp(-2 kappa eta)), in a form that cannot overflow."""
    return (1 + math.tanh(kappa * eta)) / 2


def limited_change(change: float, smallest: float, largest: float) -> float:
    """Section 2: a change under 100 t is none, and none is over 3,000 t."""
    return 0.0 if abs(change) < smallest else max(-largest, min(change, largest))


def weight_of(signals: Signals, s: CapeTownSettings) -> float:
    """How far the stock counts as rebuilt, from 0 to 1. It is 0 without a close-kin fit."""
    eta = _eta(signals, s)
    return rebuilt_weight(eta, s.kappa) if math.isfinite(eta) else 0.0


def cpue_term(signals: Signals, s: CapeTownSettings) -> float:
    """Delta_cpue: the change, as a share of the TAC, that CPUE asks for. It is 0 without CPUE."""
    return _blended(s.w1_cpue, s.w2_cpue, weight_of(signals, s)) * (_cpue_ratio(signals, s) - 1)


def close_kin_term(signals: Signals, s: CapeTownSettings) -> float:
    """Delta_ck: the change, as a share of the TAC, that TRO's trend asks for. 0 without a fit."""
    if not math.isfinite(_eta(signals, s)):
        return 0.0
    weight = weight_of(signals, s)
    return _blended(s.k1_ck, s.k2_ck, weight) * (signals.tro_slope - s.lambda_min * (1 - weight))


def gene_tag_multiplier(signals: Signals, s: CapeTownSettings) -> float:
    """Delta_gt: the multiplier on the TAC from the number of 2-year-olds. 1 without an estimate."""
    return threshold_response(signals.gene_tag_mean, s.n_low, s.n_high, s.alpha_gt, s.beta_gt)


def allowed_change(
    wanted: float, current_tac: float, signals: Signals, s: CapeTownSettings
) -> float:
    """A change in tonnes after section 2's limits. Without CPUE or close kin there is no rise."""
    change = max(limited_change(wanted, s.min_change, s.max_change), -current_tac)
    has_inputs = math.isfinite(_eta(signals, s)) and not math.isnan(signals.cpue_mean)
    return change if has_inputs else min(change, 0.0)


def _eta(signals: Signals, s: CapeTownSettings) -> float:
    return signals.tro_recent / (s.gamma * signals.tro_reference) - 1


def _cpue_ratio(signals: Signals, s: CapeTownSettings) -> float:
    return threshold_response(signals.cpue_mean, s.i_low, s.i_high, s.alpha_cpue, s.beta_cpue)


def _blended(before_rebuilding: float, after: float, weight: float) -> float:
    return before_rebuilding * (1 - weight) + after * weight


def harvest_control_rule(signals: Signals, current_tac: float, s: CapeTownSettings) -> Terms:
    """Equation 1: TAC (1 + Delta_cpue + Delta_ck) Delta_gt, then the limits.

    Without a close-kin fit, the stock is taken as not rebuilt, Delta_ck is 0 and the TAC may
    not rise. Nor may it without CPUE, when Delta_cpue is 0. Without a gene-tagging estimate,
    Delta_gt is 1.
    """
    weight, multiplier = weight_of(signals, s), gene_tag_multiplier(signals, s)
    from_cpue, from_kin = cpue_term(signals, s), close_kin_term(signals, s)
    wanted = current_tac * ((1 + from_cpue + from_kin) * multiplier - 1)
    change = allowed_change(wanted, current_tac, signals, s)
    return Terms(
        tac=current_tac + change,
        current_tac=current_tac,
        eta=_eta(signals, s),
        rebuilt_weight=weight,
        cpue_gain=_blended(s.w1_cpue, s.w2_cpue, weight),
        cpue_ratio=_cpue_ratio(signals, s),
        cpue_term=from_cpue,
        close_kin_gain=_blended(s.k1_ck, s.k2_ck, weight),
        required_slope=s.lambda_min * (1 - weight),
        close_kin_term=from_kin,
        gene_tag_multiplier=multiplier,
        change_before_limits=wanted,
        change=change,
    )


def in_window(rows: Floats, last: int, length: int) -> Floats:
    """Of ``[replicate, row, column]``, the rows of the ``length`` years that end in ``last``."""
    years = rows[0, :, 0]
    return rows.compress((years <= last) & (years > last - length), axis=1)


def cpue_scale(cpue: Floats, settings: CapeTownSettings) -> float:
    """Mean CPUE over the years in which the thresholds assume 1. NaN unless all are present."""
    return float(_mean_over_scale_years(cpue[None], settings)[0])


def _mean_over_scale_years(cpue: Floats, settings: CapeTownSettings) -> Floats:
    first, last = settings.cpue_scale_years
    values = in_window(cpue, last, last - first + 1)[..., 1]
    whole = values.shape[1] == last - first + 1
    return np.asarray(values.mean(axis=1)) if whole else np.full(len(cpue), np.nan)


def cpue_scale_warnings(cpue: Floats, settings: CapeTownSettings) -> list[str]:
    """A warning if the series may not be on the scale that the thresholds were set for."""
    scale, (first, last) = cpue_scale(cpue, settings), settings.cpue_scale_years
    if settings.rescale_cpue or _USUAL_CPUE_SCALE[0] <= scale <= _USUAL_CPUE_SCALE[1]:
        return []
    assumed = f"The Cape Town Procedure's CPUE thresholds assume a mean of 1 over {first}-{last}"
    if math.isnan(scale):
        return [f"{assumed}. This series does not cover those years, so check its scale yourself."]
    return [
        f"{assumed}, and this series has {scale:.2f}. It was used as given; "
        "set cape_town.rescale_cpue = true to rescale it."
    ]


class CapeTown:
    """The whole procedure. ``tac`` and ``project`` both read the data through :meth:`signals`."""

    def __init__(self, settings: CapeTownSettings, reproductive_output: Floats) -> None:
        self.settings = settings
        self.model = AdultModel(settings.adult_model, reproductive_output)

    def __call__(self, data: Monitoring) -> Advice:
        return advice_of(*self.decide(data)[:2])

    def decide(self, data: Monitoring) -> tuple[Terms, Signals, AdultFit]:
        """The TAC and all that lies behind it."""
        cpue_mean = self.cpue_means(rows_of(data, "cpue")[None], data.year, data.first_year)
        pops, hsps = rows_of(data, "parent_offspring"), rows_of(data, "half_siblings")
        fit = self.model.fit(pops, hsps, *self.fitted_until(data.year, len(pops) + len(hsps)))
        tro = fit.tro[None] * (1.0 if fit.converged else math.nan)
        (signals,) = self.signals(data.year, cpue_mean, rows_of(data, "gene_tags")[None], tro)
        return harvest_control_rule(signals, data.current_tac, self.settings), signals, fit

    def signals(
        self, year: int, cpue_means: Floats, gene_tags: Floats, tro: Floats
    ) -> list[Signals]:
        """The signals of each replicate. Arrays are by replicate; ``tro`` is the adult model's."""
        s = self.settings
        first, last = (x - s.adult_model.first_year for x in s.reference_years)
        recent = tro[:, -s.tau_ck :]
        centred = np.arange(s.tau_ck) - (s.tau_ck - 1) / 2
        slope = (np.log(recent) * centred).sum(axis=1) / (centred @ centred)
        tags = in_window(gene_tags, year - s.lags.gene_tags, s.tau_gt)
        tag_means = weighted_mean_estimate(*np.moveaxis(tags[..., 1:], -1, 0))
        levels = recent.mean(axis=1), tro[:, first : last + 1].mean(axis=1)
        return [
            Signals(*x) for x in np.column_stack([cpue_means, tag_means, *levels, slope]).tolist()
        ]

    def cpue_means(self, cpue: Floats, year: int, first_projected: int) -> Floats:
        """Each replicate's mean CPUE over the window. It is NaN if no year of that has CPUE."""
        s = self.settings
        last = year - s.lags.cpue
        values = in_window(cpue, last, s.tau_cpue)[..., 1]
        if not values.size and last < first_projected:
            raise ProcedureError(
                f"there is no CPUE for {last - s.tau_cpue + 1}-{last}. Add those years to the data."
            )
        scale = _mean_over_scale_years(cpue, s) if s.rescale_cpue else 1.0
        if np.isnan(scale).any():
            raise ProcedureError(
                "CPUE cannot be rescaled, because it lacks some of {}-{}. Set "
                "cape_town.cpue_scale_years to years that it has.".format(*s.cpue_scale_years)
            )
        years = (~np.isnan(values)).sum(axis=1)
        return np.asarray(np.nansum(values, axis=1) / np.where(years, years, np.nan) / scale)

    def fitted_until(self, year: int, rows: int) -> tuple[int, int]:
        """The last cohort and year of adults of a decision that has so many close-kin rows."""
        s, first = self.settings, self.settings.adult_model.first_year
        last_cohort = year - s.lags.cohorts
        end = last_cohort + s.adult_model.projected_years
        if last_cohort < first or end < max(s.reference_years[1], first + s.tau_ck - 1):
            raise ProcedureError(
                f"the adult model would end in {end}, too early for its reference years "
                "{}-{}. Decide in a later year, or change cape_town.reference_years and "
                "cape_town.adult_model.first_year.".format(*s.reference_years)
            )
        if not rows:
            raise ProcedureError(
                "there are no close-kin data. Give a data folder with POPs_v1.csv and HSPs.csv."
            )
        return last_cohort, year - s.lags.adults


class CapeTownBatch:
    """The procedure in several replicates, whose adult models are refitted together."""

    def __init__(self, procedure: CapeTown, replicates: int) -> None:
        self._procedure, self._refits = procedure, Refits(procedure.model, replicates)
        self._simulated_rows = 0

    def decide(
        self,
        year: int,
        first_projected: int,
        current_tacs: Floats,
        tables: Mapping[str, Floats],
        real_kin: tuple[Floats, Floats],
        new_kin: tuple[Pairs, Pairs],
    ) -> list[Advice]:
        """``tables`` are CPUE and gene tags by replicate, with NaN where there is no sample."""
        procedure = self._procedure
        cpue_means = procedure.cpue_means(tables["cpue"], year, first_projected)
        tro = self.refit(year, real_kin, new_kin)
        each = procedure.signals(year, cpue_means, tables["gene_tags"], tro)
        return [
            advice_of(harvest_control_rule(signals, tac, procedure.settings), signals)
            for signals, tac in zip(each, current_tacs.tolist(), strict=True)
        ]

    def refit(
        self, year: int, real_kin: tuple[Floats, Floats], new_kin: tuple[Pairs, Pairs]
    ) -> Floats:
        """TRO by replicate and year, with the pairs that are new since the last call."""
        self._simulated_rows += sum(len(new.keys) for new in new_kin)
        until = self._procedure.fitted_until(year, self._simulated_rows + sum(map(len, real_kin)))
        return self._refits.fit(real_kin, new_kin, *until)


def advice_of(terms: Terms, signals: Signals) -> Advice:
    """The TAC, with every term and signal behind it and any input that was missing."""
    inputs = {
        REFIT_FAILED: signals.tro_recent,
        NO_GENE_TAGS: signals.gene_tag_mean,
        NO_CPUE: signals.cpue_mean,
    }
    events = tuple(event for event, value in inputs.items() if math.isnan(value))
    from_cpue, from_kin = (terms.current_tac * x for x in (terms.cpue_term, terms.close_kin_term))
    # The four parts add up to the change. Gene tagging multiplies the other two.
    parts = {
        "change_from_cpue": from_cpue,
        "change_from_close_kin": from_kin,
        "change_from_gene_tags": (terms.current_tac + from_cpue + from_kin)
        * (terms.gene_tag_multiplier - 1),
        "change_from_limits": terms.change - terms.change_before_limits,
    }
    return Advice(terms.tac, events, vars(signals) | vars(terms) | parts)
