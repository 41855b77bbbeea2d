"""Settings of the commands that tune a procedure, weigh its monitoring and review it."""

from typing import Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    model_validator,
)

from sbt_bayes.core.settings import Settings
from sbt_bayes.evaluation.settings import Span
from sbt_bayes.procedures.settings import MonitoringDesign


class SearchRange(Settings):
    """The setting of a procedure to solve for, and the values to try."""

    parameter: str | None = None
    """Any number among its parameters, or its ``interval`` or ``lag``. Default: ``tac`` for
    constant, ``k`` for cpue-slope and ``w1_cpue`` for cape-town."""
    lower: float | None = None
    """The least value to try. Default: a usual one, or else a fifth of the value that is set."""
    upper: float | None = None
    """The greatest value to try. Default: a usual one, or else five times the value that is set."""


class Goal(Settings):
    """What a tuned procedure must achieve. By default, the target depletion in the target year."""

    statistic: str | None = None
    """A quantity of ``trajectories.csv`` such as ``spawning_over_msy``, or ``kobe_green``, or a
    statistic of ``statistics.csv``, which may be your own. Default: ``depletion``."""
    years: Span | None = None
    """For a quantity: a year, or the first and last year, over which the probability is averaged.
    Default: the target year."""
    at_least: float | None = None
    """The level to be at or above. Default: the target for depletion, and 1 for ``kobe_green`` and
    ``spawning_over_msy``."""
    at_most: float | None = None
    """The level to be at or below."""
    probability: float = Field(0.5, gt=0, lt=1)
    """The probability wanted."""


class SecondSetting(Goal, SearchRange):
    """Another setting of the same procedure, with a goal for it."""

    values: list[float] = []
    """Trace the trade-off: hold the setting at each of these, and tune the first to the first
    goal. Default: solve both settings for both goals."""


class TuneSettings(Goal, SearchRange):
    """The search for one parameter's value. The projection and its goals are ``[project]``'s."""

    procedures: dict[str, SearchRange] = {}
    """Candidates to tune to the one goal and then compare, each with its own parameter."""
    second: SecondSetting | None = None
    """A second setting and a second goal."""
    tolerance: float = Field(0.002, gt=0, lt=0.5)
    """How near to that probability is near enough."""


class DesignsSettings(Settings):
    """The comparison of monitoring designs. Procedures and trials are ``[project]``'s."""

    monitoring: dict[str, MonitoringDesign] = {}
    """The designs by name. Each is compared with ``full``, which may be given only a cost."""
    retune: bool = False
    """Also tune the procedure under each design, by ``[tune]``, and compare the tuned ones."""
    refits: NonNegativeInt = 0
    """Replicates of each design to which the whole assessment is refitted after the last year, to
    measure its error. Each takes some seconds."""
    data: str | None = None
    """The data folder that the fit was made from. If given, each refitted replicate's data are
    written as a copy of it with the simulated years added, for any other assessment program."""

    @model_validator(mode="after")
    def _full_is_full(self) -> Self:
        if self.data and not self.refits:
            raise ValueError("'data' is for the refitted replicates. Set 'refits', or remove it.")
        if "full" in self.monitoring and self.monitoring["full"].sources:
            raise ValueError("'full' is [project.sampling] as it stands. Rename this design.")
        return self


class MetaruleSettings(Settings):
    """The review for exceptional circumstances (Cape Town text, section 7)."""

    procedure: str | None = None
    """The adopted procedure, if the projection holds several."""
    scenario: str | None = None
    """The reference scenario. Default: the only one, or else ``base``."""
    year: int | None = None
    """Year of the review. Default: the year after the last catch."""
    assessment: str | None = None
    """Folder of a new fit, whose depletion is compared with the tested range."""
    tac: dict[int, NonNegativeFloat] = {}
    """The TAC that was in force, by year. Each is also set against its projected range. Default:
    the projection's, where all replicates agree."""
    calibrate_cpue: bool = False
    """Rescale the new CPUE to the mean of the projection's series over their common years."""
    size_change: bool = False
    """Project the new fit under ``[project]``, and find the change of TAC that meets its goal."""
    probability: float = Field(0.5, gt=0, lt=1)
    """For that: the probability wanted of being at or above the target in the target year."""
