"""Variances by the Laplace approximation, against exact marginals and a simulated truth."""

import numpy as np
import pytest
from scipy import optimize, stats

from sbt_bayes.inference import graph
from sbt_bayes.inference.laplace import find_peak
from sbt_bayes.inference.sampling.mixing import Mixing
from sbt_bayes.inference.variances import variances_of

pm, pt = graph.pm, graph.pt
SEEN = np.random.default_rng(3).normal(0, np.hypot(0.8, 1), 40)


def random_effects(is_centred, seen=SEEN):
    """Effects with an unknown SD, each seen once with an error of SD 1. x[0] is the SD's log."""

    def density(x):
        sd, u = np.exp(x[0]), x[1:]
        if is_centred:
            value = -len(u) * x[0] - u @ u / sd**2 / 2 - (seen - u) @ (seen - u) / 2
            return value, np.array([u @ u / sd**2 - len(u), *(seen - u - u / sd**2)])
        missed = seen - sd * u
        return -(u @ u + missed @ missed) / 2, np.array([sd * missed @ u, *(sd * missed - u)])

    return density


@pytest.mark.parametrize("is_centred", [True, False])
@pytest.mark.parametrize("log_start", [-2.0, 2.0])
def test_it_is_exact_for_normal_effects(is_centred, log_start):
    start = np.array([log_start, *np.zeros(len(SEEN))])
    peak = find_peak(random_effects(is_centred), start, np.array([0]))
    # Each datum is normal with a variance of sd^2 + 1, which gives the estimate and its error.
    variance = np.mean(SEEN**2) - 1
    error = (variance + 1) / variance / np.sqrt(2 * len(SEEN))
    assert peak.mode.found
    assert peak.mode.x[0] == pytest.approx(np.log(variance) / 2, abs=0.03 * error)
    assert np.sqrt(np.linalg.inv(peak.curvature)[0, 0]) == pytest.approx(error, rel=0.05)


def test_two_variances_equal_the_maximum_of_their_exact_marginal():
    random = np.random.default_rng(1)
    seen = random.normal(0, 1.5, (25, 1)) + random.normal(0, 0.5, (25, 3))

    def density(x):
        (between, within), u = np.exp(x[:2]), x[2:]
        missed = seen - u[:, None]
        squares = np.array([u @ u / between**2, np.sum(missed**2) / within**2])
        counts, by_u = np.array([25, 75]), missed.sum(axis=1) / within**2 - u / between**2
        return -counts @ x[:2] - squares.sum() / 2, np.concatenate([squares - counts, by_u])

    def exact(logs):
        covariance = np.exp(2 * logs[0]) + np.exp(2 * logs[1]) * np.eye(3)
        return -stats.multivariate_normal(cov=covariance).logpdf(seen).sum()

    found = find_peak(density, np.zeros(27), np.arange(2)).mode.x[:2]
    np.testing.assert_allclose(found, optimize.minimize(exact, np.zeros(2)).x, atol=0.01)


def test_a_density_that_rises_for_ever_has_no_peak():
    def rising(x):
        return x[0] - x[1] ** 2, np.array([1.0, -2 * x[1]])

    assert not find_peak(rising, np.zeros(2), np.array([0])).mode.found


def test_variances_are_told_from_other_positive_parameters():
    with pm.Model() as model:
        names = "centred", "non_centred", "of_walk", "in_potential", "of_error", "q", "rate"
        sd = {name: pm.HalfNormal(name) for name in names}
        effects = pm.Normal("a", 0, sd["centred"], shape=20)
        effects += sd["non_centred"] * pm.Normal("b", shape=20).cumsum()
        start = pm.Normal.dist(0, 1)
        effects += pm.GaussianRandomWalk("c", sigma=sd["of_walk"], init_dist=start, shape=20)
        pm.Potential("p", pm.logp(pm.StudentT.dist(4, sigma=sd["in_potential"]), effects).sum())
        fish = pt.exp(effects - sd["rate"])
        pm.LogNormal("y", pt.log(sd["q"]) + pt.log(fish), sd["of_error"], observed=np.ones(20))
    with graph.without_compiler():
        assert variances_of(model, graph.layout_of(model)) == names[:5]


@pytest.mark.slow
def test_selectivity_sds_are_recovered_from_simulated_compositions():
    random, truth, years, ages = np.random.default_rng(1), np.array([0.15, 0.5]), 25, 8
    changes = random.normal(size=(2, years, ages)) * truth[:, None, None]
    shares = np.exp(changes) / np.exp(changes).sum(axis=-1, keepdims=True)
    counts = random.multinomial(1000, shares)
    with pm.Model() as model:
        sd = pm.HalfNormal("sd", shape=2)
        log_selectivity = pm.Normal("log_selectivity", 0, sd[:, None, None], shape=changes.shape)
        pm.Potential("ages", (counts * pt.special.log_softmax(log_selectivity, axis=-1)).sum())
    compiled = graph.compile_model(model)
    places = compiled.layout.places_of(compiled.variances)
    peak = find_peak(compiled.density(False), graph.initial_vector(model), places)
    error = np.sqrt(np.diagonal(np.linalg.inv(peak.curvature))[places])
    assert peak.mode.found and (error < 0.1).all()
    assert (np.abs(peak.mode.x[places] - np.log(truth)) < 2.5 * error).all()


def test_a_tail_ess_that_is_not_a_number_is_not_enough():
    assert not Mixing(np.ones(1), np.array([900.0]), np.array([np.nan])).is_enough
