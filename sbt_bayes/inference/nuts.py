"""One chain of NUTS, by nutpie, on a density that is close to a standard normal.

On a standard normal, a leapfrog step whose force is a little too strong is an exact rotation, and
keeps the energy. So only the departure from a normal costs acceptance, however many parameters
there are. Any force that depends on the position alone leaves the target as it is, since draws are
weighted by the true density.
"""

import math
from dataclasses import dataclass

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import cancellation
from sbt_bayes.inference.compiled import Density
from sbt_bayes.inference.libraries import import_arviz

STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
}
"""nutpie's name for each statistic that is kept, by ArviZ's name."""


@dataclass(frozen=True)
class Adapting:
    """nutpie finds the step and the scales itself, over so many draws that are not kept."""

    draws: int
    target_accept: float


def nuts(
    density: Density, start: Floats, seed: int, draws: int, depth: int, step: float | Adapting
) -> dict[str, np.ndarray]:
    """The draws as ``z``, and the :data:`STATISTICS`. A step is below 1, and keeps unit scales."""
    import_arviz()
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    options: dict[str, float | str | None]
    if isinstance(step, Adapting):
        force, options = 1.0, {"tune": step.draws, "target_accept": step.target_accept}
    else:
        force = 2 / (1 + math.sqrt(1 - step**2))
        options = {"tune": 1, "step_size_adapt_method": str(step), "step_size_jitter": None}
    # nutpie takes its first scales from the gradient at the start. In these units they are all 1.
    unit = np.clip(force * np.abs(np.nan_to_num(density(start)[1])), 1e-9, 1e9)
    slope, size, cancelled = force * unit, len(start), cancellation()

    def in_units(y: Floats) -> tuple[float, Floats]:
        value, gradient = density(unit * y)
        return value, slope * gradient

    def kept(y: Floats) -> dict[str, Floats]:
        if cancelled.is_set():
            raise InterruptedError
        return {"z": unit * y}

    trials = iter([start])

    def first(seed: int) -> Floats:
        """nutpie asks again if the density is not finite there."""
        return np.asarray(next(trials, np.random.default_rng(seed).standard_normal(size)) / unit)

    shapes = [np.dtype(float)], [(size,)], ["z"]
    trace = nutpie.sample(
        from_pyfunc(size, lambda: in_units, lambda *_: kept, *shapes, make_initial_point_fn=first),
        draws=draws,
        chains=1,
        cores=1,
        seed=seed,
        maxdepth=depth,
        save_warmup=False,
        progress_bar=False,
        **options,
    )
    z = trace["posterior"]["z"].values[0]
    if len(z) < draws:
        # On Ctrl-C nutpie returns what it has, which must not pass for a whole chain.
        raise KeyboardInterrupt
    return {"z": z} | {
        ours: trace["sample_stats"][its].values[0] for ours, its in STATISTICS.items()
    }
