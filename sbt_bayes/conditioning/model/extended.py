"""What extensions have made of a model. It holds none of their code, so any worker can run it."""

from collections.abc import Mapping
from dataclasses import dataclass

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.settings import Settings
from sbt_bayes.inference.compiled import CompiledModel


class Plot(Settings):
    """How an extension's observations are drawn."""

    title: str
    x_label: str
    y_label: str
    x: list[float]
    """The place of each observation."""


class Record(Settings):
    """What a fit keeps of its extensions. Nothing in it is ever run."""

    names: list[str]
    code_hashes: list[str]
    """The SHA-256 of each extension's source."""
    graph_hash: str
    """That of the whole graph, with every number that the extensions brought."""
    replaced: list[str]
    """The built-in likelihoods that were taken out."""
    own_priors: list[str]
    variables: list[str]
    """The parameters and the derived quantities that were added."""
    observed: dict[str, Plot]
    futures: list[str] = []
    """How the changes go on in MSY and projections, in words."""
    lost: dict[str, str] | None = None
    """The changes that they cannot continue, each with the reason. Formats 1 and 2 lack it."""


@dataclass(frozen=True)
class Extended:
    """The compiled model with the extensions in it."""

    model: CompiledModel
    start: Floats
    dims: Mapping[str, tuple[str, ...]]
    record: Record
