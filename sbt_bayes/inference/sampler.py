"""NUTS by nutpie: a short pilot, then the chains that are kept. Each chain is one task."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.limits import MAX_DRAWS
from sbt_bayes.core.progress import notice
from sbt_bayes.core.settings import Settings
from sbt_bayes.inference.compiled import CompiledModel
from sbt_bayes.inference.libraries import import_arviz
from sbt_bayes.inference.mode import hessian
from sbt_bayes.inference.whitening import Geometry, Whitening, at_mode, from_pilot, to_natural

_PILOTS, _HESSIANS_A_PILOT = 2, 5
_PARAMETERS_A_TASK = 200
# nutpie's name for each statistic that is kept, by ArviZ's name.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
}


class Sampler(Settings):
    """The length and care of the NUTS run."""

    chains: int = Field(4, ge=2, le=64)
    """Chains. Their number does not follow the cores, so results do not either."""
    draws: int = Field(1000, ge=10)
    """Draws kept in each chain."""
    tune: int = Field(200, ge=20, le=MAX_DRAWS)
    """Warm-up draws in each chain."""
    pilot: int = Field(150, ge=20, le=MAX_DRAWS)
    """Draws in each of the two pilot chains, after as many of warm-up."""
    target_accept: float = Field(0.8, gt=0, lt=1)
    """The acceptance rate that the step size is tuned to."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.chains * self.draws > MAX_DRAWS:
            raise ValueError(f"chains times draws may be at most {MAX_DRAWS:,}.")
        return self


@dataclass(frozen=True)
class Chain:
    """All that a worker needs to run one chain."""

    model: CompiledModel
    whitening: Whitening
    settings: Sampler
    seed: tuple[int, ...]


class Draws(NamedTuple):
    """Arrays by chain and draw."""

    x: Floats
    statistics: dict[str, np.ndarray]
    """The sampler's, under ArviZ's names."""

    @classmethod
    def of(cls, chains: Sequence[Mapping[str, np.ndarray]]) -> "Draws":
        """The results of :func:`run_chain`, joined."""
        stacked = {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}
        return cls(stacked.pop("x"), stacked)


class Mixing(NamedTuple):
    """Arrays by parameter."""

    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats


def pilot_whitening(
    model: CompiledModel,
    geometry: Geometry,
    mode: Floats,
    curvature: Floats,
    settings: Sampler,
    seed: int,
    executor: Executor,
) -> Whitening:
    """The whitening that two short chains give, which start from the Hessian at the mode."""
    notice("Running a short pilot, to learn the shape of the posterior.")
    short = settings.model_copy(update={"tune": settings.pilot, "draws": settings.pilot})
    first = Chain(model, at_mode(geometry, mode, curvature), short, ())
    tasks = [replace(first, seed=(seed, 0, number)) for number in range(_PILOTS)]
    pilots = executor.map(run_pilot, tasks, "Pilot chains")
    return from_pilot(
        geometry,
        np.concatenate([pilot["x"] for pilot in pilots]),
        np.mean([pilot["hessian"] for pilot in pilots], axis=0),
    )


def sample(
    model: CompiledModel, whitening: Whitening, settings: Sampler, seed: int, executor: Executor
) -> Draws:
    """The chains that are kept."""
    notice(f"Sampling {settings.chains} chains of {settings.draws:,} draws.")
    tasks = [Chain(model, whitening, settings, (seed, 1, n)) for n in range(settings.chains)]
    return Draws.of(executor.map(run_chain, tasks, "Chains"))


def mixing_of(x: Floats, executor: Executor) -> Mixing:
    """R-hat and effective sample sizes, from ``x[chain, draw, parameter]``."""
    chunks = np.split(x, range(_PARAMETERS_A_TASK, x.shape[-1], _PARAMETERS_A_TASK), -1)
    return Mixing(*np.hstack(executor.map(_mixing, chunks, "Checking convergence", keep=False)))


def run_pilot(chain: Chain) -> dict[str, np.ndarray]:
    """Draws, and the Hessian averaged over some: the mode lies well away from the bulk."""
    x, density = run_chain(chain)["x"], chain.model.density()
    spaced = x[np.linspace(0, len(x) - 1, _HESSIANS_A_PILOT).astype(int)]
    hyper = chain.whitening.hyperparameters
    total = sum(to_natural(hyper, hessian(density, draw), draw) for draw in spaced)
    return {"x": x, "hessian": np.asarray(total / len(spaced))}


def run_chain(chain: Chain) -> dict[str, np.ndarray]:
    """One chain, from a random start of about the posterior's spread, as arrays to checkpoint."""
    import_arviz()
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size, whitened = chain.model.layout.size, chain.whitening.whitened(chain.model.density())

    model = from_pyfunc(
        size,
        lambda: whitened,
        lambda *_: lambda z: {"x": chain.whitening.place(z)[0]},
        [np.dtype(float)],
        [(size,)],
        ["x"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).standard_normal(size),
    )
    trace = nutpie.sample(
        model,
        draws=chain.settings.draws,
        tune=chain.settings.tune,
        chains=1,
        cores=1,
        seed=int(np.random.SeedSequence(chain.seed).generate_state(1)[0]),
        target_accept=chain.settings.target_accept,
        save_warmup=False,
        progress_bar=False,
    )
    x = trace["posterior"]["x"].values[0]
    if len(x) < chain.settings.draws:
        # On Ctrl-C nutpie returns what it has, which must not pass for a whole chain.
        raise KeyboardInterrupt
    statistics = trace["sample_stats"]
    return {"x": x} | {ours: statistics[its].values[0] for ours, its in _STATISTICS.items()}


def _mixing(draws: Floats) -> Floats:
    # ArviZ is slow to import, and the parent process may have no need of it.
    from sbt_bayes.inference.compat import mixing

    return mixing(draws)
