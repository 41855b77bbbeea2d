"""One decision of the Cape Town Procedure on real data, with all that a reviewer needs."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import TypeAdapter

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.evaluation.monitoring.observed import assumed_output, gene_tag_notes, real_tables
from sbt_bayes.evaluation.units import tac_unit_warnings
from sbt_bayes.procedures.adult_model import AdultFit
from sbt_bayes.procedures.cape_town import CapeTown, Signals, Terms, cpue_scale, cpue_scale_warnings
from sbt_bayes.procedures.monitoring import Monitoring, ProcedureError, known_in
from sbt_bayes.procedures.settings import CapeTownSettings
from sbt_bayes.stock.ccsbt import FISHERIES


@dataclass(frozen=True)
class InputChecks:
    """What a reviewer needs to judge the inputs of a decision."""

    cpue_scale: float
    cpue_rescaled: bool
    cpue_thresholds: list[float]
    gene_tag_thresholds: list[float]
    tro_rebuilt: float
    refit_converged: bool
    refit_gradient: float
    parent_offspring_pairs_fitted: float
    half_siblings_pairs_fitted: float
    parent_offspring_pairs_set_aside: float
    half_siblings_pairs_set_aside: float
    simulated: bool


@dataclass(frozen=True)
class TacAdvice:
    """A decision, its terms, and the three series that it read."""

    year: int
    terms: Terms
    signals: Signals
    checks: InputChecks
    warnings: list[str]
    notes: list[str]
    series: dict[str, pd.DataFrame]

    @classmethod
    def from_flat(cls, flat: Mapping[str, object], series: dict[str, pd.DataFrame]) -> Self:
        """The reverse of :meth:`flat`. A number that was stored as null is NaN."""
        values = {name: np.nan if value is None else value for name, value in flat.items()}
        text = TypeAdapter(list[str])
        return cls(
            year=TypeAdapter(int).validate_python(values["year"]),
            terms=TypeAdapter(Terms).validate_python(values),
            signals=TypeAdapter(Signals).validate_python(values),
            checks=TypeAdapter(InputChecks).validate_python(values),
            warnings=text.validate_python(values["warnings"]),
            notes=text.validate_python(values["notes"]),
            series=series,
        )

    def flat(self) -> pd.Series:
        """The contents of ``tac.json``."""
        causes = {f"change_from_{name}": x for name, x in contributions(self.terms).items()}
        numbers = asdict(self.terms) | causes | asdict(self.signals) | asdict(self.checks)
        said = {"warnings": self.warnings, "notes": self.notes}
        return pd.Series({"year": self.year, **numbers, **said}, name="tac")


def cape_town_advice(
    inputs: xr.DataTree, year: int, current_tac: float, s: CapeTownSettings
) -> TacAdvice:
    """Every term of the decision, and the three series that it read."""
    real = real_tables(inputs)
    known = known_in(year, real, s.lags)
    data = Monitoring(year, year + 1, current_tac, year, year, FISHERIES, known, _lags=s.lags)
    procedure = CapeTown(s, assumed_output(inputs, year - 1, s.adult_model.psi))
    try:
        terms, signals, fit = procedure.decide(data)
    except ProcedureError as error:
        raise InputError(f"no TAC can be computed for {year}: {error}") from None

    scale = cpue_scale(known["cpue"], s)
    cpue = (data.cpue / (scale if s.rescale_cpue else 1.0)).reset_index()
    cpue["used"] = cpue.year > year - s.lags.cpue - s.tau_cpue
    tags = data.gene_tags.reset_index()
    tags["used"] = (tags.year > year - s.lags.gene_tags - s.tau_gt) & (tags.matches > 0)
    adults = pd.DataFrame({"year": fit.years.astype(int), "tro": fit.tro, "z": fit.mortality})
    adults["projected"] = adults.year > fit.last_cohort
    fitted = {
        "parent_offspring": fit.parent_offspring_pairs,
        "half_siblings": fit.half_sibling_pairs,
    }
    aside = {name: known[name][:, -2].sum() - pairs for name, pairs in fitted.items()}
    later = sum(len(real[name]) - len(known[name]) for name in real if name != "catch")
    notes = [
        f"The adult model fitted {fit.parent_offspring_pairs:g} parent-offspring pairs and "
        f"{fit.half_sibling_pairs:g} half-sibling pairs, of cohorts up to {fit.last_cohort}.",
        f"Set aside: {aside['parent_offspring']:g} parent-offspring pairs and "
        f"{aside['half_siblings']:g} half-sibling pairs (a parent under "
        f"{s.adult_model.min_age} at the birth or caught by that year, siblings of one cohort, or "
        f"a cohort before {s.adult_model.first_year}), and {later:,} rows not yet known in {year}.",
        *gene_tag_notes(inputs),
        *inputs.attrs.get("notices", "").splitlines(),
    ]
    checks = InputChecks(
        cpue_scale=scale,
        cpue_rescaled=s.rescale_cpue,
        cpue_thresholds=[s.i_low, s.i_high],
        gene_tag_thresholds=[s.n_low, s.n_high],
        tro_rebuilt=s.gamma * signals.tro_reference,
        refit_converged=fit.converged,
        refit_gradient=fit.gradient,
        parent_offspring_pairs_fitted=fit.parent_offspring_pairs,
        half_siblings_pairs_fitted=fit.half_sibling_pairs,
        parent_offspring_pairs_set_aside=aside["parent_offspring"],
        half_siblings_pairs_set_aside=aside["half_siblings"],
        simulated=bool(inputs.attrs.get("simulated")),
    )
    last_catch = float(inputs["catch"].to_dataset().tonnes.sum("fishery")[-1])
    warnings = tac_unit_warnings(current_tac, last_catch, "--current-tac")
    warnings += cpue_scale_warnings(known["cpue"], s) + _gaps(known, year, fit, s)
    series = {"cpue": cpue, "gene_tags": tags, "adult_model": adults}
    return TacAdvice(year, terms, signals, checks, warnings, notes, series)


def contributions(terms: Terms) -> dict[str, float]:
    """The change in tonnes, split by cause. Gene tagging multiplies what the other two leave."""
    cpue, kin = (terms.current_tac * x for x in (terms.cpue_term, terms.close_kin_term))
    return {
        "cpue": cpue,
        "close_kin": kin,
        "gene_tags": (terms.current_tac + cpue + kin) * (terms.gene_tag_multiplier - 1),
        "limits": terms.change - terms.change_before_limits,
    }


def _gaps(known: Mapping[str, Floats], year: int, fit: AdultFit, s: CapeTownSettings) -> list[str]:
    """Ways in which the inputs fall short of those that the procedure was tested with."""
    tags, found = known["gene_tags"], []
    windows = (
        ("CPUE", known["cpue"][:, 0], s.lags.cpue, s.tau_cpue),
        ("gene-tagging estimate", tags[tags[:, 3] > 0, 0], s.lags.gene_tags, s.tau_gt),
    )
    for name, present, lag, length in windows:
        absent = np.setdiff1d(np.arange(year - lag - length + 1, year - lag + 1), present)
        if len(absent):
            then = "The mean is of the window's other years."
            if len(absent) == length:
                then = "That term was left out, and the metarule applies."
            years = ", ".join(f"{x:.0f}" for x in absent)
            found.append(f"There is no {name} for {years}. {then}")
    for name, what, lag in (
        ("parent_offspring", "Close-kin adults", s.lags.adults),
        ("half_siblings", "Half-sibling cohorts", s.lags.cohorts),
    ):
        newest = known[name][:, 1].max(initial=0)
        if newest < year - lag:
            state = f"end in {newest:.0f}" if newest else "are missing"
            found.append(f"{what} {state}; the procedure expects them up to {year - lag}.")
    if not fit.converged:
        found.append(
            "The adult close-kin model has not converged. Its term was set to zero and the TAC "
            "was not allowed to rise. Check the close-kin data; the metarule applies."
        )
    return found
