"""The adult close-kin model, against a plain statement of the Cape Town text's section 3."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.stats import binom

from sbt_bayes.procedures import adult_kernels, log_slope
from sbt_bayes.procedures.adult_model import AdultModel, Refits
from sbt_bayes.procedures.cape_town import NO_GENE_TAGS, REFIT_FAILED, CapeTown
from sbt_bayes.procedures.monitoring import Pairs
from sbt_bayes.procedures.settings import AdultModelSettings, CapeTownSettings

AGES = np.arange(6, 31)


def plain_stock(x):
    """Numbers and Z by year and age."""
    xi, steps = np.split(x[1:], 2)
    chi = -1.38 + 0.2 * steps[0] + 0.15 * (steps.cumsum() - steps[0])
    z = ((0.4 * np.exp(chi) + 0.05) / (1 + np.exp(chi)))[:, None]
    z = np.where(AGES <= 25, z, z + (AGES - 25) / 5 * (0.5 - z))
    n, epsilon = np.zeros_like(z), 0.25 * xi[0]
    n[0] = np.exp(x[0] + epsilon - 0.25**2 / 2 - (z[0].cumsum() - z[0]))
    n[0, -1] /= 1 - np.exp(-0.5)
    for y in range(1, len(z)):
        epsilon = 0.5 * epsilon + np.sqrt(0.75) * 0.25 * xi[y]
        alive = n[y - 1] * np.exp(-z[y - 1])
        n[y] = [np.exp(x[0] + epsilon - 0.25**2 / 2), *alive[:-2], alive[-2:].sum()]
    return n, z


def plain_probabilities(x, phi, pops, hsps):
    n, z = plain_stock(x)
    tro = n @ phi[6:]
    cohort, capture, age = pops[:, :3].T.astype(int)
    parents = 2 * phi[age - (capture - cohort)] / tro[cohort - 2002]
    siblings = []
    for early, late in hsps[:, :2].astype(int) - 2002:
        total = sum(z[early + k, np.minimum(AGES + k, 30) - 6] for k in range(late - early))
        later = phi[np.minimum(AGES + late - early, 30)]
        share = n[early] * phi[6:] / tro[early]
        siblings.append(4 * 0.684 / tro[late] * (share * np.exp(-total) * later).sum())
    return parents, np.array(siblings)


def plain_objective(x, phi, pops, hsps):
    both = zip((pops, hsps), plain_probabilities(x, phi, pops, hsps), strict=True)
    return x[1:] @ x[1:] / 2 - sum(binom.logpmf(*rows[:, -2:].T, p).sum() for rows, p in both)


def simulate(x, phi, effort, seed=1):
    cohorts, rng = range(2002, 2002 + len(x) // 2), np.random.default_rng(seed)
    pops = np.array(
        [(c, c + gap, age, 0, effort) for c in cohorts for gap in (1, 3) for age in (9, 15, 28)]
    )
    hsps = np.array([(*pair, 0, effort) for pair in combinations(cohorts, 2)])
    for rows, p in zip((pops, hsps), plain_probabilities(x, phi, pops, hsps), strict=True):
        rows[:, -2] = rng.binomial(int(effort), p)
    return pops, hsps


def point(years, seed):
    return np.append(12.0, np.random.default_rng(seed).normal(size=2 * years))


# Thirty years is past the gap at which every parent has reached the plus group.
@pytest.mark.parametrize("years", [3, 30])
def test_objective_and_gradient_equal_the_plain_equations(phi, years):
    model, (a, b) = AdultModel(AdultModelSettings(), phi), (point(years, 1), point(years, 2))
    pops, hsps = simulate(a, phi, 1e6)
    counts = adult_kernels.Counts(*(x[0] for x in model.counts(pops, hsps, 2001 + years, 2100)))
    gradient = np.empty(len(a))

    def objective(x):
        return adult_kernels.objective(x, counts, model.constants, gradient)

    expected = plain_objective(b, phi, pops, hsps) - plain_objective(a, phi, pops, hsps)
    assert objective(b) - objective(a) == approx(expected, rel=1e-8)
    differences = [(objective(b + h) - objective(b - h)) / 2e-5 for h in 1e-5 * np.eye(len(b))]
    objective(b)
    assert gradient == approx(differences, rel=1e-5, abs=1e-5)


def test_the_mode_is_the_one_that_scipy_finds(phi):
    pops, hsps = simulate(point(5, 3), phi, 1e6)
    fit = AdultModel(AdultModelSettings(), phi).fit(pops, hsps, 2006, 2100)
    mode = minimize(
        plain_objective, np.append(12.0, np.zeros(10)), (phi, pops, hsps), jac="3-point"
    )
    assert fit.converged
    assert fit.tro[:5] == approx(plain_stock(mode.x)[0] @ phi[6:], rel=1e-4)
    assert fit.years.tolist() == list(range(2002, 2011))


@pytest.mark.parametrize("push", [-0.8, 0.8])
def test_a_simulated_trend_is_recovered(phi, push):
    truth = np.concatenate([[12.0], np.zeros(3), np.full(15, push), [0], np.full(17, -push / 2)])
    tro = plain_stock(truth)[0] @ phi[6:]
    fit = AdultModel(AdultModelSettings(), phi).fit(*simulate(truth, phi, 2e7), 2019, 2100)
    slope = log_slope(tro, range(18))
    assert slope * np.sign(push) > 0.02
    assert log_slope(fit.tro[:18], range(18)) == approx(slope, rel=0.1)
    assert fit.tro[:18] == approx(tro, rel=0.1)


def test_refits_in_a_batch_reach_the_modes_of_single_fits(phi):
    """All the rows arrive at once, so those of later cohorts must wait for the second fit."""
    model = AdultModel(AdultModelSettings(), phi)
    each = [simulate(point(12, seed), phi, 1e6, seed) for seed in (1, 2)]
    news = tuple(
        Pairs(tables[0][:, :-2].copy(), *np.array(tables).transpose(2, 0, 1)[-2:].copy())
        for tables in zip(*each, strict=True)
    )
    refits, no_rows = Refits(model, 2), (np.empty((0, 5)), np.empty((0, 4)))
    for last in (2008, 2013):
        found = refits.fit(no_rows, news, last, last + 2)
        alone = [model.fit(*tables, last, last + 2).tro for tables in each]
        assert found == approx(np.array(alone), rel=1e-5)
        news = tuple(new.where(np.zeros(len(new.keys), bool)) for new in news)


def test_rows_that_cannot_be_fitted_change_nothing(phi):
    model, (pops, hsps) = AdultModel(AdultModelSettings(), phi), simulate(point(8, 1), phi, 1e6)
    young_or_late = [[2004, 2008, 9, 3, 1e6], [2010, 2012, 20, 3, 1e6], [2004, 2013, 20, 3, 1e6]]
    more = np.vstack([pops, young_or_late]), np.vstack([hsps, [2005, 2005, 9, 1e6]])
    assert (model.fit(*more, 2009, 2012).tro == model.fit(pops, hsps, 2009, 2012).tro).all()


@pytest.mark.parametrize(("iterations", "effort"), [(1, 1e6), (400, 1.0)])
def test_a_failed_refit_is_reported_and_allows_no_rise(phi, monitoring, iterations, effort):
    pops, hsps = simulate(point(18, 1), phi, effort)
    data = monitoring(
        cpue=[(2023, 3.0)], gene_tags=np.empty((0, 4)), parent_offspring=pops, half_siblings=hsps
    )
    advice = CapeTown(CapeTownSettings(adult_model={"max_iterations": iterations}), phi)(data)
    assert (advice.tac, advice.events) == (1005, (REFIT_FAILED, NO_GENE_TAGS))
