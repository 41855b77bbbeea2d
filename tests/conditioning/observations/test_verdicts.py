"""Each verdict passes data that are drawn from the model, and trips on a planted misfit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sbt_bayes.conditioning.diagnostics.components import log_density_components
from sbt_bayes.conditioning.diagnostics.diagnose import recruitment_revision_verdict, runs_verdicts
from sbt_bayes.conditioning.diagnostics.predictive import effective_size
from sbt_bayes.conditioning.diagnostics.sample_sizes import (
    effective_sample_sizes,
    pattern_verdicts,
    weight_verdicts,
)
from sbt_bayes.conditioning.model.starting_point import starting_values
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.multinomials import Dirichlet, DirichletMultinomial

SHARES = np.array([0.05, 0.2, 0.35, 0.25, 0.1, 0.0499, 0.0001])


def samples(seed, fish=60, claimed=60, true_shares=SHARES, years=40):
    seen = np.random.default_rng(seed).multinomial(fish, true_shares, years) / fish
    table = pd.DataFrame(seen).rename_axis(index="year", columns="bin").stack()
    table = table.rename("observed").reset_index()
    expected = np.tile(SHARES, years)
    residual = (table.observed - expected) / np.sqrt(expected * (1 - expected) / claimed)
    columns = {"size": claimed, "expected": expected, "residual": residual}
    return table.assign(kind="age_compositions", fleet=f"fleet {seed}", **columns)


def test_samples_from_the_model_pass():
    table = pd.concat(samples(seed) for seed in range(20))
    verdicts = weight_verdicts(effective_sample_sizes(table)) + pattern_verdicts(table)
    assert len(verdicts) == 40 and sum(not verdict.passed for verdict in verdicts) <= 1


@pytest.mark.parametrize(("claimed", "remedy"), [(180, "Run reweight"), (6, "more weight, unless")])
def test_a_wrong_sample_size_trips_its_own_fleet(claimed, remedy):
    sizes = effective_sample_sizes(pd.concat([samples(1), samples(2, claimed=claimed)]))
    right, wrong = weight_verdicts(sizes)
    assert right.passed and not wrong.passed and remedy in wrong.remedy


def test_a_rare_top_bin_that_is_always_missed_trips():
    true_shares = SHARES + np.array([0, 0, -0.005, 0, 0, 0, 0.005])
    (verdict,) = pattern_verdicts(samples(3, fish=5000, claimed=10, true_shares=true_shares))
    assert not verdict.passed and "Bin 6 is under-predicted in all 40 samples" in verdict.finding


@pytest.mark.parametrize("has_size", [True, False])
def test_the_dirichlet_forms_effective_size_gives_their_scatter(has_size):
    alpha = np.tile([4.0, 10, 6], (20_000, 1))
    form = (
        DirichletMultinomial(None, alpha, np.full(len(alpha), 50))
        if has_size
        else Dirichlet(None, alpha)
    )
    variance = form.replicate(np.random.default_rng(1))[:, 1].var()
    assert effective_size(form)[0] == pytest.approx(0.25 / variance, rel=0.03)


def peels_with(log_errors):
    full = pd.DataFrame({"peel": 0, "year": range(2010, 2021), "recruitment": 1.0})
    number = np.arange(1, len(log_errors) + 1)
    ends = pd.DataFrame({"peel": number, "year": 2020 - number, "recruitment": np.exp(log_errors)})
    return pd.concat([full, ends]).assign(converged=True)


def test_recruitment_that_is_always_revised_upwards_trips():
    verdict = recruitment_revision_verdict(peels_with(np.log([0.5, 0.7, 0.6, 0.4, 0.8])))
    assert not verdict.passed and "-0.400" in verdict.finding and "underest" in verdict.remedy
    unbiased = np.random.default_rng(1).normal(0, 0.6, (40, 5))
    assert sum(not recruitment_revision_verdict(peels_with(x)).passed for x in unbiased) <= 4


def test_autocorrelated_residuals_are_not_told_to_widen_their_sd():
    noise = np.random.default_rng(2).normal(size=50)
    drift = noise + 3 * np.sin(np.arange(50) / 5)
    fits = pd.DataFrame({"kind": np.repeat(["a", "b"], 50), "observed": [*noise, *drift]})
    independent, drifting = runs_verdicts(fits.assign(expected=0, title=fits.kind))
    assert independent.passed and not drifting.passed and "catchability" in drifting.remedy


def test_the_penalties_are_their_own_components(problem_with):
    problem, random = problem_with(recruitment_prior="ar1"), np.random.default_rng(1)
    values = starting_values(problem)
    values["log_selectivity"] = cells = random.normal(0, 0.2, len(problem.blocks.labels))
    stock = Stock(problem, values)
    parts = log_density_components(stock, None).groupby("component").log_density.sum()
    covariance = np.linalg.inv(problem.blocks.precision.toarray())
    deviations = stock.population.deviation
    assert parts["selectivity penalty"] == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(cells)
    )
    assert parts["recruitment penalty"] == pytest.approx(
        stats.norm(0, 0.6).logpdf(deviations).sum()
    )
