"""Where a library does not do what one would assume."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import logsumexp

import sbt_bayes
from sbt_bayes.core.resources import data_path
from sbt_bayes.inference.compat import psis_loo


def printed_by(code, home, **variables):
    moved = ("SBT_BAYES_CACHE", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "PYTENSOR_FLAGS")
    usual = {name: value for name, value in os.environ.items() if name not in moved}
    homes = dict.fromkeys(("HOME", "USERPROFILE", "LOCALAPPDATA"), str(home))
    run = [sys.executable, "-c", code]
    done = subprocess.run(run, env=usual | homes | variables, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_pymc_and_arviz_import_where_the_home_folder_cannot_be_written(tmp_path):
    (home := tmp_path / "a file").touch()
    code = "from sbt_bayes.inference.graph import pm, without_compiler\n"
    code += "with without_compiler(): print(pm.logp(pm.Uniform.dist(0, 1), 0.5).eval())"
    assert float(printed_by(code, home)) == 0


@pytest.mark.slow
def test_nutpie_waits_for_arviz_and_still_gives_a_user_its_trace(tmp_path):
    code = """
import sys
import numpy as np
from sbt_bayes.inference.sampling.callbacks import nutpie_model
from sbt_bayes.inference.sampling.nuts import nuts
normal = lambda z: (-z @ z / 2, -z)
nuts(normal, np.ones(2), 1, 5, 3, 0.2)
print("arviz" in sys.modules)
import nutpie
model = nutpie_model(normal, np.ones(2), 1.0, lambda _: np.ones(2))
print(nutpie.sample(model, draws=5, tune=20, chains=1, progress_bar=False).posterior["z"].shape)
"""
    assert printed_by(code, tmp_path).split("\n") == ["False", "(1, 5, 2)"]


@pytest.mark.slow
def test_arviz_keeps_no_file_that_two_processes_share(tmp_path):
    code = "from sbt_bayes.inference.libraries import import_arviz; import_arviz()"
    printed_by(code, tmp_path)
    assert not list(tmp_path.rglob("arviz/*"))


@pytest.mark.parametrize("draws", [4, 20])
def test_psis_of_a_short_fit_is_flagged_and_does_not_raise(draws):
    log_likelihood = np.random.default_rng(1).normal(size=(draws, 3))
    elpd, k = psis_loo(log_likelihood)
    np.testing.assert_allclose(elpd, np.log(draws) - logsumexp(-log_likelihood, axis=0))
    assert np.isinf(k).all()


def test_a_seed_too_large_for_netcdf(example_data, example_settings, tmp_path):
    seed, config = 2**64, {"refpoints": {"runs": 100}, "forecast": {"runs": 100}}
    sbt_bayes.condition(
        example_data, config=example_settings, mode_only=True, seed=seed, out=tmp_path
    )
    assert int(sbt_bayes.load_fit(tmp_path).attrs["seed"]) == seed
    sbt_bayes.forecast(data_path("example", "stock"), config=config, seed=seed, out=tmp_path / "f")
    assert str(seed) in (tmp_path / "f" / "forecast.record.json").read_text(encoding="utf-8")
