"""The parameters of a fit, as the processes and the kinds of data declare them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sbt_bayes.conditioning.model.priors import Prior
from sbt_bayes.core.errors import InputError

Labels = Sequence[str] | np.ndarray


@dataclass(kw_only=True)
class Declarations:
    """The parameters so far, with their dimensions and what the user must be told of them."""

    chosen_priors: Mapping[str, Prior] = field(default_factory=dict)
    """The setting ``priors``, which takes the place of a parameter's usual prior."""
    fixed: dict[str, float] = field(default_factory=dict)
    priors: dict[str, Prior] = field(default_factory=dict)
    """The scalar parameters that are estimated."""
    series: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The dimensions of each array of standard normal innovations."""
    coords: dict[str, Labels] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    futures: list[str] = field(default_factory=list)
    """How each process that varies over the years goes on in MSY and projections, in words."""

    def add_parameter(self, name: str, prior: Prior, positive: bool = False) -> None:
        """Add a scalar parameter, fixed or estimated. One that is ``positive`` is checked."""
        prior = self.chosen_priors.get(name, prior)
        lowest = prior.centre if prior.fixed else prior.support(name)[0]
        if positive and lowest < 0:
            raise InputError(
                f"condition: the prior of {name} allows values below 0. Give a number, or a "
                "lognormal or uniform prior, that does not."
            )
        if prior.fixed:
            self.fixed[name] = float(prior.centre)
        else:
            self.priors[name] = prior

    def add_series(self, name: str, **coords: Labels) -> None:
        """Add an array of standard normal innovations, with the labels of its dimensions."""
        self.series[name] = tuple(coords)
        self.coords |= coords
