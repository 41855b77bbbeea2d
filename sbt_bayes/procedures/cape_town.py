"""The Cape Town Procedure's harvest control rule (its section 3)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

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
from sbt_bayes.procedures.simple import log_slope

REFIT_FAILED = "close-kin refit failed"
NO_GENE_TAGS = "no gene-tagging estimate"
_USUAL_CPUE_SCALE = (0.95, 1.10)


@dataclass(frozen=True)
class Signals:
    """What the rule reads from the data. NaN stands for an input that is not available."""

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


def harvest_control_rule(signals: Signals, current_tac: float, s: CapeTownSettings) -> Terms:
    """Equation 1: TAC (1 + Delta_cpue + Delta_ck) Delta_gt, then the limits.

    Without a close-kin fit, the stock is taken as not rebuilt, Delta_ck is 0 and the TAC may
    not rise. Nor may it without CPUE, when Delta_cpue is 0. Without a gene-tagging estimate,
    Delta_gt is 1.
    """
    eta = signals.tro_recent / (s.gamma * signals.tro_reference) - 1
    fitted = math.isfinite(eta)
    weight = rebuilt_weight(eta, s.kappa) if fitted else 0.0
    cpue_gain = s.w1_cpue * (1 - weight) + s.w2_cpue * weight
    ratio = threshold_response(signals.cpue_mean, s.i_low, s.i_high, s.alpha_cpue, s.beta_cpue)
    cpue_term = cpue_gain * (ratio - 1)
    kin_gain = s.k1_ck * (1 - weight) + s.k2_ck * weight
    required = s.lambda_min * (1 - weight)
    kin_term = kin_gain * (signals.tro_slope - required) if fitted else 0.0
    tags = signals.gene_tag_mean
    multiplier = (
        1.0
        if math.isnan(tags)
        else threshold_response(tags, s.n_low, s.n_high, s.alpha_gt, s.beta_gt)
    )
    wanted = current_tac * ((1 + cpue_term + kin_term) * multiplier - 1)
    change = max(limited_change(wanted, s.min_change, s.max_change), -current_tac)
    if not fitted or math.isnan(signals.cpue_mean):
        change = min(change, 0.0)
    return Terms(
        tac=current_tac + change,
        current_tac=current_tac,
        eta=eta,
        rebuilt_weight=weight,
        cpue_gain=cpue_gain,
        cpue_ratio=ratio,
        cpue_term=cpue_term,
        close_kin_gain=kin_gain,
        required_slope=required,
        close_kin_term=kin_term,
        gene_tag_multiplier=multiplier,
        change_before_limits=wanted,
        change=change,
    )


def in_window(rows: Floats, last: int, length: int) -> Floats:
    """The rows of the ``length`` years that end in ``last``."""
    return rows[(rows[:, 0] <= last) & (rows[:, 0] > last - length)]


def cpue_scale(cpue: Floats, settings: CapeTownSettings) -> float:
    """Mean CPUE over the years in which the thresholds assume 1. NaN unless all are present."""
    first, last = settings.cpue_scale_years
    rows = in_window(cpue, last, last - first + 1)
    return float(rows[:, 1].mean()) if len(rows) == last - first + 1 else math.nan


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
    """The whole procedure. ``tac`` and ``project`` both decide through :meth:`decide`."""

    def __init__(self, settings: CapeTownSettings, reproductive_output: Floats) -> None:
        self.settings = settings
        self.model = AdultModel(settings.adult_model, reproductive_output)

    def __call__(self, data: Monitoring, fit: AdultFit | None = None) -> Advice:
        terms, signals, fit = self.decide(data, fit)
        happened = {
            REFIT_FAILED: not fit.converged,
            NO_GENE_TAGS: math.isnan(signals.gene_tag_mean),
            NO_CPUE: math.isnan(signals.cpue_mean),
        }
        return Advice(terms.tac, tuple(event for event, did in happened.items() if did))

    def decide(
        self, data: Monitoring, fit: AdultFit | None = None
    ) -> tuple[Terms, Signals, AdultFit]:
        """The TAC and all that lies behind it. With no ``fit``, the adult model is fitted."""
        s = self.settings
        cpue_mean, fit = self._cpue_mean(data), fit or self._refit(data)
        recent = reference = slope = math.nan
        if fit.converged:
            first, last = (year - s.adult_model.first_year for year in s.reference_years)
            reference = float(fit.tro[first : last + 1].mean())
            recent = float(fit.tro[-s.tau_ck :].mean())
            slope = log_slope(fit.tro[-s.tau_ck :], fit.years[-s.tau_ck :])
        tags = in_window(rows_of(data, "gene_tags"), data.year - s.lags.gene_tags, s.tau_gt)
        tag_mean = weighted_mean_estimate(*tags[:, 1:].T)
        signals = Signals(cpue_mean, tag_mean, recent, reference, slope)
        return harvest_control_rule(signals, data.current_tac, s), signals, fit

    def _cpue_mean(self, data: Monitoring) -> float:
        s, cpue = self.settings, rows_of(data, "cpue")
        last = data.year - s.lags.cpue
        rows = in_window(cpue, last, s.tau_cpue)
        if not len(rows) and last >= data.first_year:
            return math.nan
        if not len(rows):
            raise ProcedureError(
                f"there is no CPUE for {last - s.tau_cpue + 1}-{last}. Add those years to the data."
            )
        scale = cpue_scale(cpue, s) if s.rescale_cpue else 1.0
        if math.isnan(scale):
            raise ProcedureError(
                "CPUE cannot be rescaled, because it lacks some of {}-{}. Set "
                "cape_town.cpue_scale_years to years that it has.".format(*s.cpue_scale_years)
            )
        return float(rows[:, 1].mean()) / scale

    def _refit(self, data: Monitoring) -> AdultFit:
        pops, hsps = rows_of(data, "parent_offspring"), rows_of(data, "half_siblings")
        return self.model.fit(pops, hsps, *self.fitted_until(data.year, len(pops) + len(hsps)))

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

    def refitted(
        self, year: int, real: tuple[Floats, Floats], news: tuple[Pairs, Pairs]
    ) -> list[Callable[[Monitoring], Advice]]:
        """Each replicate's rule for this year's decision, which needs no more close-kin data."""
        self._simulated_rows += sum(len(new.keys) for new in news)
        until = self._procedure.fitted_until(year, self._simulated_rows + sum(map(len, real)))
        return [partial(self._procedure, fit=fit) for fit in self._refits.fit(real, news, *until)]
