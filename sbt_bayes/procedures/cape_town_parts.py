"""The Cape Town Procedure as functions of the monitoring data, for rules that build on it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.settings import merged, validate
from sbt_bayes.procedures.cape_town import (
    CapeTown,
    CapeTownBatch,
    Signals,
    advice_of,
    harvest_control_rule,
)
from sbt_bayes.procedures.monitoring import Advice, Monitoring, Pairs, rows_of
from sbt_bayes.procedures.settings import CapeTownSettings


@dataclass
class AdultFits:
    """The close-kin model of a batch of replicates, fitted when a user's rule first asks for it.

    It is fitted at every decision so far, each from the last mode, exactly as the built-in
    procedure does. So the two agree to the last digit, whichever replicate asks first.
    """

    settings: CapeTownSettings  # the ``[cape_town]`` table
    reproductive_output: Callable[[float], Floats]
    replicates: int
    pairs: dict[int, tuple[tuple[Floats, Floats], tuple[Pairs, Pairs]]] = field(
        default_factory=dict
    )  # by year of decision: the real pairs that are known, and the new simulated ones
    _fitted: dict[object, tuple[CapeTownBatch, dict[int, Floats]]] = field(default_factory=dict)
    _procedures: dict[CapeTownSettings, CapeTown] = field(default_factory=dict)

    def procedure(self, settings: CapeTownSettings) -> CapeTown:
        """The built-in procedure under these settings."""
        if settings not in self._procedures:
            output = self.reproductive_output(settings.adult_model.psi)
            self._procedures[settings] = CapeTown(settings, output)
        return self._procedures[settings]

    def tro(self, settings: CapeTownSettings, year: int) -> Floats:
        """By replicate and year, as estimated at one decision."""
        key = settings.adult_model, settings.lags
        if key not in self._fitted:
            self._fitted[key] = CapeTownBatch(self.procedure(settings), self.replicates), {}
        batch, by_decision = self._fitted[key]
        for decision, pairs in self.pairs.items():
            if decision not in by_decision:
                by_decision[decision] = batch.refit(decision, *pairs)
        return by_decision[year]


def cape_town_settings(data: Monitoring, **changes: object) -> CapeTownSettings:
    """The run's ``[cape_town]`` table, with any changes such as ``w1_cpue=0.5``."""
    settings = _adult_fits(data)[0].settings
    if not changes:
        return settings
    return validate(CapeTownSettings, merged(settings.model_dump(), changes), "Rule", "cape_town")


def close_kin_tro(data: Monitoring, settings: CapeTownSettings) -> pd.Series:
    """TRO by year, from the adult close-kin model. It is all NaN if the fit did not converge."""
    fits, row = _adult_fits(data)
    tro, first = fits.tro(settings, data.year)[row], settings.adult_model.first_year
    return pd.Series(tro, pd.RangeIndex(first, first + len(tro), name="year"), copy=True)


def cape_town_signals(data: Monitoring, settings: CapeTownSettings) -> Signals:
    """What the Cape Town Procedure reads from CPUE, gene tagging and close kin."""
    fits, row = _adult_fits(data)
    procedure, tro = fits.procedure(settings), fits.tro(settings, data.year)[row : row + 1]
    cpue_mean = procedure.cpue_means(rows_of(data, "cpue")[None], data.year, data.first_year)
    return procedure.signals(data.year, cpue_mean, rows_of(data, "gene_tags")[None], tro)[0]


def cape_town_rule(data: Monitoring, **changes: object) -> Advice:
    """The whole Cape Town Procedure, with any changes to its settings."""
    settings = cape_town_settings(data, **changes)
    signals = cape_town_signals(data, settings)
    return advice_of(harvest_control_rule(signals, data.current_tac, settings), signals)


def _adult_fits(data: Monitoring) -> tuple[AdultFits, int]:
    fits, row = data._adult_fits
    if not isinstance(fits, AdultFits):
        raise InputError(
            "close kin are not simulated. Add \"close_kin\" to the procedure's 'data'."
        )
    return fits, row
