"""Running one Markov chain, as a task that can be sent to a worker and kept as a checkpoint."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor
from sbt_bayes.inference.compiled import CompiledModel
from sbt_bayes.inference.hyperparameters import Hyperparameters
from sbt_bayes.inference.linking.packing import Packed
from sbt_bayes.inference.machine_code import Density, MachineCode
from sbt_bayes.inference.mode import hessian
from sbt_bayes.inference.sampling.callbacks import c_functions
from sbt_bayes.inference.sampling.nuts import Adapting, nuts
from sbt_bayes.inference.sampling.warm_up import LONGEST_STEP
from sbt_bayes.inference.skew import Skew
from sbt_bayes.inference.whitening import Geometry, Whitening, at_mode, to_natural

Arrays = dict[str, np.ndarray]

USUAL_DEPTH = 4
_HESSIANS_A_PILOT = 5


@dataclass(frozen=True)
class Chain:
    """All that a worker needs to run one chain."""

    model: CompiledModel
    skew: Skew
    whitening: Whitening
    seed: tuple[int, ...]
    draws: int = 0
    depth: int = USUAL_DEPTH
    step: float | Adapting = LONGEST_STEP
    start: Floats | None = None
    """On the whitened scale. By default it is drawn with about the posterior's spread."""

    def density(self) -> Density:
        """The density that is whitened."""
        return self.skew.removed_from(self.model.density())


def run_each(
    function: Callable[[Chain], Arrays],
    tasks: Mapping[int, list[Chain]],
    executor: Executor,
    label: str,
) -> dict[int, list[Arrays]]:
    """The chains of several posteriors, by number, as one set of tasks."""
    ran = iter(
        executor.map(function, [task for chains in tasks.values() for task in chains], label)
    )
    return {number: [next(ran) for _ in chains] for number, chains in tasks.items()}


def continue_chains(
    chains: Sequence[Chain], starts: Iterable[Floats], **changes: Any
) -> list[Chain]:
    """The next run of each chain, with a seed of its own."""
    pairs = zip(chains, starts, strict=True)
    return [replace(chain, seed=(*chain.seed, 1), start=start, **changes) for chain, start in pairs]


def stacked(chains: Sequence[Arrays]) -> Arrays:
    """Each array, by chain."""
    return {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}


def run_warm_up(chain: Chain) -> Arrays:
    """Draws on the whitened scale, and the gradient at each."""
    return _drawn(chain, chain.density(), gradients=True)


def run_pilot(chain: Chain) -> Arrays:
    """Draws, and the Hessian averaged over some: the mode lies well away from the bulk.

    Both are on the scale that has no skew.
    """
    density, hyper = chain.density(), chain.whitening.hyperparameters
    y = np.array([chain.whitening.place(z)[0] for z in _drawn(chain, density)["z"]])
    spaced = y[np.linspace(0, len(y) - 1, _HESSIANS_A_PILOT).astype(int)]
    total = sum(to_natural(hyper, hessian(density, draw), draw) for draw in spaced)
    return {"y": y, "points": spaced, "hessian": np.asarray(total / len(spaced))}


def run_chain(chain: Chain) -> Arrays:
    """One chain, as arrays to checkpoint. ``end`` is where it would go on from."""
    drawn = _drawn(chain, chain.density())
    z = drawn.pop("z")
    x = np.array([chain.skew.place(chain.whitening.place(draw)[0]) for draw in z])
    return {"x": x, "end": z[-1].copy()} | drawn


def compile_chains() -> None:
    """Put in the cache what a chain needs, whatever its model. The density here is never called."""
    whitening = at_mode(Geometry(Hyperparameters.of([], [])), one := np.ones(1), np.eye(1))
    density = whitening.whitened(MachineCode(print, 0, Packed([])))
    assert isinstance(density, MachineCode)
    c_functions(density, one, one)


def _drawn(chain: Chain, density: Density, gradients: bool = False) -> Arrays:
    random = np.random.default_rng(chain.seed)
    start = random.standard_normal(chain.model.layout.size) if chain.start is None else chain.start
    run = int(random.integers(2**32)), chain.draws, chain.depth, chain.step
    return nuts(chain.whitening.whitened(density), start, *run, gradients)
