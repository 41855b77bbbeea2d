"""NUTS by nutpie: a short pilot, then the chains that are kept. Each chain is one task."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbt_bayes.conditioning.density import log_density
from sbt_bayes.conditioning.mode import hessian
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.whitening import Whitening, at_mode, from_pilot, to_natural
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice

_PILOTS, _HESSIANS_A_PILOT = 2, 5
# nutpie's name for each statistic that is kept, by ArviZ's name.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
}


@dataclass(frozen=True)
class Chain:
    """All that a worker needs to run one chain."""

    problem: Problem
    whitening: Whitening
    seed: tuple[int, ...]
    tune: int
    draws: int


def sample(problem: Problem, mode: Floats, curvature: Floats, executor: Executor) -> dict[str, Any]:
    """The draws ``x`` and the sampler's statistics, by chain and draw."""
    settings, seed = problem.settings.sampler, problem.settings.seed
    notice("Running a short pilot, to learn the shape of the posterior.")
    first = Chain(problem, at_mode(problem, mode, curvature), (), settings.pilot, settings.pilot)
    tasks = [replace(first, seed=(seed, 0, number)) for number in range(_PILOTS)]
    pilots = executor.map(run_pilot, tasks, "Pilot chains")
    whitening = from_pilot(
        problem,
        np.concatenate([pilot["x"] for pilot in pilots]),
        np.mean([pilot["hessian"] for pilot in pilots], axis=0),
    )
    notice(f"Sampling {settings.chains} chains of {settings.draws:,} draws.")
    tasks = [
        Chain(problem, whitening, (seed, 1, number), settings.tune, settings.draws)
        for number in range(settings.chains)
    ]
    chains = executor.map(run_chain, tasks, "Chains")
    return {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}


def run_pilot(chain: Chain) -> dict[str, Any]:
    """Draws, and the Hessian averaged over some: the mode lies well away from the bulk."""
    x, density = run_chain(chain)["x"], log_density(chain.problem)
    spaced = x[np.linspace(0, len(x) - 1, _HESSIANS_A_PILOT).astype(int)]
    total = sum(to_natural(chain.problem, hessian(density, draw), draw) for draw in spaced)
    return {"x": x, "hessian": total / len(spaced)}


def run_chain(chain: Chain) -> dict[str, Any]:
    """One chain, from a random start of about the posterior's spread."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

    size, whitened = chain.problem.size, chain.whitening.whitened(log_density(chain.problem))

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
        draws=chain.draws,
        tune=chain.tune,
        chains=1,
        cores=1,
        seed=int(np.random.SeedSequence(chain.seed).generate_state(1)[0]),
        target_accept=chain.problem.settings.sampler.target_accept,
        save_warmup=False,
        progress_bar=False,
    )
    x = trace["posterior"]["x"].values[0]
    if len(x) < chain.draws:
        # On Ctrl-C nutpie returns what it has, which must not pass for a whole chain.
        raise KeyboardInterrupt
    statistics = trace["sample_stats"]
    return {"x": x} | {ours: statistics[its].values[0] for ours, its in STATISTICS.items()}
