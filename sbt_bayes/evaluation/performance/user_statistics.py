"""Statistics that a user defines, and the yearly series that they and goals are taken from."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from sbt_bayes.core.arrays import Bools, Floats, Ints
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.core.user_code import describe
from sbt_bayes.evaluation.settings import Statistic

KOBE_GREEN = "kobe_green"
QUADRANTS = ("green", "orange", "yellow", "red")


def kobe_quadrants(spawning_over_msy: Floats, f_over_fmsy: Floats) -> Bools:
    """Whether each point is in each of ``QUADRANTS``. One without an MSY is in none.

    Orange is overfishing of a stock that is not overfished, and yellow is the reverse.
    """
    large, small = spawning_over_msy >= 1, spawning_over_msy < 1
    light, heavy = f_over_fmsy <= 1, f_over_fmsy > 1
    return np.array([large & light, large & heavy, small & light, small & heavy])


def with_kobe_green(series: Mapping[str, Floats]) -> dict[str, Floats]:
    """The series by replicate and year, and one that is 1 in the green quadrant."""
    ratios = series["spawning_over_msy"], series["f_over_fmsy"]
    green = np.where(np.isnan(ratios).any(axis=0), np.nan, kobe_quadrants(*ratios)[0])
    return {**series, KOBE_GREEN: green}


def year_columns(span: tuple[int, int] | None, first: int, years: int, subject: str) -> slice:
    """The positions of a span among the projected years."""
    start, end = span or (first, first + years - 1)
    if not first <= start <= end < first + years:
        raise InputError(
            f"{subject} is of {start}-{end}, and the projection runs from {first} to "
            f"{first + years - 1}. Change its years, or project.years."
        )
    return slice(start - first, end - first + 1)


@dataclass(frozen=True)
class UserStatistic:
    """One entry of ``project.statistics``, with its function if it has one."""

    name: str
    settings: Statistic
    function: Callable[[pd.DataFrame], object] | None = None

    def values(self, series: Mapping[str, Floats], first: int, numbers: Ints) -> Floats:
        """One number for each replicate. ``series`` has an extra year, which is not used."""
        s, subject, series = self.settings, f"Statistic '{self.name}'", with_kobe_green(series)
        columns = year_columns(s.years, first, series["tac"].shape[1] - 1, subject)
        if self.function:
            years = pd.RangeIndex(first + columns.start, first + columns.stop, name="year")
            stacked = np.stack([x[:, columns] for x in series.values()], axis=-1)
            frames = (pd.DataFrame(x, years, list(series)) for x in stacked)
            found = [self._call(frame, k) for frame, k in zip(frames, numbers, strict=True)]
        elif s.quantity in series:
            found = getattr(np, s.summary)(series[s.quantity][:, columns], axis=1).tolist()
        else:
            remedy = suggestion(str(s.quantity), series)
            raise InputError(f"{subject}: '{s.quantity}' is not a quantity. {remedy}")
        for number, value in zip(numbers, found, strict=True):
            if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
                raise InputError(
                    f"{subject} is {value!r:.60} in replicate {number + 1}. It must be a finite "
                    "number in every replicate, as none is left out."
                )
        return np.array(found, float)

    def _call(self, frame: pd.DataFrame, number: int) -> object:
        assert self.function
        try:
            return self.function(frame)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"Statistic '{self.name}', replicate {number + 1}: it raised {describe(error)} "
                "Mend the function."
            ) from error
