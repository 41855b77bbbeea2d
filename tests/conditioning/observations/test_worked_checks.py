"""The worked checks of the 2026 model's specification, to the digits that it gives."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats

from sbt_bayes.conditioning.model.starting_point import starting_values
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations import aerial, tag_recaptures
from sbt_bayes.conditioning.observations.adult_ages import age_given_length
from sbt_bayes.conditioning.observations.brownie import return_probabilities
from sbt_bayes.conditioning.observations.common.distributions import Binomial, MultivariateLogNormal
from sbt_bayes.stock.kin import parent_offspring_probability


def write(folder, **tables):
    for stem, rows in tables.items():
        (folder / f"{stem}.csv").write_text("\n".join(rows.split()), encoding="ascii")


def stock_with(population, **parameters):
    """Stands in for a stock whose numbers or harvest rates the check gives."""
    return SimpleNamespace(population=population, parameter=parameters.get, rows=lambda d: d.rows)


@pytest.mark.parametrize(
    ("mixing", "p", "log_likelihood"),
    [(1, [0.0606378, 0.0220295], -288.2114), (1.5, [0.0814762, 0.0249200], -291.2082)],
)
def test_conventional_tags(own_data, problem_with, mixing, p, log_likelihood):
    write(
        own_data,
        tag_releases="Cohort,Group,1,2,3 1990,1,0,1000,0",
        tag_recaptures="Cohort,Group,RelAge,1,2,3,4 1990,1,2,0,20,55,15",
        tag_reporting="Year,Surf,LL1,2,3,4 1992,1,1,.5,1,1 1993,1,1,1,.6,1 1994,1,1,1,1,.4",
        tag_shedding="Group,Retained,SheddingRate 1,0.95,0.1",
    )
    problem = problem_with(own_data)
    data = problem.observed["tag_recaptures"]
    assert data.rows.size == pytest.approx(960)
    assert data.rows.concentration == pytest.approx(1217.2927, abs=5e-5)
    harvest = np.zeros((len(problem.years), 2, 31))
    harvest[problem.years == 1993, :, 3], harvest[problem.years == 1994, :, 4] = (
        (0.1, 0.05),
        (0.05, 0.08),
    )
    mortality = np.array([[9, 9, 0.3, 0.25, 0.2]])
    population = SimpleNamespace(trajectory=SimpleNamespace(harvest=harvest), mortality=mortality)
    law = tag_recaptures.KIND.distribution(data, stock_with(population, tag_mixing=mixing))
    np.testing.assert_allclose(law.expected[0, 3:5], p, atol=5e-8)
    assert law.log_density() == pytest.approx(log_likelihood + 281.8800, abs=1e-4)


def test_tag_returns_match_fish_followed_one_by_one():
    """Each fish meets the two seasons' catch and dies, and each of its tags drops, by chance."""
    random, fish, released, oldest = np.random.default_rng(1), 400_000, 1, 6
    harvest, mortality = random.uniform(0, 0.3, (8, 2, 8)), random.uniform(0.1, 0.4, 8)
    reporting, kept, loss, mixing = random.uniform(0.3, 0.9, 8), 0.85, 0.25, 1.3
    lost_at = released + random.exponential(1 / loss, (fish, 2)) * (random.random((fish, 2)) < kept)
    alive = random.exponential(1 / mortality[released], fish) > 1
    returned = np.zeros(8)
    for age in range(released + 1, oldest + 1):
        for season, factor in enumerate([mixing, 1]):
            caught = alive & (random.random(fish) < factor * harvest[1 + age, season, age])
            tagged = (lost_at > age + season / 2).any(axis=1)
            returned[age] += (caught & tagged & (random.random(fish) < reporting[age])).sum()
            alive &= ~caught & (random.exponential(1 / mortality[age], fish) > 0.5)
    sets, shedding = np.array([[1, released, oldest]]), np.array([[kept, loss]])
    p = return_probabilities(harvest, mortality[None], mixing, sets, shedding, reporting[None])[0]
    assert returned[2:7].min() > 300 and not p[[0, 1, 7]].any()
    seen = np.append(returned[2:7], fish - returned.sum())
    assert stats.chisquare(seen, fish * p[[2, 3, 4, 5, 6, 8]]).pvalue > 0.05


