"""The linker, the mode and the sampler, on PyMC models that have no fish in them."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

from sbt_bayes.core.executor import Executor
from sbt_bayes.inference import graph, runtime
from sbt_bayes.inference.compat import arviz
from sbt_bayes.inference.mode import find_mode, hessian
from sbt_bayes.inference.sampler import Sampler, sample, whitened_by_pilot
from sbt_bayes.inference.sampling.mixing import mixing
from sbt_bayes.inference.whitening import Geometry

pm, pt = graph.pm, graph.pt
NAME = "調査'); import os #"


@pytest.fixture(scope="module")
def notices():
    said = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runtime, "notice", said.append)
        yield said


@pytest.mark.slow
def test_operations_that_the_linker_lacks_are_compiled_by_pytensor(notices):
    group, y = np.array([0, 2, 2, 1]), np.array([0.3, -1.0, 2.5, 0.1])
    covariance, counts = np.eye(3) + 0.4, np.array([[3, 1, 6], [0, 8, 2]])
    with pm.Model() as model:
        mean = pm.Normal(NAME, 0, 2, shape=3)
        scale = pm.Flat("scale")
        data = graph.shared(y, NAME + " data")
        pm.StudentT("t", nu=4, mu=mean[group], sigma=pt.exp(scale), observed=data)
        pm.MvNormal("mv", mu=mean, cov=covariance, observed=y[:3])
        pm.NegativeBinomial("nb", mu=pt.exp(mean[group]), alpha=3, observed=[0, 4, 2, 9])
        pm.Potential("beta", pm.logp(pm.Beta.dist(3, 2), pt.sigmoid(scale)))
        pm.DirichletMultinomial("dm", n=10, a=pt.exp(mean), observed=counts)

    def by_scipy(x):
        mean, scale = x[:3], x[3]
        return (
            stats.norm.logpdf(mean, 0, 2).sum()
            + stats.t.logpdf(y, 4, mean[group], np.exp(scale)).sum()
            + stats.multivariate_normal.logpdf(y[:3], mean, covariance)
            + stats.nbinom.logpmf([0, 4, 2, 9], 3, 3 / (3 + np.exp(mean[group]))).sum()
            + stats.beta.logpdf(1 / (1 + np.exp(-scale)), 3, 2)
            + stats.dirichlet_multinomial.logpmf(counts, np.exp(mean), 10).sum()
        )

    compiled, x = graph.compile_model(model), np.array([0.2, -0.4, 0.9, 0.3])
    slopes = [(by_scipy(x + step) - by_scipy(x - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    for as_machine_code in (False, True):
        value, gradient = compiled.density(as_machine_code)(x)
        # PyMC takes the logarithms of small whole numbers in single precision.
        assert value == pytest.approx(by_scipy(x), abs=1e-7)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-6)
    assert not compiled.program.in_python and not any("Python" in line for line in notices)
    assert "import os" not in compiled.program.evaluate


def test_machine_code_is_never_that_of_another_graph():
    def at_one(family, sd):
        with pm.Model() as model:
            family("y", pm.Flat("x"), sd, observed=3.0)
        return graph.compile_model(model).density()(np.ones(1))[0]

    assert at_one(pm.Normal, 1.5) == pytest.approx(stats.norm.logpdf(3, 1, 1.5))
    assert at_one(pm.Normal, 2.5) == pytest.approx(stats.norm.logpdf(3, 1, 2.5))
    assert at_one(pm.Laplace, 2.5) == pytest.approx(stats.laplace.logpdf(3, 1, 2.5))


class Doubled(graph.pytensor.graph.Op):
    """An operation that only Python can run."""

    __props__ = ()
    itypes = otypes = (pt.dscalar,)

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.asarray(2 * inputs[0])

    def pullback(self, inputs, outputs, gradients):
        return [2 * gradients[0]]

    if not hasattr(graph.pytensor.graph.Op, "pullback"):
        L_op = pullback


def test_an_operation_with_no_compiled_form_is_named():
    with pm.Model() as model:
        pm.Normal("y", Doubled()(pm.Flat("x")), 1, observed=3.0)
    compiled = graph.compile_model(model)
    assert compiled.program.in_python == ("Doubled",)
    value, gradient = compiled.density(compiled=False)(np.array([1.0]))
    assert (value, gradient[0]) == pytest.approx((stats.norm.logpdf(1), 2))


@pytest.mark.slow
def test_a_posterior_that_is_known_exactly():
    with pm.Model() as model:
        pm.Binomial("heads", 20, pm.Beta("p", 2, 3), observed=14)
        pm.Poisson("calls", pm.Gamma("rate", 3, 1), observed=[4, 6])
    compiled, executor = replace(graph.compile_model(model), in_machine_code=False), Executor(1)
    density, settings = compiled.density(), Sampler(chains=2, draws=1500, continuations=2)
    mode = find_mode(density, graph.initial_vector(model)).x
    shape = Geometry.of(compiled.layout), mode, hessian(density, mode)
    chain = whitened_by_pilot(compiled, *shape, settings, 1, executor)
    drawn = compiled.values(sample(chain, settings, executor).x)
    for name, exact in ("p", stats.beta(16, 9)), ("rate", stats.gamma(13, scale=1 / 3)):
        assert stats.kstest(drawn[name].ravel(), exact.cdf).statistic < 0.04
    assert drawn["p"].shape == (2, 1500)

    # So few draws cannot be worth 400, so these chains go on as often as they may.
    short = Sampler(chains=2, draws=40, tune=40)
    first = sample(chain, short, executor)
    longer = sample(chain, short.model_copy(update={"continuations": 2}), executor)
    assert longer.x.shape[:2] == longer.statistics["diverging"].shape == (2, 60)
    assert (longer.x[:, :40] == first.x).all() and not longer.mixing.is_enough
    np.testing.assert_array_equal(longer.mixing, mixing(longer.x))


@pytest.mark.parametrize("length", [10, 101, 600])
def test_rhat_and_ess_are_arvizs(length):
    noise = np.random.default_rng(length).normal(size=(4, length, 12))
    slow = [signal.lfilter([1], [1, -rho], noise[..., 0]) for rho in (-0.6, 0.5, 0.95, 1)]
    repeated = np.repeat(noise[:, ::2, 1], 2, axis=1)[:, :length]
    x = np.dstack([noise, *slow, repeated, noise[..., 2] * [[1], [1], [1], [3]]])
    data = xr.Dataset({"x": (("chain", "draw", "parameter"), x)})
    theirs = arviz.rhat(data), arviz.ess(data), arviz.ess(data, method="tail", prob=(0.05, 0.95))
    np.testing.assert_allclose(mixing(x), [found["x"] for found in theirs], rtol=1e-9)
