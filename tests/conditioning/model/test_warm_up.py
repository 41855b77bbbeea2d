"""The leapfrog's force, the stretch and the step, on densities whose answers are known."""

import threading
import time

import numpy as np
import pytest
from scipy import stats

from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.executor import Executor
from sbt_bayes.inference.hyperparameters import Hyperparameters
from sbt_bayes.inference.linking.packing import Packed
from sbt_bayes.inference.machine_code import DENSITY, MachineCode, address_of
from sbt_bayes.inference.sampler import Sampler
from sbt_bayes.inference.sampling.linear_map import stretched
from sbt_bayes.inference.sampling.nuts import Adapting, nuts
from sbt_bayes.inference.sampling.warm_up import LONGEST_STEP, depth_for, fit_stretch, next_step
from sbt_bayes.inference.whitening import Geometry, at_mode


def standard_normal(z):
    return -z @ z / 2, -z


def test_nutpie_keeps_unit_scales_and_the_step_so_a_normal_loses_no_energy():
    """A plain leapfrog step of this length would be accepted about half the time."""
    drawn = nuts(standard_normal, np.random.default_rng(1).normal(size=2000), 1, 50, 3, 0.33)
    assert drawn["acceptance_rate"].min() > 0.9999 and (drawn["step_size"] == 0.33).all()
    assert drawn["z"].std() == pytest.approx(1, abs=0.02)


def test_the_stronger_force_leaves_a_skewed_target_as_it_is():
    """At this step the force is 25% too strong. As a gradient, it would take 10% off the SD."""

    def log_gamma(z):
        return np.sum(2 * z - 4 * np.exp(z / 2)), 2 - 2 * np.exp(z / 2)

    z = nuts(log_gamma, np.array([0.3, -0.2]), 1, 8000, 4, 0.8)["z"].ravel()
    exact = stats.loggamma(4, loc=-2 * np.log(4), scale=2)
    assert stats.kstest(z, exact.cdf).statistic < 0.02
    assert z.std() == pytest.approx(exact.std(), rel=0.03)


@kernel
def walled(z, table, others):
    """A standard normal that ends at 1 in its first direction, and fails beyond 50."""
    if z[0] > 50:
        raise MemoryError
    return -z[0] * z[0] / 2 - z[1] * z[1] / 2 if z[0] < 1 else np.nan, -z


@pytest.fixture(scope="module")
def in_machine_code():
    walled.compile(DENSITY.args)
    result = walled.overloads[DENSITY.args]
    return MachineCode(result.entry_point, address_of(result), Packed([]))


@pytest.mark.parametrize("step", [0.3, Adapting(30, 0.8)])
def test_machine_code_gives_the_chain_that_python_does(in_machine_code, step):
    run = np.array([0.3, -0.2]), 1, 300, 4, step, True
    in_c, in_python = nuts(in_machine_code, *run), nuts(lambda z: in_machine_code(z), *run)
    for name, values in in_python.items():
        np.testing.assert_allclose(in_c[name], values, atol=1e-9, err_msg=name)
    assert in_c["z"].shape == (300, 2) and in_c["z"][:, 0].max() < 1 and in_c["diverging"].any()
    np.testing.assert_allclose(in_c["gradient"], -in_c["z"])


def test_an_error_in_machine_code_is_a_divergence(in_machine_code):
    # The first step from so far out swings to the other side.
    drawn = nuts(in_machine_code, np.array([-100.0, 1]), 1, 20, 4, 0.999)
    assert drawn["diverging"][0] and len(drawn["z"]) == 20 and drawn["z"][:, 0].max() < 1


def test_the_stretch_finds_the_directions_that_are_too_wide_or_too_narrow():
    random = np.random.default_rng(1)
    turn, sd = np.linalg.qr(random.normal(size=(300, 300)))[0], np.append([4, 0.25], np.ones(298))
    standard = random.normal(size=(200, 300))
    stretch, widest = fit_stretch(standard * sd @ turn, -standard / sd @ turn)
    least, *others, most = stretch.factor
    assert [least, most] == pytest.approx([0.25, 4], rel=0.15)
    # By chance, 200 standard normal draws have an SD of 1.35 along one of 24 directions.
    assert widest == pytest.approx(1.35, rel=0.15)
    assert others == pytest.approx([1] * len(others), abs=0.2)
    after = np.array([stretched(stretch, row.copy()) for row in turn[:3]])
    np.testing.assert_allclose(np.sum(after * turn[:3], axis=1), sd[:3], rtol=0.15)
    np.testing.assert_allclose(stretch.of_rows(after, -1), turn[:3], atol=1e-3)


def test_the_step_and_the_depth():
    # Acceptances of 0.617 and 0.9005 are errors in energy of 0.5 and 0.125, in normal deviates.
    assert next_step(0.2, 2 * stats.norm.sf(0.5), 2 * stats.norm.sf(0.125)) == pytest.approx(0.1)
    assert next_step(0.2, 1.0, 0.8) == LONGEST_STEP and 0 < next_step(0.2, 0.0, 0.8) < 0.06
    assert next_step(0.2, 1.0, 0.95) == pytest.approx(LONGEST_STEP / 2, rel=0.01)
    assert [depth_for(0.2, widest) for widest in (1, 3.9, 4.1, 17)] == [4, 4, 5, 7]


def test_a_chain_in_a_thread_stops_when_another_fails():
    begun, calls = threading.Event(), []

    def counted(z):
        begun.set()
        calls.append(time.sleep(0.001))
        return standard_normal(z)

    def task(fails):
        if fails and begun.wait(60):
            raise ValueError("the first chain")
        return nuts(counted, np.ones(3), 1, 5000, 3, 0.2)

    with pytest.raises(ValueError, match="the first chain"):
        Executor(2, threads=True).map(task, [True, False], "Chains")
    assert 0 < len(calls) < 5000


def test_continuations_do_not_count_against_the_limit_on_draws():
    assert Sampler(chains=50, draws=2000, continuations=4).chains == 50
    with pytest.raises(ValueError, match="at most 100,000"):
        Sampler(chains=51, draws=2000)


def test_rounding_keeps_a_parameter_whose_scale_is_far_from_the_others():
    sd = np.array([1e-7, 1.0, 1e5])
    covariance = (0.6 + 0.4 * np.eye(3)) * np.outer(sd, sd)
    whitening = at_mode(
        Geometry(Hyperparameters.of([], [])), np.zeros(3), np.linalg.inv(covariance)
    )
    root = np.array([whitening.place(z)[0] for z in np.eye(3)])
    np.testing.assert_allclose(root.T @ root, covariance, rtol=1e-3)
