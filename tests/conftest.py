import gc
import os
import tomllib
from pathlib import Path

import pytest
from hypothesis import settings

import sbt_bayes
from sbt_bayes.cli.app import main

# As the program does: the libraries make millions of objects, which every collection would walk.
gc.set_threshold(100_000)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A folder's tests share fits and compiled code, so one worker takes them all."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group(item.path.parent.name))


@pytest.fixture(scope="session")
def reference_data():
    """The folder that holds ccsbt-2026, ccsbt-longline and fra-example."""
    folder = os.environ.get("SBT_REFERENCE_DATA")
    if not folder:
        pytest.skip("SBT_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture
def command(capsys):
    """Run the program in this process. Returns its status and all that it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return run


@pytest.fixture(scope="session")
def example_toml():
    """The end of a ``[condition]`` table for a small stock under the default model."""
    return """sigma_tags = 0.5
[condition.selectivity]
LL1.change_years = [1965, 1985, 2005]
LL2.change_years = []
LL3.change_years = []
Indonesia.change_years = []
Australia.change_years = [1965, 1985, 2005]
CPUE.change_years = []
"""


@pytest.fixture(scope="session")
def example_settings(example_toml):
    """Those settings, with few draws."""
    return tomllib.loads("[condition]\nsampler = { chains = 2, draws = 150 }\n" + example_toml)


@pytest.fixture(scope="session")
def example_data(example_settings, tmp_path_factory):
    """A data folder that is simulated under those settings."""
    folder = tmp_path_factory.mktemp("example") / "data"
    sbt_bayes.simulate(out=folder, config=example_settings, seed=1)
    (folder / "simulate.record.json").unlink()
    (folder / "SIMULATED.txt").write_text("Simulated for the tests.", encoding="ascii")
    return folder


@pytest.fixture(scope="session")
def example_fit(example_data, example_settings, tmp_path_factory):
    """The folder of a quick fit to the example: the normal approximation at the mode."""
    out = tmp_path_factory.mktemp("example_fit")
    sbt_bayes.condition(example_data, out=out, config=example_settings, mode_only=True)
    return out
