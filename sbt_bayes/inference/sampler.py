"""NUTS by nutpie: a short pilot, then the chains that are kept. Each chain is one task."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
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
from sbt_bayes.inference.mixing import Mixing, mixing
from sbt_bayes.inference.mode import hessian
from sbt_bayes.inference.whitening import Geometry, Whitening, at_mode, from_pilot, to_natural

_PILOTS, _HESSIANS_A_PILOT = 2, 5
_PARAMETERS_A_TASK = 200
_CONTINUED_SHARE = 0.25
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
    max_depth: int = Field(10, ge=2, le=15)
    """A trajectory is doubled at most this often. Once whitened, this posterior needs only 4."""
    continuations: int = Field(0, ge=0, le=20)
    """While R-hat or ESS misses its limit, the chains go on for a quarter of ``draws`` more, at
    most this often. Under ``2026`` and ``2002`` it is 4, unless you set ``draws``."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.chains * self.draws * (1 + _CONTINUED_SHARE * self.continuations) > MAX_DRAWS:
            raise ValueError(f"chains times draws may be at most {MAX_DRAWS:,}.")
        return self


@dataclass(frozen=True)
class Chain:
    """All that a worker needs to run one chain."""

    model: CompiledModel
    whitening: Whitening
    settings: Sampler
    seed: tuple[int, ...]
    start: Floats | None = None
    """On the whitened scale. By default it is drawn with about the posterior's spread."""


class Draws(NamedTuple):
    """Arrays by chain and draw."""

    x: Floats
    statistics: dict[str, np.ndarray]
    """The sampler's, under ArviZ's names."""
    mixing: Mixing | None = None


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
    lengths = {"tune": settings.pilot, "draws": settings.pilot}
    short = settings.model_copy(update=lengths | {"max_depth": settings.max_depth + 1})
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
    return sample_each([Chain(model, whitening, settings, (seed, 1))], executor, "Chains")[0]


def sample_each(posteriors: Sequence[Chain], executor: Executor, label: str) -> list[Draws]:
    """Several chains like each of these, which share their settings, as one set of tasks."""
    settings = posteriors[0].settings
    found: dict[int, Draws] = {}
    tasks = {
        number: [replace(own, seed=(*own.seed, n)) for n in range(settings.chains)]
        for number, own in enumerate(posteriors)
    }
    # A slow direction is the usual cause of poor mixing, and longer trajectories cross it sooner.
    more = {"draws": ceil(_CONTINUED_SHARE * settings.draws), "max_depth": settings.max_depth + 1}
    further = settings.model_copy(update=more)
    for stage in range(settings.continuations + 1):
        part = f"{label}, continuation {stage}" if stage else label
        chains = executor.map(run_chain, [task for own in tasks.values() for task in own], part)
        for number, own in tasks.items():
            ran, chains = chains[: len(own)], chains[len(own) :]
            found[number] = _joined(found.get(number), ran)
            tasks[number] = [
                replace(task, settings=further, seed=(*task.seed, 1), start=result["end"])
                for task, result in zip(own, ran, strict=True)
            ]
        for number, own_mixing in zip(
            list(tasks), _mixing_of([found[n].x for n in tasks], executor), strict=True
        ):
            found[number] = found[number]._replace(mixing=own_mixing)
            if own_mixing.is_enough:
                del tasks[number]
        if not tasks:
            break
    return list(found.values())


def _joined(earlier: Draws | None, chains: Sequence[Mapping[str, np.ndarray]]) -> Draws:
    arrays = {name: np.stack([chain[name] for chain in chains]) for name in ("x", *_STATISTICS)}
    if earlier:
        before = {"x": earlier.x, **earlier.statistics}
        arrays = {name: np.hstack([before[name], own]) for name, own in arrays.items()}
    return Draws(arrays.pop("x"), arrays)


def _mixing_of(draws: Sequence[Floats], executor: Executor) -> list[Mixing]:
    cuts = range(_PARAMETERS_A_TASK, draws[0].shape[-1], _PARAMETERS_A_TASK)
    chunks = [chunk for x in draws for chunk in np.split(x, cuts, -1)]
    rows = np.hstack(executor.map(mixing, chunks, "Checking convergence", keep=False))
    return [Mixing(*own) for own in np.split(rows, len(draws), 1)]


def run_pilot(chain: Chain) -> dict[str, np.ndarray]:
    """Draws, and the Hessian averaged over some: the mode lies well away from the bulk."""
    x, density = run_chain(chain)["x"], chain.model.density()
    spaced = x[np.linspace(0, len(x) - 1, _HESSIANS_A_PILOT).astype(int)]
    hyper = chain.whitening.hyperparameters
    total = sum(to_natural(hyper, hessian(density, draw), draw) for draw in spaced)
    return {"x": x, "hessian": np.asarray(total / len(spaced))}


def run_chain(chain: Chain) -> dict[str, np.ndarray]:
    """One chain, as arrays to checkpoint. ``end`` is where it would go on from."""
    import_arviz()
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size, whitened = chain.model.layout.size, chain.whitening.whitened(chain.model.density())
    end = np.empty(size)

    def start(seed: int) -> Floats:
        drawn = np.random.default_rng(seed).standard_normal(size)
        return drawn if chain.start is None else chain.start

    def kept(z: Floats) -> dict[str, Floats]:
        end[:] = z
        return {"x": chain.whitening.place(z)[0]}

    shapes = [np.dtype(float)], [(size,)], ["x"]
    model = from_pyfunc(
        size, lambda: whitened, lambda *_: kept, *shapes, make_initial_point_fn=start
    )
    trace = nutpie.sample(
        model,
        draws=chain.settings.draws,
        tune=chain.settings.tune,
        chains=1,
        cores=1,
        seed=int(np.random.SeedSequence(chain.seed).generate_state(1)[0]),
        target_accept=chain.settings.target_accept,
        maxdepth=chain.settings.max_depth,
        save_warmup=False,
        progress_bar=False,
    )
    x = trace["posterior"]["x"].values[0]
    if len(x) < chain.settings.draws:
        # On Ctrl-C nutpie returns what it has, which must not pass for a whole chain.
        raise KeyboardInterrupt
    statistics = {ours: trace["sample_stats"][its].values[0] for ours, its in _STATISTICS.items()}
    return {"x": x, "end": end} | statistics
