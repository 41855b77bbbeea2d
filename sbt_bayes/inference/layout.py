"""Where each of a model's free variables lies in the unbounded vector that is fitted."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy.special import expit, logit

from sbt_bayes.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Variable:
    """A free variable. Finite bounds mean PyMC's log or interval transform.

    One with any other transform is held on its unbounded scale, under PyMC's name for that.
    """

    name: str
    shape: tuple[int, ...] = ()
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def size(self) -> int:
        """Its number of elements."""
        return math.prod(self.shape)

    def unbounded(self, value: Floats) -> Floats:
        """Values on the scale that is fitted."""
        if math.isfinite(self.upper):
            return np.asarray(logit((value - self.lower) / (self.upper - self.lower)))
        return np.log(value - self.lower) if math.isfinite(self.lower) else value

    def natural(self, x: Floats) -> Floats:
        """The inverse of :meth:`unbounded`."""
        if math.isfinite(self.upper):
            return np.asarray(self.lower + (self.upper - self.lower) * expit(x))
        return self.lower + np.exp(x) if math.isfinite(self.lower) else x


@dataclass(frozen=True)
class Layout:
    """The free variables, in the order of the vector."""

    variables: tuple[Variable, ...]

    @cached_property
    def offsets(self) -> list[int]:
        """Where each variable starts, and where the last one ends."""
        return [0, *accumulate(variable.size for variable in self.variables)]

    @property
    def size(self) -> int:
        """The length of the vector."""
        return self.offsets[-1]

    @cached_property
    def places(self) -> dict[str, int]:
        """Where each variable starts, by name."""
        return {v.name: start for v, start in zip(self.variables, self.offsets, strict=False)}

    def places_of(self, names: Collection[str]) -> Ints:
        """Where the elements of some variables lie."""
        chosen = [variable.name in names for variable in self.variables]
        return np.flatnonzero(np.repeat(chosen, np.diff(self.offsets)))

    def to_vector(self, values: Mapping[str, Floats]) -> Floats:
        """Vectors along the last axis, from values that may have leading axes of draws."""
        parts = []
        for variable in self.variables:
            value = np.asarray(values[variable.name], dtype=float)
            draws = value.shape[: value.ndim - len(variable.shape)]
            parts.append(variable.unbounded(value).reshape(*draws, variable.size))
        return np.concatenate(parts, axis=-1)

    def from_vector(self, x: Floats) -> dict[str, Floats]:
        """The inverse of :meth:`to_vector`."""
        return {
            v.name: v.natural(x[..., start : start + v.size].reshape((*x.shape[:-1], *v.shape)))
            for v, start in zip(self.variables, self.offsets, strict=False)
        }
