"""Management procedures: monitoring data in, TAC out. They never see the true stock.

A procedure is a function of one :class:`Monitoring` and any keyword parameters. It returns the
TAC in tonnes, a mapping of fishery to tonnes, or an :class:`Advice`.
"""

from sbt_bayes.procedures.monitoring import Advice, Monitoring
from sbt_bayes.procedures.simple import log_slope

__all__ = ["Advice", "Monitoring", "log_slope"]
