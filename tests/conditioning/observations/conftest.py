import shutil

import pytest

import sbt_bayes
from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.prepare import prepare


@pytest.fixture(scope="session")
def config_with(example_settings):
    """Settings of the 2026 model with the example's few selectivity blocks."""
    quick = {name: example_settings["condition"][name] for name in ("selectivity", "sampler")}
    return lambda **changes: {"condition": {"model": "2026", **quick, **changes}}


@pytest.fixture(scope="session")
def data(config_with, tmp_path_factory):
    """A simulated folder with every kind of data of the 2026 model."""
    folder = tmp_path_factory.mktemp("assessment") / "data"
    sbt_bayes.simulate(out=folder, config=config_with(), seed=3)
    return folder


@pytest.fixture
def own_data(data, tmp_path):
    return shutil.copytree(data, tmp_path / "data")


@pytest.fixture(scope="session")
def problem_with(data, config_with):
    def make(folder=data, **changes):
        settings, inputs, _ = read_inputs(folder, config_with(**changes))
        return prepare(inputs, settings)

    return make
