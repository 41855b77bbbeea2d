"""A run of one chain, as a task for a worker."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor
from sbt_bayes.inference.compiled import CompiledModel, Density
from sbt_bayes.inference.nuts import Adapting, nuts
from sbt_bayes.inference.warm_up import LONGEST_STEP
from sbt_bayes.inference.whitening import Whitening

Arrays = dict[str, np.ndarray]

USUAL_DEPTH = 4


@dataclass(frozen=True)
class Chain:
    """All that a worker needs to run one chain."""

    model: CompiledModel
    whitening: Whitening
    seed: tuple[int, ...]
    draws: int = 0
    depth: int = USUAL_DEPTH
    step: float | Adapting = LONGEST_STEP
    start: Floats | None = None
    """On the whitened scale. By default it is drawn with about the posterior's spread."""


def run_each(
    function: Callable[[Chain], Arrays],
    tasks: Mapping[int, list[Chain]],
    executor: Executor,
    label: str,
) -> dict[int, list[Arrays]]:
    """The chains of several posteriors, by number, as one set of tasks."""
    ran = iter(executor.map(function, [task for own in tasks.values() for task in own], label))
    return {number: [next(ran) for _ in own] for number, own in tasks.items()}


def going_on(chains: Sequence[Chain], starts: Iterable[Floats], **changes: Any) -> list[Chain]:
    """The next run of each chain, with a seed of its own."""
    pairs = zip(chains, starts, strict=True)
    return [replace(own, seed=(*own.seed, 1), start=start, **changes) for own, start in pairs]


def stacked(chains: Sequence[Arrays]) -> Arrays:
    """Each array, by chain."""
    return {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}


def run_warm_up(chain: Chain) -> Arrays:
    """Draws on the whitened scale, and the gradient at each."""
    density, drawn = _drawn(chain)
    return drawn | {"gradient": np.array([density(z)[1] for z in drawn["z"]])}


def run_chain(chain: Chain) -> Arrays:
    """One chain, as arrays to checkpoint. ``end`` is where it would go on from."""
    drawn = _drawn(chain)[1]
    z = drawn.pop("z")
    x = np.array([chain.whitening.place(own)[0] for own in z])
    return {"x": x, "end": z[-1].copy()} | drawn


def _drawn(chain: Chain) -> tuple[Density, Arrays]:
    density = chain.whitening.whitened(chain.model.density())
    random = np.random.default_rng(chain.seed)
    start = random.standard_normal(chain.model.layout.size) if chain.start is None else chain.start
    seed = int(random.integers(2**32))
    return density, nuts(density, start, seed, chain.draws, chain.depth, chain.step)
