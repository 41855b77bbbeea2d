"""Management procedures: monitoring data in, TAC out. They never see the true stock.

A procedure is a function of one :class:`Monitoring` and any keyword parameters. It returns the
TAC in tonnes, a mapping of fishery to tonnes, or an :class:`Advice`.
"""

from sbt_bayes.procedures.cape_town import (
    Signals,
    allowed_change,
    close_kin_term,
    cpue_term,
    gene_tag_multiplier,
)
from sbt_bayes.procedures.cape_town_parts import (
    cape_town_rule,
    cape_town_settings,
    cape_town_signals,
    close_kin_tro,
)
from sbt_bayes.procedures.monitoring import Advice, Assessment, Monitoring
from sbt_bayes.procedures.simple import log_slope

__all__ = [
    "Advice",
    "Assessment",
    "Monitoring",
    "Signals",
    "allowed_change",
    "cape_town_rule",
    "cape_town_settings",
    "cape_town_signals",
    "close_kin_term",
    "close_kin_tro",
    "cpue_term",
    "gene_tag_multiplier",
    "log_slope",
]
