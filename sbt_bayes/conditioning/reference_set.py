"""Sampling each cell of a grid by NUTS, and pooling the cells' draws by weight."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.diagnostics.verdicts import nuts_verdicts
from sbt_bayes.conditioning.fit import nuts_convergence
from sbt_bayes.conditioning.model.density import compiled_model, parameters_at
from sbt_bayes.conditioning.model.geometry import geometry_of
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.peak import variance_places
from sbt_bayes.conditioning.results.status import status_of_draws
from sbt_bayes.conditioning.results.stored import Convergence
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.inference.laplace import find_peak
from sbt_bayes.inference.mode import hessian
from sbt_bayes.inference.sampler import sample_each, whitened_by_pilot
from sbt_bayes.inference.sampling.chains import Chain

_MEASURES = ("max_rhat", "min_ess_bulk", "min_ess_tail", "divergences")


class Pooled(NamedTuple):
    """Arrays are along the ensemble's draws."""

    parameters: dict[str, Floats]
    status: dict[str, Floats]
    cells: pd.DataFrame
    """How each cell's chains went."""
    convergence: Convergence
    """The worst of the cells."""


def sample_cells(
    problems: Mapping[int, Problem], modes: Floats, heaviest: int, drawn: Ints, executor: Executor
) -> Pooled:
    """``drawn`` gives the cell of each draw of the ensemble.

    One pilot, in the heaviest cell, gives the whitening. Each other cell moves it to its own mode.
    """
    centre = problems[heaviest]
    sampler, seed = centre.settings.sampler, centre.settings.seed
    if (most := np.bincount(drawn).max()) > sampler.chains * sampler.draws:
        raise InputError(
            f"grid.draws asks one cell for {most:,} draws, more than its chains have. Lower it, or "
            "raise draws under [condition.sampler]."
        )
    with threadpool_limits(1):
        model, mode = compiled_model(centre), modes[heaviest]
        curvature = hessian(density := model.density(), mode)
        if len(variances := variance_places(centre)):
            curvature = find_peak(density, mode, variances, curvature).curvature
        chain = whitened_by_pilot(
            model, geometry_of(centre), mode, curvature, sampler, seed, executor
        )
    notice(
        f"Sampling {len(problems)} cells: {sampler.chains} chains of {sampler.draws:,} draws each."
    )
    skew, whitening = chain.skew, chain.whitening
    posteriors = [
        Chain(compiled_model(problem), skew.moved(change), whitening.moved(change), (seed, 2, cell))
        for (cell, problem), change in zip(
            problems.items(), modes[list(problems)] - mode, strict=True
        )
    ]
    # Another size of ensemble can sample other cells, whose checkpoints must not be mixed up.
    skipped = ", ".join(str(cell) for cell in range(len(modes)) if cell not in problems)
    label = f"Chains, but for cells {skipped}" if skipped else "Chains"
    parts, found, sampled = [], {}, sample_each(posteriors, sampler, executor, label)
    for (cell, problem), draws in zip(problems.items(), sampled, strict=True):
        found[cell] = nuts_convergence(problem, draws)
        x = draws.x.reshape(-1, draws.x.shape[-1])
        kept = np.linspace(0, len(x) - 1, np.sum(drawn == cell)).round().astype(int)
        parts.append((problem, parameters_at(problem, x[kept])))
    status = executor.map(status_of_draws, parts, "Status and MSY", keep=False)
    # The parts are in the order of the cells, and the ensemble is not.
    back = np.argsort(np.argsort(drawn, kind="stable"))

    def joined(arrays: list[dict[str, Floats]]) -> dict[str, Floats]:
        return {name: np.concatenate([part[name] for part in arrays])[back] for name in arrays[0]}

    cells = pd.DataFrame([by_cell.measured() for by_cell in found.values()], index=list(found))
    cells["converged"] = [
        all(v.passed for v in nuts_verdicts(by_cell)) for by_cell in found.values()
    ]
    cells["median_depletion"] = [np.median(by_cell["depletion"][:, -1]) for by_cell in status]
    convergence = Convergence(
        draws=len(drawn),
        sampled_draws=int(cells.draws.sum()),
        max_rhat=float(cells.max_rhat.max(skipna=False)),
        min_ess_bulk=float(cells.min_ess_bulk.min(skipna=False)),
        min_ess_tail=float(cells.min_ess_tail.min(skipna=False)),
        divergences=int(cells.divergences.sum()),
        worst_rhat=_worst(cells, cells.max_rhat, "worst_rhat"),
        worst_ess_bulk=_worst(cells, -cells.min_ess_bulk, "worst_ess_bulk"),
        steps_per_draw=float(cells.steps_per_draw.mean()),
    )
    shown = cells[["median_depletion", *_MEASURES, "converged"]]
    return Pooled(joined([values for _, values in parts]), joined(status), shown, convergence)


def _worst(cells: pd.DataFrame, badness: pd.Series, column: str) -> str:
    cell = badness.fillna(np.inf).idxmax()
    return f"{cells[column][cell]} in cell {cell}"
