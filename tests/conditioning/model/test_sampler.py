"""The mode, the change of variables, and NUTS on a stock whose truth is known."""

import json

import numpy as np
import pandas as pd
import pytest

import sbt_bayes
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.geometry import geometry_of
from sbt_bayes.conditioning.results.stored import flattened, problem_of
from sbt_bayes.inference import ridges, whitening
from sbt_bayes.inference.mode import find_mode, hessian


def rosenbrock(x):
    bend = x[1] - x[0] ** 2
    gradient = [400 * x[0] * bend + 2 * (1 - x[0]), -200 * bend]
    return -100 * bend**2 - (1 - x[0]) ** 2, np.array(gradient)


def test_mode_and_hessian_of_a_known_function():
    mode = find_mode(rosenbrock, np.array([-1.2, 1.0]))
    np.testing.assert_allclose(mode.x, 1, atol=1e-5)
    np.testing.assert_allclose(hessian(rosenbrock, mode.x), [[802, -400], [-400, 200]], rtol=1e-4)
    np.testing.assert_allclose(find_mode(rosenbrock, np.array([2.0, 0.0]), held=0).x, [2, 4])


def test_a_density_with_no_mode_is_not_called_converged():
    assert not find_mode(lambda x: (x[0], np.ones(1)), np.zeros(1)).found


@pytest.mark.slow
def test_the_change_of_variables_leaves_the_posterior_as_it_is(example_fit, monkeypatch):
    """The Jacobian that is counted is the map's own, up to a constant, and so is the gradient."""
    monkeypatch.setattr(ridges, "_LEAST_BEND", 0)
    fit = sbt_bayes.load_fit(example_fit)
    problem = problem_of(fit)
    draws, density = problem.layout.to_vector(flattened(fit["posterior"])), log_density(problem)
    centre = draws.mean(axis=0)
    geometry = geometry_of(problem)
    curvature = whitening.to_natural(geometry.hyperparameters, hessian(density, centre), centre)
    change = whitening.from_pilot(geometry, density, draws, centre[None], curvature)
    assert len(change.ridges.places) == 8
    gaps, steps = [], np.eye(problem.layout.size) * 0.02
    for z in np.random.default_rng(1).normal(0, 1.5, (3, problem.layout.size)):
        jacobian = [change.place(z + step)[0] - change.place(z - step)[0] for step in steps]
        value, gradient = change.whitened(density)(z)
        in_steps = change.whitened(lambda x: density(x))(z)
        np.testing.assert_allclose(np.append(*in_steps), np.append(value, gradient), atol=1e-3)
        x, log_jacobian = change.place(z)
        assert value - density(x)[0] == pytest.approx(log_jacobian)
        gaps.append(np.linalg.slogdet(jacobian)[1] - log_jacobian)
        whitened = change.whitened(density)
        differences = [(whitened(z + s)[0] - whitened(z - s)[0]) / 0.04 for s in steps]
        np.testing.assert_allclose(gradient, differences, atol=0.01, rtol=0.01)
    assert np.ptp(gaps) < 0.002


@pytest.fixture(scope="module")
def short_run(settings_with):
    return settings_with(sampler={"chains": 2, "draws": 120, "tune": 60, "pilot": 40})


@pytest.fixture(scope="module")
def sampled(example_data, short_run, tmp_path_factory):
    out = tmp_path_factory.mktemp("sampled")
    sbt_bayes.condition(example_data, out=out, config=short_run, workers=1)
    return out


def test_nuts_recovers_the_simulated_truth(sampled, example_data):
    truth, status = pd.read_csv(example_data / "truth.csv"), pd.read_csv(sampled / "status.csv")
    assert list(status)[:5] == ["quantity", "year", "median", "lower", "upper"]
    rows = dict(list(status.groupby("quantity")))
    recruits = truth.recruitment.between(*rows["recruitment"][["lower", "upper"]].T.values)
    assert recruits.mean() > 0.85
    assert rows["B0"].lower.item() < truth.B0[0] < rows["B0"].upper.item()
    last = rows["depletion"].iloc[-1]
    assert last.lower < truth.depletion.iloc[-1] < last.upper < 1.6 * last.lower


def test_a_short_run_says_that_it_has_not_converged(sampled):
    found = json.loads((sampled / "diagnostics.json").read_bytes())
    assert found["draws"] == 240 and found["min_ess_bulk"] < 400 and not found["converged"]
    assert "has not converged" in found["warnings"][0] and "Raise draws" in found["warnings"][0]


def test_arviz_reads_the_stored_fit(sampled):
    from sbt_bayes.inference.compat import arviz

    opened = arviz.from_netcdf(sampled / "posterior.nc")
    assert opened["sample_stats"]["diverging"].shape == (2, 120)
    assert float(arviz.rhat(opened, var_names=["B0"])["B0"]) < 1.2


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore:The inplace keyword")
def test_arvizs_own_tools(sampled, example_fit):
    from sbt_bayes.inference.compat import arviz

    fit, B0 = sbt_bayes.to_arviz(sampled, "cpue"), sbt_bayes.load_fit(sampled)["posterior/B0"]
    summary = arviz.summary(fit, var_names=["B0"], round_to="none")
    assert summary["mean"].item() == pytest.approx(float(B0.mean()))
    assert arviz.loo(fit, pointwise=True).pareto_k.shape == (57,)
    assert len(arviz.compare({"NUTS": fit, "mode": sbt_bayes.to_arviz(example_fit, "cpue")})) == 2


@pytest.mark.slow
def test_workers_do_not_change_the_draws(sampled, example_data, short_run):
    again = sbt_bayes.condition(example_data, config=short_run, workers=2)
    first = sbt_bayes.load_fit(sampled)
    for group in ("posterior", "status", "cases"):
        assert first[group].to_dataset().equals(again[group].to_dataset())


def test_tier_1_cases_sit_at_the_posteriors_5_and_95_percent_points(sampled):
    fit = sbt_bayes.load_fit(sampled)
    for name in ("B0", "steepness"):
        cases = fit["cases"][name].sel(case=[f"{name}_low", f"{name}_high"])
        np.testing.assert_allclose(
            cases, np.quantile(fit["posterior"][name], [0.05, 0.95]), rtol=1e-4
        )


@pytest.mark.slow
def test_loo_and_comparison(sampled, tmp_path):
    config = {"diagnose": {"peels": 0, "jitters": 0, "profile_points": 0, "draws": 240}}
    tables = sbt_bayes.diagnose(sampled, compare=sampled, config=config, out=tmp_path)
    assert (tables["comparison_loo"].elpd_gain_of_first == 0).all()
    assert not tables["comparison"].converged.any()
    # A normal with SD 0.2 expects -log(0.2 sqrt(2 pi e)) = 0.19 for each log index.
    cpue = tables["loo"].query("kind == 'cpue'")
    logs = np.log(sbt_bayes.load_fit(sampled)["observed_data/cpue"].values)
    assert (cpue.elpd + logs).mean() == pytest.approx(0.19, abs=0.25)
    assert cpue.pareto_k.median() < 0.5
    assert (tmp_path / "figures" / "pareto_k.png").stat().st_size > 0
