"""The model as users of PyMC get it."""

import numpy as np
import pytest

import sbt_bayes
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.results.stored import flattened

# PyTensor's Python back end: the same Ops and graph, with no minutes of compiling.
QUICK = {"mode": "FAST_COMPILE"}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def model(example_data, example_settings):
    return sbt_bayes.build_model(example_data, config=example_settings)


def test_variables_have_names_and_dims(model):
    free = {variable.name for variable in model.free_RVs}
    assert {"B0", "steepness", "m0", "m10", "psi", "log_recruitment", "log_selectivity"} < free
    assert len(model.observed_RVs) == 7
    assert model.named_vars_to_dims["age_compositions"] == ("age_compositions_row", "age")
    assert model.coords["year"][-1] == 2025


def test_the_fitted_density_is_pymcs(model, problem_with, point_near_start):
    problem = problem_with()
    x = point_near_start(problem, 1)
    count = len(problem.priors)
    pieces = [*x[:count], *np.split(x[count:], [len(problem.years)])]
    names = [*problem.priors, "log_recruitment", "log_selectivity"]
    point = {model.rvs_to_values[model[n]].name: v for n, v in zip(names, pieces, strict=True)}
    value, gradient = log_density(problem, compiled=False)(x)
    assert model.compile_logp(**QUICK)(point) == pytest.approx(value, rel=1e-10)
    theirs = model.compile_dlogp([model[name] for name in names], **QUICK)(point)
    np.testing.assert_allclose(theirs, gradient, rtol=1e-8, atol=1e-7)


def test_pm_sample_moves(model):
    import pymc as pm
    import pytensor

    with model, pytensor.config.change_flags(**QUICK):
        trace = pm.sample(
            draws=4,
            tune=0,
            chains=1,
            step=pm.NUTS(step_scale=0.003, max_treedepth=2),
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    depletion = trace["posterior"]["depletion"].values[0, :, -1]
    assert len(np.unique(depletion)) > 1 and (depletion > 0).all()


def test_prior_predictive_has_the_priors_deviations(model, problem_with):
    import pymc as pm

    drawn = pm.sample_prior_predictive(25, model=model, random_seed=1, compile_kwargs=QUICK)
    prior, problem = flattened(drawn["prior"]), problem_with()
    deviations = [
        Stock(problem, {name: values[n] for name, values in prior.items()}).population.deviation[:8]
        for n in range(25)
    ]
    assert np.std(deviations) == pytest.approx(0.6, rel=0.15)
    np.testing.assert_allclose(drawn["prior_predictive"]["age_compositions"].values.sum(-1), 1)


def test_posterior_predictive_follows_the_fit(model, example_fit):
    import pymc as pm

    fit = sbt_bayes.load_fit(example_fit)
    posterior = fit["posterior"].to_dataset().isel(draw=slice(40))
    drawn = pm.sample_posterior_predictive(
        posterior, model=model, random_seed=1, progressbar=False, compile_kwargs=QUICK
    )["posterior_predictive"]
    # Had recruitment been drawn afresh, the replicates would not follow the cohorts.
    residual = np.log(drawn["cpue"].values[0] / fit["observed_data/cpue"].values).mean(axis=0)
    assert residual.std() < 0.25
    pairs = drawn["half_siblings"].values[0].sum(axis=1).mean()
    assert pairs == pytest.approx(fit["observed_data/half_siblings"].values.sum(), rel=0.3)


def test_an_intervention_and_the_graph(model):
    import pymc as pm

    held = pm.do(model, {"steepness": 0.6, "psi": 1.5})
    assert {rv.name for rv in model.free_RVs} - {rv.name for rv in held.free_RVs} == {
        "steepness",
        "psi",
    }
    drawn = pm.sample_prior_predictive(3, model=held, random_seed=1, compile_kwargs=QUICK)
    assert np.isfinite(drawn["prior"]["depletion"]).all()
    assert "steepness -> log_recruitment" in pm.model_to_graphviz(model).source


def test_ops_run_on_the_numba_back_end():
    import pytensor
    import pytensor.tensor as pt

    from sbt_bayes.inference import densities

    tau = pt.dvector()
    density = densities.AR1(tau, pt.constant(2.0, dtype="float64"), np.float64(0))
    function = pytensor.function([tau], [density, pytensor.grad(density, tau)], mode="NUMBA")
    value, gradient = function(np.array([1.0, -2.0]))
    assert value == pytest.approx(-5 / 8 - np.log(8 * np.pi))
    np.testing.assert_allclose(gradient, [-0.25, 0.5])


def test_catch_alone_gives_the_prior(own_data, problem_with, point_near_start):
    for path in own_data.glob("*.csv"):
        if path.stem not in ("catch", "mean_length"):
            path.unlink()
    problem = problem_with(own_data, mortality=[0.2] * 31, parameters={"steepness": 0.7, "psi": 2})
    assert list(problem.priors) == ["B0"] and "Only catch" in problem.notices[-1]
    x = point_near_start(problem, 1, 0.02)
    deviation = Stock(problem, problem.layout.from_vector(x)).population.deviation
    gradient = log_density(problem, compiled=False)(x)[1]
    assert gradient[len(problem.years)] == pytest.approx(-deviation[-1] / 0.36)
