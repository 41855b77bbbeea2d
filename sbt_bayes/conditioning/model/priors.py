"""Priors as data: a parameter is a number, or a named distribution."""

import math
from typing import Any, Self

import numpy as np
from pydantic import PositiveFloat, model_serializer, model_validator

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import suggestion
from sbt_bayes.core.settings import Settings

_ARGUMENTS = {
    "fixed": {"value"},
    "uniform": {"lower", "upper"},
    "normal": {"mean", "sd"},
    "lognormal": {"median", "sd"},
    "beta": {"alpha", "beta", "lower", "upper"},
    "between": set(),
}
# A normal whose range ends further out than this many SDs needs no truncation.
_NEGLIGIBLE_TAIL = 7
LARGEST_PSI = 5.0

RANGES = {
    "B0": (0.0, math.inf),
    "steepness": (0.2, 1.0),
    "sigma_R": (0.0, math.inf),
    "rho": (-1.0, 1.0),
    "M": (0.0, math.inf),
    "m0": (0.0, math.inf),
    "m4": (0.0, math.inf),
    "m10": (0.0, math.inf),
    "m30": (0.0, math.inf),
    "psi": (0.0, LARGEST_PSI),
    "omega": (0.0, math.inf),
    "sigma_cpue": (0.0, math.inf),
}


class Prior(Settings):
    """A number fixes the parameter. A table such as ``{prior = "normal", mean = 0.4, sd = 0.04}``
    estimates it."""

    prior: str
    """``uniform`` (lower, upper), ``normal`` (mean, sd; cut to the parameter's range),
    ``lognormal`` (median, and the sd of the logarithm) or ``beta`` (alpha, beta, lower, upper)."""
    value: float | None = None
    """The value of a ``fixed`` parameter."""
    lower: float | None = None
    """Lower end of a uniform or beta prior."""
    upper: float | None = None
    """Upper end of a uniform or beta prior."""
    mean: float | None = None
    """Mean of a normal prior."""
    median: float | None = None
    """Median of a lognormal prior."""
    sd: float | None = None
    """SD of a normal prior, or of the logarithm in a lognormal one."""
    alpha: PositiveFloat | None = None
    """First shape of a beta prior."""
    beta: PositiveFloat | None = None
    """Second shape of a beta prior."""

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, given: Any) -> Any:
        if isinstance(given, int | float) and not isinstance(given, bool):
            return {"prior": "fixed", "value": given}
        return {"prior": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check_arguments(self) -> Self:
        if self.prior not in _ARGUMENTS:
            raise ValueError(f"'{self.prior}' is not a prior. {suggestion(self.prior, _ARGUMENTS)}")
        if self.arguments.keys() != _ARGUMENTS[self.prior]:
            needed = " and ".join(sorted(_ARGUMENTS[self.prior])) or "no arguments"
            raise ValueError(f"a {self.prior} prior takes {needed}, and nothing else.")
        if self.sd is not None and self.sd <= 0:
            raise ValueError("sd must be above 0. To fix the parameter, give a number.")
        if self.is_bounded and self["lower"] >= self["upper"]:
            raise ValueError("lower must be below upper.")
        return self

    @model_serializer
    def _as_written(self) -> Any:
        return self.value if self.fixed else {"prior": self.prior, **self.arguments}

    @property
    def arguments(self) -> dict[str, float]:
        """The numbers that were given for this prior."""
        return {name: value for name, value in self if name != "prior" and value is not None}

    def __getitem__(self, argument: str) -> float:
        return self.arguments[argument]

    @property
    def fixed(self) -> bool:
        """Whether the parameter is held at one value."""
        return self.prior == "fixed"

    @property
    def is_bounded(self) -> bool:
        """Whether it has two ends of its own."""
        return self.prior in ("uniform", "beta")

    @property
    def centre(self) -> float:
        """A central value, to start from."""
        if self.prior == "uniform":
            return (self["lower"] + self["upper"]) / 2
        if self.prior == "beta":
            share = self["alpha"] / (self["alpha"] + self["beta"])
            return self["lower"] + share * (self["upper"] - self["lower"])
        return self[{"fixed": "value", "normal": "mean", "lognormal": "median"}[self.prior]]

    def support(self, name: str) -> tuple[float, float]:
        """The interval that the named parameter is confined to under this prior."""
        if self.is_bounded:
            return self["lower"], self["upper"]
        if self.prior == "lognormal":
            return 0.0, math.inf
        lower, upper = RANGES.get(name, (-math.inf, math.inf))
        if min(self["mean"] - lower, upper - self["mean"]) > _NEGLIGIBLE_TAIL * self["sd"]:
            return -math.inf, math.inf
        return lower, upper

    def check_range(self, name: str, lower: float, upper: float) -> None:
        """Refuse a value or a prior that lies outside a parameter's range."""
        if self.prior == "between":
            inside = name == "m4"
        elif self.is_bounded:
            inside = lower <= self["lower"] and self["upper"] <= upper
        elif self.prior == "lognormal":
            inside = lower == 0 < self.centre * math.exp(self["sd"]) < upper
        else:
            inside = lower < self.centre < upper or (name, self.centre) == ("steepness", 1)
        if not inside:
            what = "the value" if self.fixed else f"the {self.prior} prior"
            raise ValueError(
                f"{what} of {name} reaches outside its range, {lower:g} to {upper:g}. Give a "
                "number, or a uniform or normal prior, inside that range."
            )


def fixed(value: float) -> Prior:
    """A parameter held at one value."""
    return Prior(prior="fixed", value=value)


def uniform(lower: float, upper: float) -> Prior:
    """A uniform prior."""
    return Prior(prior="uniform", lower=lower, upper=upper)


def draw_from_prior(name: str, prior: Prior, random: np.random.Generator, count: int) -> Floats:
    """Independent draws of a scalar parameter."""
    from scipy.stats import truncnorm

    if prior.prior == "uniform":
        return random.uniform(prior["lower"], prior["upper"], count)
    if prior.prior == "beta":
        share = random.beta(prior["alpha"], prior["beta"], count)
        return prior["lower"] + share * (prior["upper"] - prior["lower"])
    if prior.prior == "lognormal":
        return random.lognormal(np.log(prior["median"]), prior["sd"], count)
    mean, sd = prior["mean"], prior["sd"]
    lower, upper = ((end - mean) / sd for end in prior.support(name))
    return np.asarray(truncnorm.rvs(lower, upper, mean, sd, size=count, random_state=random))
