"""Sampling by the No-U-Turn Sampler (NUTS; Hoffman and Gelman 2014), in three stages.

1. Two short pilot chains estimate a change of variables that makes the posterior nearly a standard
   normal. That does the work of a dense mass matrix, which a usual warm-up is too short to learn.
2. A warm-up, pooled over the chains, sets the step size and the depth of a trajectory.
3. The chains that are kept run with those fixed, and go on until R-hat and ESS meet their limits.
"""

from collections.abc import Sequence
from dataclasses import replace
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
from sbt_bayes.inference.mode import damped_root
from sbt_bayes.inference.sampling.chains import (
    USUAL_DEPTH,
    Arrays,
    Chain,
    continue_chains,
    run_chain,
    run_each,
    run_pilot,
    run_warm_up,
    stacked,
)
from sbt_bayes.inference.sampling.mixing import Mixing, mixing
from sbt_bayes.inference.sampling.nuts import STATISTICS, Adapting
from sbt_bayes.inference.sampling.warm_up import (
    LONGEST_STEP,
    USUAL_ACCEPT,
    depth_for,
    fit_stretch,
    next_step,
)
from sbt_bayes.inference.skew import fit_skew, no_skew
from sbt_bayes.inference.whitening import Geometry, at_mode, from_pilot

_PILOTS = 2
_PARAMETERS_A_TASK = 200
_CONTINUED_SHARE = 0.25
# A warm-up goes on while its step had to be cut by more than this share, up to a limit.
_UNSETTLED, _MOST_ROUNDS = 0.4, 4
_AFTER_DIVERGING = 0.8


class Sampler(Settings):
    """The length and care of the NUTS run."""

    chains: int = Field(4, ge=2, le=64)
    """Chains. Their number does not follow the cores, so results do not either."""
    draws: int = Field(1000, ge=10)
    """Draws kept in each chain."""
    tune: int = Field(200, ge=20, le=MAX_DRAWS)
    """Warm-up draws in each chain."""
    pilot: int = Field(150, ge=20, le=MAX_DRAWS)
    """Draws in each of the two pilot chains, after half as many of warm-up."""
    target_accept: float = Field(USUAL_ACCEPT, gt=0, lt=1)
    """The least acceptance rate. A higher one takes shorter steps, which diverge less."""
    max_depth: int = Field(10, ge=2, le=15)
    """A trajectory is doubled at most this often. The warm-up finds how often it needs to be."""
    min_depth: int = Field(2, ge=2, le=15)
    """The warm-up allows at least this many doublings. Under ``general`` it is 6, as year classes
    that few data inform have long tails, which a warm-up is too short to see."""
    continuations: int = Field(0, ge=0, le=20)
    """While R-hat or ESS misses its limit, the chains go on for a quarter of ``draws`` more, at
    most this often. Under any preset but ``current`` it is 4, unless you set ``draws``."""

    def depth_within_limits(self, depth: int) -> int:
        """The nearest tree depth that these settings allow."""
        return min(max(depth, self.min_depth), self.max_depth)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.chains * self.draws > MAX_DRAWS:
            raise ValueError(f"chains times draws may be at most {MAX_DRAWS:,}.")
        return self


class Draws(NamedTuple):
    """Arrays by chain and draw."""

    x: Floats
    statistics: dict[str, np.ndarray]
    """The sampler's, under ArviZ's names."""
    mixing: Mixing | None = None


