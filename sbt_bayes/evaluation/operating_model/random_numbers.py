"""Random numbers that belong to a replicate, whatever the procedure, scenario or worker.

Counts are drawn by inverting one uniform number each. So two procedures share their sampling
error too, and a longer projection only adds numbers at the end of each stream.
"""

import math
from enum import IntEnum

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import inlined, kernel

# Beyond this many SDs from its mean, a binomial has less mass than a double can resolve.
_TAIL = 10.0


class Stream(IntEnum):
    """What a stream of random numbers is for. The values are part of what a seed means."""

    DRAWS = 0
    SCENARIOS = 1
    YEARS = 2
    ADULT_AGES = 3
    PARENTS = 4
    SIBLINGS = 5
    COMPOSITIONS = 6
    CONVENTIONS = 7
    PROCESSES = 8
    ADDED_FISHERIES = 9
    INDICES = 10
    LENGTHS = 11


def generator(seed: int, stream: Stream, number: int = 0) -> np.random.Generator:
    """The stream of one replicate."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), number)))


class Streams:
    """The streams of some replicates. Each array has the replicates along its first axis."""

    def __init__(self, seed: int, numbers: Ints) -> None:
        self._seed, self._numbers = seed, numbers.tolist()
        self._opened: dict[Stream, list[np.random.Generator]] = {}

    def normal(self, stream: Stream, *shape: int) -> Floats:
        """The next standard normal numbers."""
        return np.array([random.standard_normal(shape) for random in self._generators(stream)])

    def uniform(self, stream: Stream, *shape: int) -> Floats:
        """The next numbers between 0 and 1."""
        return np.array([random.random(shape) for random in self._generators(stream)])

    def _generators(self, stream: Stream) -> list[np.random.Generator]:
        if stream not in self._opened:
            self._opened[stream] = [generator(self._seed, stream, k) for k in self._numbers]
        return self._opened[stream]


def choose_draws(seed: int, available: int, count: int) -> Ints:
    """A posterior draw for each historical replicate. None is reused before all are used."""
    return np.resize(generator(seed, Stream.DRAWS).permutation(available), count)


def choose_scenarios(seed: int, weights: list[float], count: int) -> Ints:
    """A scenario for each historical replicate of tier 5, with probabilities set by the weights."""
    edges = np.cumsum(weights)[:-1] / np.sum(weights)
    return np.searchsorted(edges, generator(seed, Stream.SCENARIOS).random(count), side="right")


@inlined
def _binomial_quantile(size: float, p: float, uniform: float) -> float:
    if p >= 1:
        return size
    mean = size * p
    if uniform <= 1 - mean or size == 0:
        return 0.0
    spread = _TAIL * math.sqrt(mean * (1 - p)) + 2 * _TAIL
    count, last = max(0.0, np.floor(mean - spread)), min(size, mean + spread)
    log_mass = (size - count) * math.log1p(-p)
    if count > 0:
        ways = math.lgamma(size + 1) - math.lgamma(count + 1) - math.lgamma(size - count + 1)
        log_mass += ways + count * math.log(p)
    mass = below = math.exp(log_mass)
    while below < uniform and count < last:
        mass *= (size - count) / (count + 1) * p / (1 - p)
        below += mass
        count += 1
    return count


@kernel
def binomial(size: Floats, p: Floats, uniform: Floats, noisy: bool) -> Floats:
    """Binomial counts, or their expected values. A probability above 1 counts as 1."""
    counts = np.empty(len(size))
    for i in range(len(size)):
        capped = min(p[i], 1.0)
        counts[i] = _binomial_quantile(size[i], capped, uniform[i]) if noisy else size[i] * capped
    return counts


@kernel
def multinomial(size: Floats, weights: Floats, uniform: Floats, noisy: bool) -> Floats:
    """A sample for each row of weights, or its expected value. An empty row gives no fish."""
    counts = np.zeros(weights.shape)
    for row in range(len(size)):
        left = size[row]
        for i in range(weights.shape[1]):
            if weights[row, i] > 0:
                p = weights[row, i] / weights[row, i:].sum()
                counts[row, i] = _binomial_quantile(left, p, uniform[row, i]) if noisy else left * p
                left = max(left - counts[row, i], 0.0)
    return counts
