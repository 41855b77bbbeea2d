"""One chain of NUTS, by nutpie, on a density that is close to a standard normal.

On a standard normal, a leapfrog step whose force is a little too strong is an exact rotation, and
keeps the energy. So only the departure from a normal costs acceptance, however many parameters
there are. Any force that depends on the position alone leaves the target as it is, since draws are
weighted by the true density.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import cancellation
from sbt_bayes.inference.libraries import import_nutpie
from sbt_bayes.inference.machine_code import Density
from sbt_bayes.inference.sampling.callbacks import nutpie_model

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
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Adapting:
    """nutpie finds the step and the scales itself, over so many draws that are not kept."""

    draws: int
    target_accept: float


def nuts(
    density: Density,
    start: Floats,
    seed: int,
    draws: int,
    depth: int,
    step: float | Adapting,
    gradients: bool = False,
) -> dict[str, np.ndarray]:
    """Run one chain, and return its draws as ``z``, with the :data:`STATISTICS`.

    Args:
        density: The log density and its gradient.
        start: The first point.
        seed: Seed of nutpie's random numbers.
        draws: How many draws to keep.
        depth: The largest tree depth.
        step: A fixed step size between 0 and 1, and the mass matrix is then the identity. Or
            :class:`Adapting`, for nutpie's adaptation of both.
        gradients: Whether to return the gradient at each draw too.
    """
    import_nutpie()
    import nutpie
    import pyarrow as pa

    options: dict[str, float | str | None]
    if isinstance(step, Adapting):
        force, options = 1.0, {"tune": step.draws, "target_accept": step.target_accept}
    else:
        force = 2 / (1 + math.sqrt(1 - step**2))
        options = {"tune": 1, "step_size_adapt_method": str(step), "step_size_jitter": None}
    # nutpie takes its first scales from the gradient at the start. In these units they are all 1.
    unit = np.clip(force * np.abs(np.nan_to_num(density(start)[1])), 1e-9, 1e9)
    trials = iter([start])

    def first(seed: int) -> Floats:
        """nutpie asks again if the density is not finite there."""
        return np.asarray(
            next(trials, np.random.default_rng(seed).standard_normal(len(unit))) / unit
        )

    running = nutpie.sample(
        nutpie_model(density, unit, force, first),
        draws=draws,
        chains=1,
        cores=1,
        seed=seed,
        maxdepth=depth,
        progress_bar=False,
        store_gradient=gradients,
        blocking=False,
        return_raw_trace=True,
        **options,
    )
    positions, statistics = (
        pa.record_batch(batch) for (batch,) in _finished(running).get_arrow_trace()
    )
    warm_up = statistics["tuning"].true_count

    def kept(table: pa.RecordBatch, name: str) -> np.ndarray:
        column, is_vector = table[name][warm_up:], name in ("z", "gradient")
        values = (column.flatten() if is_vector else column).to_numpy(False, writable=True)
        # A chain that was cut short would fail here.
        return np.reshape(values, (draws, len(unit)) if is_vector else draws)

    drawn = {ours: kept(statistics, its) for ours, its in STATISTICS.items()}
    if gradients:
        drawn["gradient"] = kept(statistics, "gradient") / (force * unit)
    return {"z": kept(positions, "z")} | drawn


def _finished(running: Any) -> Any:
    """The whole trace. On Ctrl-C, or if the task is no longer wanted, the chain is stopped."""
    try:
        while not cancellation().is_set():
            with suppress(TimeoutError):
                return running.wait(timeout=_POLL_SECONDS)
        raise InterruptedError
    except (KeyboardInterrupt, InterruptedError):
        running.cancel()
        raise
