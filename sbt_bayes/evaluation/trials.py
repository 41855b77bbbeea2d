"""The robustness trials that are known by name."""

from sbt_bayes.evaluation.settings import Scenario


def _unaccounted(LL1: float, Australia: float) -> Scenario:
    return Scenario(unreported={"LL1": LL1, "LL2": 1, "Indonesia": 1, "Australia": Australia})


# The kinds are CCSBT's, and so are the sizes of highCPUECV, updownq and the unaccounted catch.
# The other sizes are this package's.
CCSBT_TRIALS = {
    "low-recruitment": Scenario(poor_recruitment_years=5),
    "high-recruitment": Scenario(poor_recruitment_years=5, poor_recruitment=1.5),
    "highCPUECV": Scenario(cpue_sd=0.3),
    "updownq": Scenario(catchability=1.5, catchability_years=5),
    "no-creep": Scenario(creep=0.0),
    "high-creep": Scenario(creep=0.01),
    "unaccounted-21-44": _unaccounted(1.21, 1.44),
    "unaccounted-14-40": _unaccounted(1.14, 1.4),
    "unaccounted-0-20": _unaccounted(1, 1.2),
    "unaccounted-0-40": _unaccounted(1, 1.4),
    "gene-tag-bias": Scenario(gene_tag_q=1.25),
    "gene-tag-trend": Scenario(gene_tag_trend=0.02),
    "gene-tag-overdispersion": Scenario(gene_tag_overdispersion=2),
    "selrev": Scenario(selectivity_shift={"LL1": -1.0}),
}
TRIALS = {
    "base": Scenario(),
    "poor-recruitment": Scenario(poor_recruitment_years=5),
    "regime-shift": Scenario(regime_shift=0.7),
    "depensation": Scenario(depensation=0.1),
    "catchability-up": Scenario(catchability=1.25),
    "hyperstable-cpue": Scenario(omega=0.75),
    "younger-catch": Scenario(selectivity_shift={"LL1": -1.0}),
    "slow-growth": Scenario(growth=0.95),
    "overcatch": Scenario(implementation_bias=1.2, implementation_sd=0.1),
    **CCSBT_TRIALS,
}
