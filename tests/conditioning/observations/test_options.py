"""The gradient and the residuals of every kind of data and option of the 2026 model."""

import numpy as np
import pytest
from scipy import stats

from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.starting_point import starting_values, starting_vector
from sbt_bayes.conditioning.model.stock import Stock


def uniform(lower, upper):
    return {"prior": "uniform", "lower": lower, "upper": upper}


OPTIONS = {
    "age_likelihood": "dirichlet",
    "length_likelihood": "dirichlet-multinomial",
    "theta": {"LL1": uniform(0, 6), "Australia": uniform(0, 3)},
    "direct_LL4": True,
    "gene_tag_overdispersion": 2.5,
    "tag_mixing": uniform(0.99, 1.5),
    "aerial": {"tau": uniform(0.1, 0.8)},
    "q_change_year": 2008,
}


@pytest.mark.parametrize(
    "changes", [{}, pytest.param(OPTIONS, marks=pytest.mark.slow)], ids=["base", "options"]
)
def test_the_density_is_the_sum_of_its_parts_and_its_gradient_is_its_slope(changes, problem_with):
    problem, random = problem_with(**changes), np.random.default_rng(1)
    density, start = log_density(problem, compiled=False), starting_vector(problem)
    x = start + random.normal(0, 0.05, len(start))
    gradient, scalars = density(x)[1], len(problem.priors)
    for direction in *np.eye(len(x))[:scalars], *random.normal(size=(5, len(x))):
        slope = (density(x + 1e-5 * direction)[0] - density(x - 1e-5 * direction)[0]) / 2e-5
        assert gradient @ direction == pytest.approx(slope, rel=2e-5, abs=2e-3)

    # With the scalars and selectivity held, the rest is the data and the recruitments' prior.
    def by_numbers(x):
        stock = Stock(problem, problem.layout.from_vector(x))
        data = sum(stock.distribution(name).log_density().sum() for name in problem.observed)
        penalty = 100 * np.log1p(stock.population.trajectory.excess)
        return data + stock.population.recruitment_log_density - penalty

    moved = x.copy()
    moved[scalars : scalars + len(problem.years)] += random.normal(0, 0.1, len(problem.years))
    gain = density(moved)[0] - density(x)[0]
    assert gain == pytest.approx(by_numbers(moved) - by_numbers(x), abs=1e-5)


@pytest.mark.parametrize("changes", [{}, OPTIONS], ids=["base", "options"])
def test_replicates_have_standard_normal_residuals(changes, problem_with):
    problem, random = problem_with(**changes), np.random.default_rng(2)
    stock = Stock(problem, starting_values(problem))
    for name in problem.observed:
        law, residuals = stock.distribution(name), []
        while len(residuals) < 1000:
            found = type(law)(law.replicate(random), *law._parameters).residuals(random)
            residuals += found[~np.isnan(found)].tolist()
        assert stats.kstest(residuals[:2000], "norm").pvalue > 0.001, name


def test_direct_removal_takes_the_catch_of_LL4(problem_with):
    problem = problem_with(direct_LL4=True)
    stock = Stock(problem, starting_values(problem))
    taken = (stock.fishery_harvest_rate * stock.numbers * stock.weight).sel(fishery="LL4")
    assert problem.catch[:, 3].any()
    np.testing.assert_allclose(taken.sum("age").values, problem.catch[:, 3], atol=1e-6)
    assert not any(label.startswith("LL4") for label in problem.blocks.labels)


def test_the_kinds_of_data_that_are_lacking_are_named(own_data, problem_with):
    assert not problem_with().warnings
    for path in *own_data.glob("tag_*.csv"), *own_data.glob("aerial_*.csv"):
        path.unlink()
    (warning,) = problem_with(own_data).warnings
    assert "Aerial survey" in warning and "Conventional tags" in warning
