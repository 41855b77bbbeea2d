"""A stored NUTS fit, beside the same model sampled with none of the sampler's tuning.

The untuned chains use one dense linear whitening: no probit, band or straightened ridge, and
nutpie's own warm-up and force. Each difference is given in Monte Carlo standard errors, so about
1 in 20 should be beyond 2.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measure import print_table
from scipy.linalg import solve_triangular

import sbt_bayes
from sbt_bayes.conditioning.model.density import compiled_model, parameters_at
from sbt_bayes.conditioning.results.status import status_of_draws
from sbt_bayes.conditioning.results.stored import flattened, problem_of
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor
from sbt_bayes.inference.compat import arviz
from sbt_bayes.inference.machine_code import Density
from sbt_bayes.inference.mode import damped_root, hessian
from sbt_bayes.inference.sampling.chains import Chain, run_chain
from sbt_bayes.inference.sampling.nuts import Adapting
from sbt_bayes.inference.skew import no_skew

POINTS = (0.025, 0.5, 0.975)


@dataclass(frozen=True)
class Dense:
    """A linear whitening, with the methods that a chain calls."""

    centre: Floats
    matrix: Floats

    def place(self, z: Floats) -> tuple[Floats]:
        """The parameters at z."""
        return (self.centre + self.matrix @ z.astype(np.float32),)

    def whitened(self, density: Density) -> Density:
        """The density of z."""

        def of_z(z: Floats) -> tuple[float, Floats]:
            value, gradient = density(self.place(z)[0])
            with np.errstate(all="ignore"):
                return value, (gradient.astype(np.float32) @ self.matrix).astype(float)

        return of_z


def gaps(tuned: Floats, untuned: Floats) -> list[float]:
    """The differences of three quantiles, over their standard errors."""
    errors = [
        [float(arviz.mcse(draws, method="quantile", prob=point)) for point in POINTS]
        for draws in (tuned, untuned)
    ]
    return list((np.quantile(tuned, POINTS) - np.quantile(untuned, POINTS)) / np.hypot(*errors))


def main() -> None:
    """Sample, and compare."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fit", type=Path)
    parser.add_argument("--draws", type=int, default=600, help="In each of four chains.")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    fit = sbt_bayes.load_fit(given.fit)
    problem = problem_of(fit)
    model, size = compiled_model(problem), problem.layout.size
    x, density = problem.layout.to_vector(flattened(fit["posterior"])), model.density()
    root = damped_root(np.mean([hessian(density, draw) for draw in x[:: len(x) // 10]], axis=0))[0]
    dense = Dense(x.mean(axis=0), solve_triangular(root, np.eye(len(root))).astype(np.float32))
    tasks = [
        Chain(model, no_skew(dense.centre), dense, (99, n), given.draws, 10, Adapting(200, 0.8))
        for n in range(4)
    ]
    chains = Executor(given.workers).map(run_chain, tasks, "Untuned chains")
    plain = np.stack([chain["x"] for chain in chains])
    parameters = parameters_at(problem, plain.reshape(-1, size))
    status = status_of_draws((problem, parameters))
    pairs = {name: (fit["posterior"][name].data, parameters[name]) for name in problem.priors}
    pairs["MSY"] = fit["status/MSY"].data, status["MSY"]
    last = len(problem.years) - 1
    for name in ("depletion", "F_Fmsy"):
        pairs[f"{name}, last year"] = fit["status"][name].data[..., last], status[name][:, last]
    rows = []
    for name, (tuned, untuned) in pairs.items():
        shown = [" ".join(f"{q:.4g}" for q in np.quantile(v, POINTS)) for v in (tuned, untuned)]
        rows.append(
            [name, *shown, " ".join(f"{g:+.1f}" for g in gaps(tuned, untuned.reshape(4, -1)))]
        )
    print_table(["", "Tuned: 2.5, 50, 97.5%", "Untuned", "Gaps in MCSE"], rows)
    x = x.reshape(fit["posterior"].sizes["chain"], -1, size)
    every = np.array([gaps(x[..., i], plain[..., i]) for i in range(size)])
    divergences = sum(chain["diverging"].sum() for chain in chains)
    print(
        f"\nOver all {every.size:,} quantiles of parameters, the gaps have SD {every.std():.2f}, "
        f"and {np.mean(abs(every) > 2):.1%} are beyond 2. The untuned chains had "
        f"{divergences} divergences in {len(chains) * given.draws:,} "
        f"draws, at {np.mean([chain['n_steps'] for chain in chains]):.0f} steps a draw."
    )


if __name__ == "__main__":
    main()
