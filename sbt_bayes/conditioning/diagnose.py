"""Every check of a fit, as tables, with a verdict on each."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr
from statsmodels.sandbox.stats.runs import runstest_1samp

from sbt_bayes.conditioning import refits
from sbt_bayes.conditioning.compat import psis_loo
from sbt_bayes.conditioning.density import log_density
from sbt_bayes.conditioning.predictive import effective_sample_sizes, predictive
from sbt_bayes.conditioning.priors import draw_from_prior
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.settings import DiagnoseSettings
from sbt_bayes.conditioning.start import to_vector
from sbt_bayes.conditioning.status import status_table
from sbt_bayes.conditioning.stored import flattened, heaviest_model
from sbt_bayes.conditioning.verdicts import Verdict, convergence_verdicts, model_verdicts
from sbt_bayes.core.executor import Executor

Tables = dict[str, pd.DataFrame]

# The usual rule of thumb for long-lived fish.
_MOHN_RANGE = -0.15, 0.2
_LARGEST_K, _SAME_MODE, _SIGNIFICANT = 0.7, 0.01, 0.05
# A posterior at least this wide, against its prior, has learnt little from the data.
_UNINFORMED = 0.9


def diagnose_fit(fit: xr.DataTree, settings: DiagnoseSettings, executor: Executor) -> Tables:
    """The tables by name. ``verdicts`` comes first."""
    inputs, problem = heaviest_model(fit)
    checked = predictive(fit, settings.draws, settings.seed)
    tables = {
        "fits": checked.fits,
        "predictive_checks": checked.checks,
        "composition_residuals": checked.compositions,
        "sample_sizes": effective_sample_sizes(checked.compositions),
        "priors": _prior_and_posterior(fit, problem, settings.seed),
    }
    if fit.attrs["method"] == "nuts" and len(checked.checks):
        tables["loo"] = _loo(checked.log_likelihood)
    mode = to_vector(problem, {name: v[0] for name, v in flattened(fit["cases"]).items()})
    at_mode = np.nan
    if settings.peels or settings.profile_points or settings.jitters:
        # Loaded here first, so that the workers need not each compile it.
        at_mode = log_density(problem)(mode)[0]
    if settings.peels:
        tables["retrospective"] = refits.retrospective(inputs, problem, settings.peels, executor)
        tables["mohns_rho"] = refits.mohns_rho(tables["retrospective"])
    if settings.profile_points:
        draws = to_vector(problem, flattened(fit["posterior"]))
        tables["profiles"] = refits.profiles(
            problem, mode, draws, settings.profile_points, executor
        )
    if settings.jitters:
        found = refits.jitters(problem, settings.jitters, settings.seed, executor)
        tables["jitters"] = found.assign(gain=found.log_density - at_mode)
    verdicts = [
        *_method_verdicts(fit),
        *model_verdicts(fit),
        *_data_verdicts(tables),
        *_refit_verdicts(tables, settings),
    ]
    return {"verdicts": pd.DataFrame(map(asdict, verdicts)), **tables}


def compare_fits(fits: dict[str, xr.DataTree], settings: DiagnoseSettings) -> Tables:
    """The status of two fits, and their PSIS-LOO over the observations that both fit."""
    status = [
        status_table(fit).assign(
            fit=name, converged=all(v.passed for v in convergence_verdicts(fit))
        )
        for name, fit in fits.items()
    ]
    tables = {"comparison": pd.concat(status, ignore_index=True)}
    first, second = (fit["observed_data"].to_dataset() for fit in fits.values())
    kinds = [kind for kind in first if kind in second and first[kind].equals(second[kind])]
    weights = [json.loads(fit.attrs["settings"]) for fit in fits.values()]
    for kind, weight in (
        ("age_compositions", "age_weight"),
        ("length_compositions", "length_weight"),
    ):
        if kind in kinds and weights[0][weight] != weights[1][weight]:
            kinds.remove(kind)
    if kinds and all(fit.attrs["method"] == "nuts" for fit in fits.values()):
        ours, theirs = (
            _loo(predictive(fit, settings.draws, settings.seed).log_likelihood[kinds])
            for fit in fits.values()
        )
        gain = (ours.elpd - theirs.elpd).groupby(ours.kind, sort=False)
        unsure = np.maximum(ours.pareto_k, theirs.pareto_k) > _LARGEST_K
        columns = {
            "observations": gain.size(),
            "elpd_gain_of_first": gain.sum(),
            "se": gain.std() * np.sqrt(gain.size()),
            "high_pareto_k": unsure.groupby(ours.kind, sort=False).sum(),
        }
        tables["comparison_loo"] = pd.DataFrame(columns).reset_index()
    return tables


def _loo(log_likelihood: pd.DataFrame) -> pd.DataFrame:
    elpd, k = psis_loo(log_likelihood.to_numpy())
    labels = log_likelihood.columns.to_frame(index=False, name=["kind", "observation"])
    return labels.assign(elpd=elpd, pareto_k=k)


def _prior_and_posterior(fit: xr.DataTree, problem: Problem, seed: int) -> pd.DataFrame:
    random, rows = np.random.default_rng(seed), []
    points = [0.025, 0.25, 0.5, 0.75, 0.975]
    for name, prior in problem.priors.items():
        before = draw_from_prior(name, prior, random, 100_000)
        for which, draws in ("prior", before), ("posterior", fit["posterior"][name].data):
            rows.append((name, which, *np.quantile(draws, points)))
    names = "parameter", "distribution", "lower", "q25", "median", "q75", "upper"
    return pd.DataFrame(rows, columns=names)


def _method_verdicts(fit: xr.DataTree) -> list[Verdict]:
    finding = f"The draws are not from the posterior (method: {fit.attrs['method']})."
    remedy = "PSIS-LOO is skipped, and the predictive ranges are rough. Run condition with NUTS."
    approximate = (
        [] if fit.attrs["method"] == "nuts" else [Verdict("Method", False, finding, remedy)]
    )
    return convergence_verdicts(fit) + approximate


def _data_verdicts(tables: Tables) -> list[Verdict]:
    verdicts = []
    for kind, p in tables["predictive_checks"][["kind", "p_value"]].to_numpy():
        finding = f"{p:.1%} of replicated data sets fit worse than the real one."
        if p < 0.5:
            remedy = "The model misses something here. Look at the residuals, or lower the weight."
        else:
            remedy = "These data scatter less than the model assumes. They could bear more weight."
        verdicts.append(Verdict(f"Fit to {kind}", abs(p - 0.5) <= 0.475, finding, remedy))
    cpue = tables["fits"][tables["fits"].kind == "cpue"]
    above = (cpue.observed > cpue.expected).to_numpy(float)
    if min(above.sum(), len(above) - above.sum()) > 1:
        z, p = runstest_1samp(above, cutoff=0.5, correction=False)
        runs = f"{1 + np.count_nonzero(np.diff(above))} runs over {len(above)} years"
        finding = f"The signs of the residuals fall in {runs} (z = {z:.2f}, p = {p:.3f})."
        remedy = "They are not independent. Try another creep or omega, or estimate sigma_cpue."
        verdicts.append(Verdict("Runs test on CPUE", p >= _SIGNIFICANT, finding, remedy))
    if len(priors := tables["priors"]):
        width = priors.assign(width=priors.upper - priors.lower).pivot(
            index="parameter", columns="distribution", values="width"
        )
        unmoved = ", ".join(width.index[width.posterior > _UNINFORMED * width.prior])
        finding = (
            f"The data hardly narrow {unmoved}." if unmoved else "The data narrow every prior."
        )
        remedy = "The prior decides there. Check that you can defend it, and try another."
        verdicts.append(Verdict("Prior against posterior", not unmoved, finding, remedy))
    if (loo := tables.get("loo")) is not None:
        high = int((~(loo.pareto_k <= _LARGEST_K)).sum())
        finding = (
            f"elpd is {loo.elpd.sum():,.1f} (SE {loo.elpd.std() * len(loo) ** 0.5:,.1f}). "
            f"{high} of {len(loo):,} observations have a Pareto k above {_LARGEST_K}."
        )
        remedy = "Each of those sways the fit, so its elpd is unreliable. See loo.csv for which."
        verdicts.append(Verdict("PSIS-LOO", not high, finding, remedy))
    return verdicts


def _refit_verdicts(tables: Tables, settings: DiagnoseSettings) -> list[Verdict]:
    verdicts = []
    if settings.peels:
        rho, peels = tables["mohns_rho"].set_index("quantity").loc["spawning_output"]
        full = bool(tables["retrospective"].converged.iloc[0])
        finding = (
            f"Mohn's rho for spawning output is {rho:+.3f} (limits {_MOHN_RANGE[0]} and "
            f"{_MOHN_RANGE[1]}), from the {peels:.0f} of {settings.peels} peels that converged."
        ) + ("" if full else " The fit to all years did not converge.")
        passed = _MOHN_RANGE[0] <= rho <= _MOHN_RANGE[1] and peels == settings.peels and full
        remedy = "New data keep revising the estimate. Look for a change in M, q or reported catch."
        verdicts.append(Verdict("Retrospective", passed, finding, remedy))
    if settings.profile_points:
        points = tables["profiles"].query("component == 'total'").converged
        finding = f"{points.sum()} of {len(points)} points of the profiles converged."
        remedy = "Disregard the others, which profiles.csv marks."
        verdicts.append(Verdict("Profiles", bool(points.all()), finding, remedy))
    if settings.jitters:
        found = tables["jitters"]
        same = int((found.converged & (found.gain.abs() <= _SAME_MODE)).sum())
        higher = int((found.gain > _SAME_MODE).sum())
        finding = (
            f"{same} of {len(found)} jittered starts reached the same mode, {higher} a higher "
            f"point, and {int((~found.converged).sum())} did not converge."
        )
        remedy = "There may be several modes. Compare their depletion in jitters.csv."
        verdicts.append(Verdict("Jitters", not higher and 2 * same >= len(found), finding, remedy))
    return verdicts
