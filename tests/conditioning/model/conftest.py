import shutil

import numpy as np
import pytest

from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.model.settings import overlaid
from sbt_bayes.conditioning.model.starting_point import starting_vector
from sbt_bayes.conditioning.prepare import prepare


@pytest.fixture(scope="session")
def settings_with(example_settings):
    """The example's settings, with changes to [condition]."""
    return lambda **changes: overlaid(example_settings, {"condition": changes})


@pytest.fixture(scope="session")
def problem_with(example_data, settings_with):
    def make(folder=example_data, **changes):
        settings, inputs, _ = read_inputs(folder, settings_with(**changes))
        return prepare(inputs, settings)

    return make


@pytest.fixture(scope="session")
def point_near_start():
    def make(problem, seed, sd=0.1):
        start = starting_vector(problem)
        return start + np.random.default_rng(seed).normal(0, sd, len(start))

    return make


@pytest.fixture
def own_data(example_data, tmp_path):
    """A copy of the example that a test may spoil."""
    return shutil.copytree(example_data, tmp_path / "data")
