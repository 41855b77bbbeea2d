"""Each observation's expectation, likelihood and replicate, for checking a fit.

The model's own density is PyMC's. These give the same terms one by one, without compiling.
"""

from typing import Any

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from sbt_bayes.conditioning.predictions import Predictions
from sbt_bayes.core.arrays import Floats


class Likelihood:
    """The distribution of one kind of data, at one draw of the parameters."""

    def __init__(self, kind: str, predicted: Predictions) -> None:
        values = predicted.values
        self.observed = values[f"{kind}_observed"]
        if kind == "cpue" or kind.startswith("survey_"):
            log_median, self.sd = predicted.index(kind)
            self.family, self.expected = "lognormal", np.exp(log_median)
        elif kind.endswith("compositions"):
            self.family, self.expected = "multinomial", predicted.composition(kind)
            self.size = values[f"{kind}_size"]
        elif kind == "tags":
            self.family, self.expected = "normal", np.sqrt(predicted.tag_returns())
            self.sd = values["sigma_tags"]
        else:
            self.size, self.chance = values[f"{kind}_trials"], predicted.match_probability(kind)
            self.family, self.expected = "binomial", self.size * self.chance

    def log_density(self) -> Floats:
        """By observation. A composition is one observation."""
        y = self.observed
        if self.family == "multinomial":
            counts = y * self.size[:, None]
            terms = xlogy(counts, self.expected + 1e-200) - gammaln(counts + 1)
            return np.asarray(gammaln(self.size + 1) + terms.sum(axis=1))
        if self.family == "binomial":
            ways = gammaln(self.size + 1) - gammaln(y + 1) - gammaln(self.size - y + 1)
            return np.asarray(ways + xlogy(y, self.chance) + xlog1py(self.size - y, -self.chance))
        scale = self.sd * (y if self.family == "lognormal" else 1)
        return np.asarray(-self.discrepancies(y) / 2 - np.log(scale * np.sqrt(2 * np.pi)))

    def replicate(self, random: np.random.Generator) -> Floats:
        """Data that could have been seen."""
        if self.family == "multinomial":
            return np.asarray(draw_composition(self.expected, self.size, random))
        if self.family == "binomial":
            return np.asarray(random.binomial(self.size, self.chance), dtype=float)
        if self.family == "lognormal":
            return np.asarray(random.lognormal(np.log(self.expected), self.sd))
        return np.asarray(random.normal(self.expected, self.sd))

    def discrepancies(self, y: Floats) -> Floats:
        """Each observation's deviance."""
        if self.family == "lognormal":
            return np.asarray((np.log(y / self.expected) / self.sd) ** 2)
        if self.family == "normal":
            return np.asarray(((y - self.expected) / self.sd) ** 2)
        # Matches are so rare that the binomial's deviance is the Poisson's.
        terms = 2 * (xlogy(y, y / (self.expected + 1e-200)) - y + self.expected)
        return np.asarray(terms if self.family == "binomial" else self.size * terms.sum(axis=1))


def draw_composition(shares: Any, sample: Any, rng: np.random.Generator, size: Any = None) -> Any:
    """Multinomial shares, with each sample's size rounded to a whole number of fish."""
    fish = np.maximum(np.rint(sample), 1).astype(int)
    return rng.multinomial(fish, shares / shares.sum(axis=-1, keepdims=True)) / fish[..., None]
