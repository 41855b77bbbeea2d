"""The whole log density, against a plain statement of it and against PyMC's own."""

import shutil

import numpy as np
import pytest
from conditioning.model.annex_d import Plain
from scipy import stats

from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.stock import Stock

# The 2002 model with every part that it lacks by default, but for genetic data.
WIDENED_2002 = {
    "model": "2002",
    "parameters": {
        "rho": {"prior": "normal", "mean": 0.3, "sd": 0.3},
        "sigma_R": {"prior": "lognormal", "median": 0.6, "sd": 0.2},
        "omega": {"prior": "uniform", "lower": 0.6, "upper": 1.2},
    },
    "surveys": {"aerial": {"ages": {2: 0.5, 3: 1, 4: 1}, "season": 2, "unit": "biomass"}},
}


@pytest.fixture(scope="module")
def data(example_data, tmp_path_factory):
    folder = shutil.copytree(example_data, tmp_path_factory.mktemp("density") / "data")
    rows = "Year,Index,SD\n2001,1.2,0.1\n2003,0.7,0.2\n2004,0.9,0.15\n"
    (folder / "aerial_index.csv").write_text(rows, encoding="ascii")
    return folder


@pytest.fixture(scope="module", params=[{}, WIDENED_2002], ids=["current", "2002"])
def problem(request, problem_with, data):
    return problem_with(data, **request.param)


def both(problem, data, x):
    values = problem.fixed | problem.layout.from_vector(x)
    predicted = Stock(problem, values)
    cells = dict(zip(problem.blocks.labels, values["log_selectivity"], strict=True))
    if "m4_share" in values:
        line = values["m0"] - (values["m0"] - values["m10"]) * 3 / 9
        values = values | {"m4": values["m10"] + values["m4_share"] * (line - values["m10"])}
    return predicted, Plain(data, problem.settings, values | {"cells": cells})


def scalar_priors(problem, x):
    """On the unbounded scale, with the Jacobian, and up to a constant."""
    total, values = 0, problem.layout.from_vector(x)
    for name, prior in problem.priors.items():
        value, (lower, upper) = values[name], prior.support(name)
        if prior.prior == "lognormal":
            total += stats.norm.logpdf(np.log(value), np.log(prior.median), prior.sd)
        if prior.prior == "normal":
            total += stats.norm.logpdf(value, prior.mean, prior.sd)
        if np.isfinite(upper):
            total += np.log((value - lower) * (upper - value))
    return total


def test_kernels_equal_the_plain_statement(problem, data, point_near_start):
    stock, plain = both(problem, data, point_near_start(problem, 1, 0.05))
    predicted = stock.population
    assert 0.02 < plain.H.max() < 0.7
    pairs = [
        (predicted.mortality[0], plain.M),
        (predicted.phi, plain.phi),
        (predicted.trajectory.numbers, plain.N[:, 0]),
        (predicted.trajectory.middle, plain.N[:, 1]),
        (predicted.trajectory.harvest, plain.H),
        (predicted.trajectory.survival, plain.survival),
        (predicted.trajectory.next_numbers, plain.next_numbers),
        (predicted.deviation, plain.tau),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)
    assert {"cpue", "age_compositions", "length_compositions", "tags"} < set(problem.observed)
    for kind in problem.observed:
        ours = stock.distribution(kind).log_density().sum()
        assert ours == pytest.approx(getattr(plain, kind)(), rel=1e-10), kind


def test_density_equals_the_plain_statement(problem, data, point_near_start):
    density, gaps = log_density(problem, compiled=False), []
    for seed in (1, 2):
        x = point_near_start(problem, seed, 0.05)
        plain = both(problem, data, x)[1]
        total = plain.recruitment_prior() + plain.selectivity_prior() + scalar_priors(problem, x)
        gaps.append(density(x)[0] - total - sum(getattr(plain, k)() for k in problem.observed))
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-10 * abs(density(x)[0]))


@pytest.mark.parametrize("shrink", [0, 0.8], ids=["ample stock", "harvest capped"])
def test_gradient_equals_finite_differences(problem, point_near_start, shrink):
    density, x = log_density(problem, compiled=False), point_near_start(problem, 3, 0.05)
    x[len(problem.priors) : len(problem.priors) + len(problem.years)] -= shrink
    refused = Stock(problem, problem.layout.from_vector(x)).population.trajectory.excess
    assert (refused > 0) == (shrink > 0)
    steps = np.eye(len(x)) * 1e-6
    differences = [(density(x + step)[0] - density(x - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(density(x)[1], differences, rtol=1e-5, atol=1e-3)


def test_compiled_density_equals_the_python_one_on_data_of_any_length(
    problem_with, point_near_start
):
    for last_year in (2025, 2019):
        problem = problem_with(last_year=last_year, age_weight=last_year / 2025)
        assert problem.structure == problem_with().structure
        x = point_near_start(problem, 4)
        for ours, plain in zip(
            log_density(problem)(x), log_density(problem, False)(x), strict=True
        ):
            np.testing.assert_allclose(ours, plain, rtol=1e-11, atol=1e-9)


def test_density_is_finite_at_poor_points(problem_with, point_near_start):
    problem = problem_with()
    density = log_density(problem)
    for seed in range(20):
        x = point_near_start(problem, seed, 1.0)
        x[2] = 0.4
        x[len(problem.priors) : len(problem.priors) + len(problem.years)] -= seed / 2
        value, gradient = density(x)
        assert np.isfinite(value) and np.isfinite(gradient).all()
