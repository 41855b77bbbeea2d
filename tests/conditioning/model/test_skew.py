"""The change of variables for quantities that come close to zero."""

import numpy as np
import pytest
from scipy import stats

from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.geometry import geometry_of
from sbt_bayes.conditioning.model.starting_point import starting_vector
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.inference.mode import damped_root, find_mode, hessian
from sbt_bayes.inference.sampling.nuts import nuts
from sbt_bayes.inference.skew import Positive, fit_skew

MIXED = np.array([[1.0, 0.4, -0.3], [0.2, 1.0, 0.5]])
CENTRE = np.array([0.2, 0.1, 0.0])


def skew_with(sd):
    positive = Positive(lambda x: x @ MIXED.T, np.eye(3)[:2])
    return fit_skew(positive, CENTRE, np.eye(3) / sd)


def test_the_jacobian_and_the_gradient_are_the_maps_own():
    skew, steps = skew_with(0.1), np.eye(3) * 1e-6
    density = skew.removed_from(lambda x: (-x @ x / 2, -x))
    np.testing.assert_allclose(skew.place(CENTRE), CENTRE, atol=1e-12)
    for y in np.random.default_rng(1).normal(CENTRE, 0.4, (20, 3)):
        x, (value, gradient) = skew.place(y), density(y)
        jacobian = [(skew.place(y + s) - skew.place(y - s)) / 2e-6 for s in steps]
        assert value + x @ x / 2 == pytest.approx(np.log(np.linalg.det(jacobian)), abs=1e-6)
        differences = [(density(y + s)[0] - density(y - s)[0]) / 2e-6 for s in steps]
        np.testing.assert_allclose(gradient, differences, atol=1e-6, rtol=1e-6)


def test_quantities_that_are_well_known_are_left_alone():
    y = np.array([5.0, -3, 1])
    assert (skew_with(0.01).place(y) == y).all() and (skew_with(0.1).place(y) != y).any()


def test_values_below_zero_can_still_be_reached():
    assert (MIXED @ skew_with(0.1).place(np.array([-20.0, -20, 0])) < 0).all()


@pytest.mark.slow
def test_a_lognormal_is_sampled_as_it_is_and_without_its_divergences():
    exact = stats.lognorm(0.5, scale=0.2)

    def lognormal(x):
        with np.errstate(invalid="ignore"):
            z = np.log(x / 0.2) / 0.5
            return float(np.sum(-(z**2) / 2 - np.log(x))), -(z / 0.5 + 1) / x

    skew = fit_skew(Positive(lambda x: x, np.eye(1)), np.array([0.2]), np.eye(1) / 0.1)

    def drawn(density):
        def of_z(z):
            value, gradient = density(0.2 + 0.1 * z)
            return value, 0.1 * gradient

        return nuts(of_z, np.array([0.1]), 1, 4000, 4, 0.4)

    plain, mapped = drawn(lognormal), drawn(skew.removed_from(lognormal))
    assert plain["diverging"].sum() > 10 and not mapped["diverging"].any()
    x = [skew.place(0.2 + 0.1 * z)[0] for z in mapped["z"]]
    assert stats.kstest(x, exact.cdf).statistic < 0.035


@pytest.mark.slow
@pytest.mark.parametrize(("model", "needed"), [("2002", True), ("2026", False)])
def test_only_the_2002_model_needs_it_on_the_real_data(reference_data, model, needed):
    settings, inputs, _ = read_inputs(reference_data / "ccsbt-2026", None, model=model)
    problem = prepare(inputs, settings)
    density = log_density(problem)
    mode = find_mode(density, starting_vector(problem)).x
    positive, root = geometry_of(problem).positive(mode), damped_root(hessian(density, mode))[0]
    skew = fit_skew(positive, mode, root)
    assert bool(len(skew.level)) == needed
    if needed:
        # This move would take every quantity to a tenth. The map leaves exp(-0.9) of it, or so.
        y = mode - 0.9 * skew.level @ skew.response
        share = positive.values(skew.place(y)[None])[0] / skew.level
        np.testing.assert_allclose(share, np.exp(-0.9), atol=0.1)
        in_python = skew.removed_from(lambda x: density(x))(y)
        np.testing.assert_allclose(
            np.append(*skew.removed_from(density)(y)), np.append(*in_python), atol=1e-6
        )
