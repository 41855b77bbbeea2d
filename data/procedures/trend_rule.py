"""An example procedure in Python: the TAC follows the trend of CPUE.

sbt-bayes project FIT_DIR --procedure trend_rule:follow_trend
"""

from sbt_bayes.procedures import Monitoring, log_slope


def follow_trend(data: Monitoring, gain: float = 1.5) -> float:
    """Move the TAC by ``gain`` times the slope of log CPUE over its last seven years."""
    return max(0.0, data.current_tac * (1 + gain * log_slope(data.cpue.tail(7))))
