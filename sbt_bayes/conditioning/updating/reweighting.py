"""Iterative reweighting of compositions, by fleet.

Each round fits the mode, finds the sample size that each fleet's residuals imply, and multiplies
the fleet's weight by the ratio of that to the size which was used. The methods are TA1.8 of Francis
(2011, Can. J. Fish. Aquat. Sci. 68:1124) and that of McAllister and Ianelli (1997, 54:284).
"""

import json

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.diagnostics.predictive import composition_residuals, fitted_data
from sbt_bayes.conditioning.diagnostics.sample_sizes import FEWEST_SAMPLES, effective_sample_sizes
from sbt_bayes.conditioning.diagnostics.verdicts import Labels
from sbt_bayes.conditioning.extensions.source import Extensions
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.results.summary import general_output_name
from sbt_bayes.conditioning.settings import ConditionSettings, ReweightSettings
from sbt_bayes.conditioning.updating.refitting import FittedMode, fit_afresh, fit_from
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import notice

_COLUMNS = ["round", "fleet", "data", "samples", "weight", "given", "implied", "depletion"]


@threadpool_limits.wrap(limits=1)
def reweight_compositions(
    inputs: xr.DataTree,
    model: ConditionSettings,
    extensions: Extensions,
    settings: ReweightSettings,
) -> tuple[dict[str, pd.DataFrame], Labels]:
    """The tables ``reweighting``, of every round, and ``weights``, of the last that was fitted."""
    fit = fit_afresh(extensions.prepare(inputs, model))
    rounds: list[pd.DataFrame] = []
    while True:
        sizes = _sample_sizes(fit, settings).assign(round=len(rounds))
        rounds.append(sizes)
        # Three digits are kept, so that the weights which are written are those that were fitted.
        wanted = (sizes.weight * sizes.implied / sizes.given).clip(upper=settings.largest_weight)
        wanted = wanted.map(lambda weight: float(f"{weight:.3g}"))
        wanted = wanted.where(sizes.samples >= FEWEST_SAMPLES, sizes.weight)
        is_settled = (wanted / sizes.weight - 1).abs() <= settings.tolerance
        notice(f"Round {len(rounds) - 1}: {is_settled.sum()} of {len(sizes)} weights have settled.")
        if is_settled.all() or len(rounds) > settings.rounds or not fit.mode.found:
            break
        for fleet, data, weight in zip(sizes.fleet, sizes.data, wanted, strict=True):
            model = model.changed({"sample_weights": {fleet: {data: weight}}})
        fit = fit_from(fit, extensions.prepare(inputs, model))
    weights = sizes[_COLUMNS[1:-1]].assign(settled=is_settled)
    warnings = _warnings(weights, settings, fit) + fit.problem.warnings
    tables = {"reweighting": pd.concat(rounds, ignore_index=True)[_COLUMNS], "weights": weights}
    return tables, Labels(
        bool(inputs.attrs["simulated"]), fit.mode.found, warnings, general_output_name(model)
    )


def weights_as_toml(weights: pd.DataFrame) -> str:
    """The table of a settings file that gives these weights."""
    lines = [
        f"{json.dumps(row.fleet, ensure_ascii=False)}.{row.data} = {row.weight}"
        for row in weights.itertuples()
    ]
    return "\n".join(["[condition.sample_weights]", *lines, ""])


def _sample_sizes(fit: FittedMode, settings: ReweightSettings) -> pd.DataFrame:
    """For each fleet's ages and lengths: its weight, and the mean N as fitted and as implied."""
    problem, stock = fit.problem, Stock(fit.problem, fit.parameters)
    record = problem.extended.record if problem.extended else None
    multinomial = [
        data
        for data in fitted_data(problem, record)
        if getattr(data.rows, "family", None) == "multinomial"
    ]
    if not multinomial:
        raise InputError(
            "There is nothing to reweight: no ages or lengths are fitted as multinomial. The "
            "Dirichlet forms estimate their own weight, if condition.theta gives it a prior."
        )
    residuals = [
        composition_residuals(problem, data, stock.distribution(data.name).expected, data.rows.size)
        for data in multinomial
    ]
    sizes = effective_sample_sizes(pd.concat(residuals))
    kinds = [problem.observed[name].kind for name in sizes.kind]
    return sizes.assign(
        data=[kind.measures for kind in kinds],
        weight=[
            kind.fleet_weight(problem, fleet)
            for kind, fleet in zip(kinds, sizes.fleet, strict=True)
        ],
        implied=sizes[settings.method.replace("-", "_")],
        depletion=np.asarray(stock.depletion.values)[-1],
    )


def _warnings(weights: pd.DataFrame, settings: ReweightSettings, fit: FittedMode) -> list[str]:
    def named(chosen: pd.Series) -> str:
        return ", ".join(f"{row.fleet}'s {row.data}" for row in weights[chosen].itertuples())

    warnings = []
    if not fit.mode.found:
        warnings.append("The fit has not converged in the last round. Do not use these weights.")
    elif moving := named(~weights.settled):
        warnings.append(
            f"After {settings.rounds} rounds, these weights have not settled: {moving}. Raise "
            "reweight.rounds."
        )
    if capped := named(weights.weight >= settings.largest_weight):
        warnings.append(
            f"These weights stopped at reweight.largest_weight, {settings.largest_weight:g}: "
            f"{capped}. A selectivity that changes often can follow every sample, and its weight "
            "then rises without limit. Give it fewer blocks, or keep its weight as it was."
        )
    if few := named(weights.samples < FEWEST_SAMPLES):
        warnings.append(f"These have under {FEWEST_SAMPLES} samples, and keep their weight: {few}.")
    return warnings
