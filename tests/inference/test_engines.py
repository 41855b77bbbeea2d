"""The example, fitted by each engine, and without the private parts that make it fast."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import sbt_bayes
from sbt_bayes.core.settings import merged

# Names are taken away for this package alone, as the libraries themselves still use them.
WITHOUT = """
import json, sys, types
from sbt_bayes.core import private_parts
gone, usual = sys.argv[1].split(), private_parts.import_module
private_parts.import_module = lambda name: types.ModuleType(name) if name in gone else usual(name)
import sbt_bayes
sbt_bayes.condition(sys.argv[2], config=json.loads(sys.argv[3]), out=sys.argv[4])
"""
DENSITY = """
import json, sys
from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.starting_point import starting_vector
from sbt_bayes.conditioning.prepare import prepare
settings, inputs, _ = read_inputs(sys.argv[1], json.loads(sys.argv[2]))
problem = prepare(inputs, settings)
value, gradient = log_density(problem)(starting_vector(problem))
print(json.dumps([value, *gradient]))
"""
pytestmark = pytest.mark.slow


def python(code, *arguments, **variables):
    line = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(line, env=os.environ | variables, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done


@pytest.fixture(scope="module")
def settings(example_settings):
    sampler = {"draws": 150, "tune": 60, "pilot": 40}
    return merged(example_settings, {"condition": {"sampler": sampler}})


@pytest.fixture(scope="module")
def fast(example_data, settings):
    return sbt_bayes.condition(example_data, config=settings)


def assert_same_posterior(fit, other):
    modes = (x["cases"].to_dataset().sel(case="mode") for x in (fit, other))
    np.testing.assert_allclose(*(mode["log_recruitment"] for mode in modes), atol=1e-4)
    for name in ("B0", "steepness", "m10", "log_q"):
        ours, theirs = (x["posterior"][name].values for x in (fit, other))
        # With some 150 effective draws each, these are about 3.5 standard errors.
        assert abs(ours.mean() - theirs.mean()) < 0.4 * theirs.std()
        assert ours.std() == pytest.approx(theirs.std(), rel=0.3)


def test_pymcs_own_engine_gives_the_same_posterior(example_data, settings, fast, tmp_path):
    """It is asked for here by taking Numba's private names away, which must say so."""
    gone = "numba.np.arrayobj numba.core.callconv numba.core.ccallback nutpie.compile_pymc"
    said = python(WITHOUT, gone, example_data, json.dumps(settings), tmp_path).stderr
    assert "PyMC's own engine runs the model, which is slower" in said
    assert_same_posterior(sbt_bayes.load_fit(tmp_path), fast)


def test_without_nutpies_private_class_the_draws_come_through_python(
    example_data, settings, fast, tmp_path
):
    said = python(WITHOUT, "nutpie.compile_pymc", example_data, json.dumps(settings), tmp_path)
    assert "calls the density through Python, which is slower" in said.stderr
    assert_same_posterior(sbt_bayes.load_fit(tmp_path), fast)


def test_without_numbas_cache_a_kernel_still_runs():
    code = WITHOUT.split("import sbt_bayes\n")[0]
    code += "from sbt_bayes.inference.linking.array_kernels import add; print(add(1, 2))"
    done = python(code, "numba.core.caching")
    assert done.stdout.strip() == "3" and "each run compiles its code" in done.stderr


def test_with_no_jit_the_equations_run_as_python_and_agree(example_data, settings):
    plain = merged(settings, {"condition": {"engine": "pymc"}})
    compiled = python(DENSITY, example_data, json.dumps(settings))
    stepped = python(DENSITY, example_data, json.dumps(plain), NUMBA_DISABLE_JIT="1")
    expected, found = (json.loads(done.stdout) for done in (compiled, stepped))
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-7)
