"""Every check of a fit, as tables, with a verdict on each."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from sbt_bayes.conditioning.diagnostics import refits
from sbt_bayes.conditioning.diagnostics.comparison import LARGEST_K, loo_table
from sbt_bayes.conditioning.diagnostics.predictive import predictive
from sbt_bayes.conditioning.diagnostics.production_model import production_model
from sbt_bayes.conditioning.diagnostics.residuals import one_step_ahead, residual_summary
from sbt_bayes.conditioning.diagnostics.sample_sizes import (
    effective_sample_sizes,
    pattern_verdicts,
    weight_verdicts,
)
from sbt_bayes.conditioning.diagnostics.verdicts import (
    Verdict,
    convergence_verdicts,
    model_verdicts,
)
from sbt_bayes.conditioning.extensions.source import Extensions
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.priors import draw_from_prior
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.conditioning.results.stored import (
    convergence_of,
    flattened,
    heaviest_inputs,
    is_sampled,
    record_of,
    settings_of,
)
from sbt_bayes.conditioning.results.summary import general_output_name
from sbt_bayes.conditioning.settings import DiagnoseSettings
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor

Tables = dict[str, pd.DataFrame]

# The usual rule of thumb for long-lived fish.
_MOHN_RANGE = -0.15, 0.2
_SAME_MODE, _SIGNIFICANT = 0.01, 0.05
# A posterior at least this wide, against its prior, has learnt little from the data.
_UNINFORMED = 0.9


def diagnose_fit(
    fit: xr.DataTree, settings: DiagnoseSettings, executor: Executor, extensions: Extensions
) -> Tables:
    """The tables by name. ``verdicts`` comes first."""
    problem = prepare(heaviest_inputs(fit), settings_of(fit))
    checked = predictive(fit, settings.draws, settings.seed, extensions.kinds)
    residuals = one_step_ahead(fit, settings.seed, extensions.kinds)
    tables = {
        "fits": checked.fits,
        "predictive_checks": checked.checks,
        "composition_residuals": checked.compositions,
        "sample_sizes": effective_sample_sizes(checked.compositions),
        "residuals": residuals,
        "residual_summary": residual_summary(residuals),
        "priors": _prior_and_posterior(fit, problem, settings.seed),
    }
    if fit.attrs["method"] == "nuts" and len(checked.checks):
        tables["loo"] = loo_table(checked.log_likelihood)
    not_run = []
    if settings.peels or settings.profile_points or settings.jitters or settings.production_model:
        if (record := record_of(fit)) and not extensions:
            not_run.append(
                Verdict(
                    "Refits",
                    False,
                    "Peels, profiles, jitters and the production model were not recomputed. They "
                    f"need the fit's extensions, {', '.join(record.names)}, which it never runs.",
                    "Give the study file that names them as --config, or pass them as extend.",
                )
            )
        else:
            not_run = _refit(fit, settings, executor, extensions, tables)
    verdicts = [
        *_method_verdicts(fit),
        *model_verdicts(fit),
        *_data_verdicts(tables, [d.name for d in problem.observed.values() if d.catchabilities]),
        *_refit_verdicts(
            tables, settings, general_output_name(problem.settings) or "spawning output"
        ),
        *not_run,
    ]
    return {"verdicts": pd.DataFrame(map(asdict, verdicts)), **tables}


def _refit(
    fit: xr.DataTree,
    settings: DiagnoseSettings,
    executor: Executor,
    extensions: Extensions,
    tables: Tables,
) -> list[Verdict]:
    """Add the tables of the checks that fit again. Returns a verdict on any that could not."""
    inputs, model = heaviest_inputs(fit), settings_of(fit)
    problem, not_run = extensions.prepare(inputs, model), []
    stored = {name: v[0] for name, v in flattened(fit["cases"]).items()}
    same = problem.layout.places.keys() <= stored.keys()
    mode = problem.layout.to_vector(stored) if same else np.empty(0)
    # Loaded here first, so that the workers need not each compile it.
    at_mode = log_density(problem)(mode)[0] if len(mode) == problem.layout.size else np.nan
    if (
        extensions
        and not abs(at_mode - (convergence_of(fit).log_density_at_mode or 0)) < _SAME_MODE**3
    ):
        raise InputError(
            f"Extension '{', '.join(x.name for x in extensions.extensions)}': its code or its data "
            "are not those that were fitted. Restore them, fit again, or diagnose without it."
        )
    if settings.peels:
        last = int(problem.years[-1])
        try:
            peels = [
                extensions.prepare(inputs, model.changed({"last_year": last - n}))
                for n in range(1, settings.peels + 1)
            ]
        except InputError as error:
            not_run.append(
                Verdict("Retrospective", False, "The peels could not be made.", str(error))
            )
        else:
            tables["retrospective"], tables["hindcast"] = refits.retrospective(
                [problem, *peels], executor
            )
            tables["mohns_rho"] = refits.mohns_rho(tables["retrospective"])
            tables["hindcast_skill"] = refits.hindcast_skill(tables["hindcast"])
    if settings.profile_points:
        draws = problem.layout.to_vector(flattened(fit["posterior"]))
        tables["profiles"] = refits.profiles(
            problem, mode, draws, settings.profile_points, executor
        )
    if settings.jitters:
        found = refits.jitters(problem, settings.jitters, settings.seed, executor)
        tables["jitters"] = found.assign(gain=found.log_density - at_mode)
    if settings.production_model:
        tables["production_model"] = production_model(problem, mode)
    return not_run


def _prior_and_posterior(fit: xr.DataTree, problem: Problem, seed: int) -> pd.DataFrame:
    random, record, rows = np.random.default_rng(seed), record_of(fit), []
    priors = {
        name: draw_from_prior(name, prior, random, 100_000)
        for name, prior in problem.priors.items()
        if name in fit["posterior"] and not (record and name in record.own_priors)
    }
    priors |= flattened(fit["prior"]) if "prior" in fit else {}
    for name, before in priors.items():
        for which, draws in ("prior", before), ("posterior", fit["posterior"][name].data):
            rows.append((name, which, *np.quantile(draws, [0.025, 0.25, 0.5, 0.75, 0.975])))
    names = "parameter", "distribution", "lower", "q25", "median", "q75", "upper"
    return pd.DataFrame(rows, columns=names)


def _method_verdicts(fit: xr.DataTree) -> list[Verdict]:
    finding = f"The draws are not from the posterior (method: {fit.attrs['method']})."
    remedy = "PSIS-LOO is skipped, and the predictive ranges are rough. Run condition with NUTS."
    approximate = [] if is_sampled(fit) else [Verdict("Method", False, finding, remedy)]
    return convergence_verdicts(fit) + approximate


def _data_verdicts(tables: Tables, indices: list[str]) -> list[Verdict]:
    verdicts = []
    checks, compositions = tables["predictive_checks"], tables["composition_residuals"]
    # Compositions are judged by fleet, as a check of them all would hide one fleet's misfit.
    for kind, p in (
        checks[~checks.kind.isin(compositions.kind)][["kind", "p_value"]].dropna().values
    ):
        finding = f"{p:.1%} of replicated data sets fit worse than the real one."
        if p < 0.5:
            remedy = "The model misses something here. Look at the residuals, or lower the weight."
        else:
            remedy = "These data scatter less than the model assumes. They could bear more weight."
        verdicts.append(Verdict(f"Fit to {kind}", abs(p - 0.5) <= 0.475, finding, remedy))
    verdicts += weight_verdicts(tables["sample_sizes"]) + pattern_verdicts(compositions)
    verdicts += runs_verdicts(tables["fits"][tables["fits"].kind.isin(indices)])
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
        high = int((~(loo.pareto_k <= LARGEST_K)).sum())
        finding = (
            f"elpd is {loo.elpd.sum():,.1f} (SE {loo.elpd.std() * len(loo) ** 0.5:,.1f}). "
            f"{high} of {len(loo):,} observations have a Pareto k above {LARGEST_K}."
        )
        remedy = "Each of those sways the fit, so its elpd is unreliable. See loo.csv for which."
        verdicts.append(Verdict("PSIS-LOO", not high, finding, remedy))
    return verdicts


def runs_verdicts(indices: pd.DataFrame) -> list[Verdict]:
    """Wald and Wolfowitz's runs test on the signs of each index's residuals."""
    from statsmodels.sandbox.stats.runs import runstest_1samp

    verdicts = []
    for _, rows in indices.groupby("kind", sort=False):
        above = (rows.observed > rows.expected).to_numpy(float)
        if min(above.sum(), len(above) - above.sum()) > 1:
            z, p = runstest_1samp(above, cutoff=0.5, correction=False)
            runs = f"{1 + np.count_nonzero(np.diff(above))} runs over {len(above)} years"
            finding = f"The signs of the residuals fall in {runs} (z = {z:.2f}, p = {p:.3f})."
            remedy = (
                "They are autocorrelated, so the index holds less information than its years "
                "suggest. A wider SD will not mend that. Let its catchability change, by a block "
                "or a random walk, or look for other data that pull against it."
            )
            check = f"Runs test on {rows.title.iloc[0]}"
            verdicts.append(Verdict(check, p >= _SIGNIFICANT, finding, remedy))
    return verdicts


def recruitment_revision_verdict(peels: pd.DataFrame) -> Verdict:
    """Whether the last year class is revised the same way, time after time.

    No data have yet seen that class, so each revision is large even where the model holds. It is
    their mean, against their scatter, that is tested: a t test of the log ratios.
    """
    full = peels[peels.peel == 0].set_index("year").recruitment
    ends = peels[(peels.peel > 0) & peels.converged].groupby("peel").last().set_index("year")
    ratios = ends.recruitment / full.loc[ends.index]
    rho, errors = ratios.mean() - 1, np.log(ratios)
    chance = 1.0
    if len(errors) > 1 and errors.std() > 0:
        chance = 2 * special.stdtr(len(errors) - 1, -abs(errors.mean()) / errors.sem())
    finding = (
        f"Mohn's rho for recruitment is {rho:+.3f}: {(ratios < 1).sum()} of {len(ratios)} peels "
        f"put their last year class below the full fit's (p = {chance:.2f})."
    )
    remedy = (
        f"Recent recruitment is {'under' if rho < 0 else 'over'}estimated until data see it, and "
        "projections start from it. Test procedures against another level of recent recruitment."
    )
    passed = _MOHN_RANGE[0] <= rho <= _MOHN_RANGE[1] or chance >= _SIGNIFICANT
    return Verdict("Retrospective of recruitment", passed, finding, remedy)


def _refit_verdicts(tables: Tables, settings: DiagnoseSettings, output: str) -> list[Verdict]:
    verdicts = []
    if "retrospective" in tables:
        rho, peels = tables["mohns_rho"].set_index("quantity").loc["spawning_output"]
        full = bool(tables["retrospective"].converged.iloc[0])
        finding = (
            f"Mohn's rho for {output} is {rho:+.3f} (limits {_MOHN_RANGE[0]} and "
            f"{_MOHN_RANGE[1]}), from the {peels:.0f} of {settings.peels} peels that converged."
        ) + ("" if full else " The fit to all years did not converge.")
        passed = _MOHN_RANGE[0] <= rho <= _MOHN_RANGE[1] and peels == settings.peels and full
        remedy = "New data keep revising the estimate. Look for a change in M, q or reported catch."
        verdicts.append(Verdict("Retrospective", passed, finding, remedy))
        verdicts.append(recruitment_revision_verdict(tables["retrospective"]))
        for kind, mase, count in tables["hindcast_skill"].to_numpy():
            finding = f"Predicting a year ahead gives a MASE of {mase:.2f}, over {count} peels."
            remedy = "Repeating the last value does as well, so trust the index's forecast no more."
            verdicts.append(Verdict(f"Hindcast of {kind}", mase < 1, finding, remedy))
    if "production_model" in tables:
        runs = tables["production_model"].groupby("run", sort=False).last()
        ends = ", ".join(f"{row.depletion:.2f} ({row.Index})" for row in runs.itertuples())
        finding = f"The last year's depletion is {ends}."
        remedy = f"Disregard what did not converge: {', '.join(runs.index[~runs.converged])}."
        verdicts.append(Verdict("Production model", bool(runs.converged.all()), finding, remedy))
    if "profiles" in tables:
        points = tables["profiles"].query("component == 'total'").converged
        finding = f"{points.sum()} of {len(points)} points of the profiles converged."
        remedy = "Disregard the others, which profiles.csv marks."
        verdicts.append(Verdict("Profiles", bool(points.all()), finding, remedy))
    if "jitters" in tables:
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