def test_aerial_survey(own_data, problem_with):
    write(
        own_data,
        aerial_survey="Year,Unscaled_Index,CV 1993,300,9 1994,150,9 1996,200,9",
        aerial_cov="0.04,0.01,0 0.01,0.09,0.02 0,0.02,0.0625",
    )
    problem = problem_with(own_data)
    data, numbers = problem.observed["aerial"], np.ones((len(problem.years), 31))
    at = np.isin(problem.years, [1993, 1994, 1996])
    tonnes_a_fish = problem.stock.weight[at, 5, 2:5] @ [0.5, 1, 1]
    numbers[at] *= ([60_000, 40_000, 35_000] / tonnes_a_fish)[:, None]
    trajectory = SimpleNamespace(numbers=numbers, next_numbers=numbers[-1])

    def law(log_q):
        given = {"log_q_aerial": log_q, "aerial_tau": problem.fixed["aerial_tau"]}
        return aerial.KIND.distribution(
            data, stock_with(SimpleNamespace(trajectory=trajectory), **given)
        )

    log_q = optimize.minimize_scalar(lambda x: -law(x).log_density().sum(), (-6, -5)).x
    assert log_q == pytest.approx(-5.326008, abs=5e-7)
    best = law(log_q)
    assert isinstance(best, MultivariateLogNormal)
    assert (best.residuals() ** 2).sum() == pytest.approx(0.630677, abs=5e-7)
    assert np.linalg.slogdet(best.covariance)[1] == pytest.approx(-5.654635, abs=5e-7)
    # The specification's density is that of the index's logarithm.
    of_logs = best.log_density().sum() + np.log([300, 150, 200]).sum()
    assert of_logs == pytest.approx(-0.244836, abs=5e-7)


def test_a_peel_drops_the_covariances_last_rows(data, problem_with):
    problem = problem_with(last_year=2012)
    law = Stock(problem, starting_values(problem)).distribution("aerial")
    whole = np.loadtxt(data / "aerial_cov.csv", delimiter=",", skiprows=1, encoding="utf-8-sig")
    np.testing.assert_allclose(law.covariance, whole[:16, :16] + 0.09 * np.eye(16), atol=1e-12)


def test_parent_offspring_pairs_by_length():
    shares, lengths = np.array([0.5, 0.3, 0.2]), np.array([150.0, 160, 170])
    key = age_given_length(shares, lengths, np.full(3, 8.0))[7 - 1]
    np.testing.assert_allclose(key, [0.268958, 0.501824, 0.229218], atol=5e-7)
    phi, tro = np.array([[0.1, 0.3, 0.6]]), np.array([1e6])
    p = key @ parent_offspring_probability(phi, tro, np.zeros(3, int), np.arange(3))
    assert p == pytest.approx(6.29948e-7, abs=5e-13)
    none = Binomial(np.array([0]), np.array([200_000]), np.array([p]))
    assert none.log_density() == pytest.approx(-0.125990, abs=5e-7)


def test_overdispersed_gene_tags_have_that_multiple_of_the_binomial_variance(problem_with):
    problem = problem_with(gene_tag_overdispersion=2.5)
    law = Stock(problem, starting_values(problem)).distribution("gene_tags")
    theirs = stats.betabinom(law.trials, law.concentration * law.p, law.concentration * (1 - law.p))
    np.testing.assert_allclose(theirs.var(), 2.5 * law.trials * law.p * (1 - law.p))
    np.testing.assert_allclose(law.log_density(), theirs.logpmf(law.observed), rtol=1e-8)


def test_the_dirichlet_forms_of_a_composition(problem_with):
    def sample(family):
        problem = problem_with(age_likelihood=family)
        law = Stock(problem, starting_values(problem)).distribution("age_compositions")
        row = problem.observed["age_compositions"].fleet.index("Indonesia")
        return law, row, law.expected[row] > 0

    plain, row, used = sample("multinomial")
    size, counts = plain.size[row], np.rint(plain.observed[row, used] * plain.size[row])
    shares = (plain.shares[row, used] + 1e-6) / (1 + 1e-6 * used.sum())
    theirs = stats.dirichlet_multinomial(np.exp(1.5) * shares, size).logpmf(counts)
    assert sample("dirichlet-multinomial")[0].log_density()[row] == pytest.approx(theirs, rel=1e-5)
    seen = (plain.observed[row, used] + 1e-6) / (1 + 1e-6 * used.sum())
    theirs = stats.dirichlet(size * np.exp(1.5) * shares).logpdf(seen)
    assert sample("dirichlet")[0].log_density()[row] == pytest.approx(theirs)


def test_the_last_year_classes_are_tied_by_the_deviations_own_correlation(problem_with):
    problem = problem_with()
    start = Stock(problem, starting_values(problem)).population
    tau = np.cumsum(np.random.default_rng(1).normal(0, 0.1, len(problem.years)))
    settled = tau[(problem.years >= 1965) & (problem.years <= 2020)]
    rho = stats.pearsonr(settled[:-1], settled[1:]).statistic
    tail = stats.norm.logpdf(tau[-2:], rho * tau[-3:-1], 0.6 * np.sqrt(1 - rho**2))
    expected = stats.norm.logpdf(tau[:-2], 0, 0.6).sum() + tail.sum()
    assert start.with_deviation(tau).recruitment_log_density == pytest.approx(expected)
