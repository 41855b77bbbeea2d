"""CCSBT's sensitivity runs: each is the base with one change."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sbt_bayes.conditioning.model.problem import Problem

Changes = dict[str, Any]

_SETTINGS_OF_PRIOR = {
    "recruitment_deviation": ("sigma_R", "rho", "recruitment_prior", "correlation_from"),
    "log_selectivity": ("sigma", "rho_year", "rho_age", "sigma_curvature", "sigma_change"),
}


class Sensitivity(NamedTuple):
    """A run. Its changes are to ``[condition]``, and may depend on the base."""

    description: str
    changes: Changes | Callable[[Problem], Changes]
    by_default: bool = True

    def changes_to(self, base: Problem) -> Changes:
        """The changes, as a settings file would have them."""
        return self.changes(base) if callable(self.changes) else self.changes


def overridden(changes: Changes, base: Problem) -> str | None:
    """Why a run would equal the base, if it changes a prior that an extension has replaced."""
    if not base.extended:
        return None
    record, changed = base.extended.record, {*changes.get("parameters", ()), *changes}
    for fleet in changes.get("selectivity", {}).values():
        changed.update(fleet)
    for prior in record.own_priors:
        for name in sorted(changed & {prior, *_SETTINGS_OF_PRIOR.get(prior, ())}):
            return (
                f"It changes {name}, but the extension {', '.join(record.names)} sets the prior of "
                f"{prior} itself, so the change would be lost. Leave the extension out of this run."
            )
    return None


def _block_starts(base: Problem, fleet: str, new: list[int]) -> Changes:
    """A fleet's blocks as they are before the first of the new ones, which replace the rest."""
    starts = {int(label.split()[1]) for label in base.blocks.labels if label.split()[0] == fleet}
    years = [*sorted(year for year in starts if year < new[0]), *new]
    return {"selectivity": {fleet: {"change_years": years, "then_every": 0}}}


def _age_weight(factor: float) -> Callable[[Problem], Changes]:
    return lambda base: {"age_weight": factor * base.settings.model_dump()["age_weight"]}


SENSITIVITIES = {
    "UAMbycatch": Sensitivity(
        "LL1's unaccounted catch from Taiwan's catch rates",
        {"unaccounted_table": "catch_UAMbycatch"},
    ),
    "noUAM": Sensitivity("No unaccounted catch", {"unaccounted": False}),
    "case2": Sensitivity(
        "LL1's overcatch is case 2",
        lambda base: {"overcatch": "case2", "surface_overcatch": base.settings.surface_case},
    ),
    "Drop_5yrs": Sensitivity("No CPUE in the last five years", {"cpue_years_dropped": 5}),
    "cpueom75": Sensitivity(
        "CPUE goes as abundance to the power 0.75", {"parameters": {"omega": 0.75}}
    ),
    "cpueupq": Sensitivity("A second catchability from 2008", {"q_change_year": 2008}),
    "cpue59": Sensitivity(
        "CPUE selectivity is scaled at ages 5-9", {"cpue_reference_ages": [5, 9]}
    ),
    "LL1_sel": Sensitivity(
        "LL1's selectivity is free in the last three years",
        lambda base: _block_starts(base, "LL1", base.years[-3:].tolist()),
    ),
    "Indo_sel": Sensitivity(
        "Indonesia's last selectivity block starts in 2013",
        lambda base: _block_starts(base, "Indonesia", [2013]),
    ),
    "NoPOPHSP": Sensitivity(
        "No close kin", {"data": {"parent_offspring": False, "half_siblings": False}}
    ),
    "NoHSP": Sensitivity("No half-siblings", {"data": {"half_siblings": False}}),
    "Troll": Sensitivity(
        "Trolling is fitted, and the aerial survey's error is raised",
        {"surveys": {"trolling": {"extra_sd": 0.37}}, "aerial": {"tau": 0.6}},
    ),
    "cpue_cv": Sensitivity(
        "A CPUE CV that falls from 0.30 in 1969 to 0.18 in 2025, and then stays there",
        {"cpue_cv": {1969: 0.30, 2025: 0.18}},
    ),
    "age_weight_3": Sensitivity("Age samples are three times as large", _age_weight(3)),
    "age_weight_half": Sensitivity(
        "Age samples are half as large", _age_weight(0.5), by_default=False
    ),
}
