"""What a chunk of replicates gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from sbt_bayes.core.arrays import Bools, Floats, Ints

_PLAIN = ("series", "gene_tags", "shortfalls")
_NAMED = ("statistics", "outcomes", "events", "terms")


@dataclass(frozen=True)
class ChunkResult:
    """What happened in a chunk. Every array has the replicates along its first axis."""

    series: Floats  # [replicate, quantity, year]
    gene_tags: Floats  # the estimate of each year of release
    shortfalls: Floats  # each fishery's largest in any year, in tonnes
    statistics: dict[str, Floats]
    outcomes: dict[str, Bools]
    events: dict[str, Ints]
    terms: dict[str, Floats]  # [replicate, decision], NaN where a decision did not give the term

    def as_arrays(self) -> dict[str, np.ndarray]:
        """As plain arrays, which is what workers return and checkpoints keep."""
        arrays = {name: getattr(self, name) for name in _PLAIN}
        for group in _NAMED:
            columns = getattr(self, group)
            arrays[group] = np.array(list(columns.values()))
            arrays[f"{group}_names"] = np.array(list(columns), dtype=str)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """The reverse of :meth:`as_arrays`."""
        named = (dict(zip(arrays[f"{x}_names"].tolist(), arrays[x], strict=True)) for x in _NAMED)
        return cls(arrays["series"], arrays["gene_tags"], arrays["shortfalls"], *named)