def whitened_by_pilot(
    model: CompiledModel,
    geometry: Geometry,
    mode: Floats,
    curvature: Floats,
    settings: Sampler,
    seed: int,
    executor: Executor,
) -> Chain:
    """A chain with the whitening that two short ones give, which start from the mode's Hessian."""
    notice("Running a short pilot, to learn the shape of the posterior.")
    root = damped_root(curvature)[0]
    skew = fit_skew(geometry.positive(mode), mode, root) if geometry.positive else no_skew(mode)
    chain = Chain(model, skew, at_mode(geometry, mode, curvature), (seed, 1))
    first = replace(
        chain,
        draws=settings.pilot,
        depth=settings.depth_within_limits(USUAL_DEPTH),
        step=Adapting(settings.pilot // 2, USUAL_ACCEPT),
    )
    tasks = [replace(first, seed=(seed, 0, number)) for number in range(_PILOTS)]
    pilots = executor.map(run_pilot, tasks, "Pilot chains")
    draws, points = (np.concatenate([pilot[name] for pilot in pilots]) for name in ("y", "points"))
    averaged = np.mean([pilot["hessian"] for pilot in pilots], axis=0)
    return replace(chain, whitening=from_pilot(geometry, chain.density(), draws, points, averaged))


def sample(posterior: Chain, settings: Sampler, executor: Executor) -> Draws:
    """The chains that are kept."""
    notice(f"Sampling {settings.chains} chains of {settings.draws:,} draws.")
    return sample_each([posterior], settings, executor, "Chains")[0]


def sample_each(
    posteriors: Sequence[Chain], settings: Sampler, executor: Executor, label: str
) -> list[Draws]:
    """Several chains like each of these, as one set of tasks."""
    found: dict[int, Draws] = {}
    tasks = _warmed_up(posteriors, settings, executor, label)
    more = ceil(_CONTINUED_SHARE * settings.draws)
    room = (MAX_DRAWS // settings.chains - settings.draws) // more
    for stage in range(min(settings.continuations, room) + 1):
        part = f"{label}, continuation {stage}" if stage else label
        for number, ran in run_each(run_chain, tasks, executor, part).items():
            found[number] = _joined(found.get(number), ran)
            tasks[number] = continue_chains(tasks[number], [run["end"] for run in ran], draws=more)
        for number, measured in zip(
            list(tasks), _mixing_of([found[n].x for n in tasks], executor), strict=True
        ):
            found[number] = found[number]._replace(mixing=measured)
            if measured.is_enough:
                del tasks[number]
        if not tasks:
            break
    return list(found.values())


def _warmed_up(
    posteriors: Sequence[Chain], settings: Sampler, executor: Executor, label: str
) -> dict[int, list[Chain]]:
    """Each posterior's chains, ready to sample. They pool what they learn after each round."""
    quarter, depth = settings.tune // 4, settings.depth_within_limits(USUAL_DEPTH)
    first = (
        replace(chain, draws=quarter, depth=depth, step=Adapting(quarter, USUAL_ACCEPT))
        for chain in posteriors
    )
    tasks = {
        number: [replace(chain, seed=(*chain.seed, n)) for n in range(settings.chains)]
        for number, chain in enumerate(first)
    }
    seen: dict[int, list[tuple[Floats, Floats]]] = {number: [] for number in tasks}
    ready = {}
    for stage in range(1, _MOST_ROUNDS + 1):
        for number, ran in run_each(
            run_warm_up, tasks, executor, f"{label}, warm-up {stage}"
        ).items():
            chain = tasks[number][0]
            old, pooled = chain.whitening.stretch, stacked(ran)
            seen[number].append((old.of_rows(pooled["z"]), old.of_rows(pooled["gradient"], -1)))
            z, gradients = (np.concatenate(rounds, 1) for rounds in zip(*seen[number], strict=True))
            stretch, widest = fit_stretch(np.concatenate(z), np.concatenate(gradients))
            if isinstance(chain.step, Adapting):
                step, settled = min(2 * np.median(pooled["step_size"]), LONGEST_STEP), False
            else:
                acceptance = pooled["acceptance_rate"].mean()
                step = next_step(chain.step, acceptance, settings.target_accept)
                step *= _AFTER_DIVERGING if pooled["diverging"].any() else 1
                settled = stage == _MOST_ROUNDS or step > (1 - _UNSETTLED) * chain.step
            ready[number] = tasks[number] = continue_chains(
                tasks[number],
                stretch.of_rows(z[:, -1], -1),
                whitening=chain.whitening._replace(stretch=stretch),
                step=float(step),
                depth=settings.depth_within_limits(depth_for(step, widest if settled else 0)),
                draws=settings.draws if settled else settings.tune - 2 * quarter,
            )
            if settled:
                del tasks[number]
        if not tasks:
            break
    return ready


def _joined(earlier: Draws | None, chains: Sequence[Arrays]) -> Draws:
    arrays = {
        name: values for name, values in stacked(chains).items() if name in ("x", *STATISTICS)
    }
    if earlier:
        before = {"x": earlier.x, **earlier.statistics}
        arrays = {name: np.hstack([before[name], values]) for name, values in arrays.items()}
    return Draws(arrays.pop("x"), arrays)


def _mixing_of(draws: Sequence[Floats], executor: Executor) -> list[Mixing]:
    cuts = range(_PARAMETERS_A_TASK, draws[0].shape[-1], _PARAMETERS_A_TASK)
    chunks = [chunk for x in draws for chunk in np.split(x, cuts, -1)]
    rows = np.hstack(executor.map(mixing, chunks, "Checking convergence", keep=False))
    return [Mixing(*values) for values in np.split(rows, len(draws), 1)]
