import os
import tomllib
from pathlib import Path

import pytest
from hypothesis import settings

import sbt_bayes
from sbt_bayes.cli.app import main
from sbt_bayes.core.resources import data_path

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
def example_data():
    """The simulated example's data folder."""
    return data_path("example", "data")


@pytest.fixture(scope="session")
def example_settings():
    """Settings that suit the example, with few draws."""
    study = tomllib.loads(data_path("example", "study.toml").read_text(encoding="utf-8"))
    return {"condition": study["condition"] | {"sampler": {"chains": 2, "draws": 150}}}


@pytest.fixture(scope="session")
def example_fit(example_data, example_settings, tmp_path_factory):
    """The folder of a quick fit to the example: the normal approximation at the mode."""
    out = tmp_path_factory.mktemp("example_fit")
    sbt_bayes.condition(example_data, out=out, config=example_settings, mode_only=True)
    return out
