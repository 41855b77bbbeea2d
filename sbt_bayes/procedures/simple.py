"""The three procedures of the 2002 report, paras 32 and 33."""

from typing import Any

import numpy as np

from sbt_bayes.procedures.monitoring import NO_CPUE, Advice, Monitoring, ProcedureError, rows_of


def log_slope(values: Any, years: Any = None) -> float:
    """The least-squares slope of log(values) on year.

    Args:
        values: Numbers above 0. Without ``years``, a series indexed by year, such as
            ``data.cpue.tail(10)``.
        years: The year of each.

    Returns:
        The slope, per year.
    """
    x = np.asarray(values.index if years is None else years, dtype=float)
    if len(x) < 2:
        raise ProcedureError(f"a slope needs two years of data, and there are {len(x)}.")
    x = x - x.mean()
    return float(x @ np.log(np.asarray(values, dtype=float)) / (x @ x))


def zero(data: Monitoring) -> float:
    """Para 33, option 1: no catch."""
    return 0.0


def constant(data: Monitoring, tac: float | None = None) -> float:
    """Para 33, option 2: keep the TAC in force, or move to ``tac`` at the first decision."""
    return data.current_tac if tac is None else tac


def stepped(data: Monitoring, step: float) -> float:
    """The same change at every decision. It shows how far a limit on the step lets a rule go."""
    return max(data.current_tac + step, 0.0)


def cpue_slope(
    data: Monitoring,
    k: float = 1.0,
    weight: float = 0.5,
    years: int = 10,
    omega: float | None = None,
) -> float | Advice:
    """Para 32: C(t+1) = (1 - weight) C(t) + weight k C(t) (1 + lambda), and never below zero.

    lambda is the slope of log CPUE over the last ``years`` years that are known. If a closure
    leaves too few of them for a slope, the TAC stays. ``omega``, the report's name for the weight,
    takes its place if given. In the operating model that name is CPUE's power.
    """
    rows = rows_of(data, "cpue")
    recent = rows[rows[:, 0] > data.year - data._lags.cpue - years]
    if len(recent) < 2 <= min(years, data.year - data._lags.cpue - data.first_year + 1):
        return Advice(data.current_tac, (NO_CPUE,))
    slope = log_slope(recent[:, 1], recent[:, 0])
    weight = weight if omega is None else omega
    return max(0.0, data.current_tac * (1 - weight + weight * k * (1 + slope)))
