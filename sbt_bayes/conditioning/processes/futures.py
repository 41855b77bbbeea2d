"""How a process goes on after the fit's last year, and the names that a user's is stored under."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats, Tensor
from sbt_bayes.core.errors import InputError

PREFIX = "process_"
MORTALITY = f"{PREFIX}mortality"
RECRUITMENT = f"{PREFIX}recruitment"
RECRUITMENT_CURVE = f"{PREFIX}recruitment_curve"
DEVIATION_MEAN, DEVIATION_SD = f"{PREFIX}deviation_mean", f"{PREFIX}deviation_sd"
SELECTIVITY, CATCHABILITY = f"{PREFIX}selectivity_", f"{PREFIX}catchability_"
"""These two are followed by a fleet's name."""
INDEX_MEDIAN, INDEX_SD = f"{PREFIX}log_median_", f"{PREFIX}sd_"
INDEX_WEIGHTS, INDEX_TIMING = f"{PREFIX}weights_", f"{PREFIX}timing_"
"""These four are followed by the name of an index that an extension added, or replaced."""
UNKNOWN = f"{PREFIX}unknown_future"
"""Present if a process of the population has no future, so that there is no MSY."""


@dataclass(frozen=True)
class RecentMean:
    """The future holds the geometric mean of the last ``years``."""

    years: int = 1

    def __post_init__(self) -> None:
        if self.years < 1:
            raise InputError("RecentMean needs 1 or more years.")

    def as_numbers(self) -> list[Tensor]:
        """The years of the level, the SD of a yearly step, and the autocorrelation."""
        return [self.years, 0, 0]

    def __str__(self) -> str:
        if self.years == 1:
            return "holds its last year's values"
        return f"holds its mean of the last {self.years} years"


@dataclass(frozen=True)
class RandomWalk:
    """The logarithm walks on from its last value, with yearly steps of this ``sd``."""

    sd: Tensor

    def as_numbers(self) -> list[Tensor]:
        """The years of the level, the SD of a yearly step, and the autocorrelation."""
        return [1, self.sd, 1]

    def __str__(self) -> str:
        return "walks on at random from its last year's values"


@dataclass(frozen=True)
class AR1:
    """The logarithm varies with this marginal ``sd`` and autocorrelation ``rho``.

    It goes from its last value back to its mean over the last ``years``, which by default are all.
    """

    sd: Tensor
    rho: Tensor = 0.0
    years: int | None = None

    def as_numbers(self) -> list[Tensor]:
        """The years of the level (0 for all), the SD of a yearly step, and the autocorrelation."""
        return [self.years or 0, self.sd * (1 - self.rho**2) ** 0.5, self.rho]

    def __str__(self) -> str:
        span = f"the last {self.years}" if self.years else "all"
        return f"varies as an AR(1) about its mean of {span} years"


FutureRule = RecentMean | RandomWalk | AR1


class Continuation(NamedTuple):
    """The future of a logarithm: ``level + trend t + x(t)``, where x is an AR(1) from ``start``."""

    level: float = 0.0
    trend: float = 0.0
    start: float = 0.0
    step_sd: float = 0.0
    rho: float = 0.0

    def raised_by(self, amount: float) -> "Continuation":
        """The same, about a level that is higher by this much."""
        return self._replace(level=self.level + amount)


def rule_name(process: str) -> str:
    """The name that the numbers of a process's rule are stored under."""
    return f"{process}_future"


def recent_rows(process: str, parameters: Mapping[str, Tensor]) -> Floats:
    """The years of a user's process that set its future level."""
    return np.asarray(parameters[process][-int(parameters[rule_name(process)][0]) :])


def continuation_of(process: str, parameters: Mapping[str, Tensor]) -> Continuation:
    """That of a user's process, from its stored values and rule. All its ages move together."""
    recent = recent_rows(process, parameters)
    recent = recent.reshape(len(recent), -1)
    logs = np.log(recent[:, (recent > 0).all(axis=0)]).mean(axis=1)
    _, step_sd, rho = parameters[rule_name(process)]
    return Continuation(logs.mean(), 0.0, logs[-1] - logs.mean(), step_sd, rho)
