"""Fleets as data: the fisheries that take the catch, and the indices that only observe."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints


class LengthWeight(NamedTuple):
    """Weight in kg is ``a L^b``, for a length L in cm."""

    a: float
    b: float
    large: "tuple[float, float, float] | None" = None
    """A mean length, and the ``a`` and ``b`` of the ages whose mean length is above it."""


@dataclass(frozen=True)
class Fleet:
    """A fishery, or an index of abundance with a selectivity."""

    name: str
    code: int
    """Its number in the ``Fishery`` column of the composition tables."""
    is_fishery: bool
    season: int
    """0 is the start of the year and 1 its middle: the sources' seasons 1 and 2."""
    weights: LengthWeight | str
    """How its fish are weighed: from their lengths, or by the named rows of the table."""
    selectivity_of: str
    """The fleet whose selectivity it has, which is usually itself."""
    unit: Literal["weight", "numbers"] = "weight"
    """Of a fishery's catch, or of what an index follows."""
    timing: float | None = None
    """The share of the year that has passed when an index is taken, if not its season's."""
    length_edges: tuple[float, ...] = ()
    """The edges between its length bins, in cm. The first and the last bin are open."""
    first_length_bin: int = 0
    """The bin that also takes all shorter fish."""
    added_constant: float = 0.0
    """Added to every observed and expected share of its compositions."""
    tail_threshold: float | None = None
    """A sample's end bins are pooled inwards until their observed share is above this."""
    is_aged: bool = True
    """Whether its future samples are aged. Otherwise they are measured, and sliced into ages."""
    like: str | None = None
    """The fleet that it was split from, whose conventions it keeps."""

    @property
    def time_of_year(self) -> float:
        """The share of the year that has passed at its season, or at its own timing."""
        return self.season / 2 if self.timing is None else self.timing


@dataclass(frozen=True)
class Fleets:
    """A stock's fleets, in the order of every array: the fisheries, and then the indices."""

    members: tuple[Fleet, ...]
    stock_weights: LengthWeight | str
    """How the stock's biomass is weighed, at the start of the year."""

    def __iter__(self) -> Iterator[Fleet]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> Fleet:
        return self.members[self.index(name)]

    def index(self, name: str) -> int:
        """A fleet's position in the arrays."""
        return self.names.index(name)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of all the fleets."""
        return tuple(fleet.name for fleet in self.members)

    @cached_property
    def fisheries(self) -> tuple[str, ...]:
        """The names of those that take a catch."""
        return tuple(fleet.name for fleet in self.members if fleet.is_fishery)

    @cached_property
    def seasons(self) -> Ints:
        """Of all the fleets."""
        return np.array([fleet.season for fleet in self.members], np.int64)

    @property
    def fishery_seasons(self) -> Ints:
        """Of the fisheries."""
        return self.seasons[: len(self.fisheries)]

    @property
    def counted_in_numbers(self) -> np.ndarray:
        """For each fishery, whether its catch is given as fish and not as tonnes."""
        return np.array([fleet.unit == "numbers" for fleet in self.members if fleet.is_fishery])

    @property
    def codes(self) -> dict[str, int]:
        """Each fleet's number in the composition tables, by its name."""
        return {fleet.name: fleet.code for fleet in self.members}

    def positions_of(self, codes: Ints) -> Ints:
        """The positions of the fleets that have these codes."""
        by_code = {fleet.code: position for position, fleet in enumerate(self.members)}
        return np.array([by_code[code] for code in np.asarray(codes).tolist()], np.int64)

    def descended_from(self, name: str) -> Floats:
        """For each fleet, 1 if it is the named one or was split from it, and otherwise 0."""
        return np.array([name in (fleet.name, fleet.like) for fleet in self.members], float)
