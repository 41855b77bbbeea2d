import pytest

from sbt_bayes.api.assessment.inputs import load_extensions, read_inputs
from sbt_bayes.conditioning.model.settings import overlaid


@pytest.fixture(scope="session")
def extended(example_data, example_settings):
    """The example's problem with these extensions, and changes to [condition]."""

    def make(*extend, folder=example_data, **changes):
        config = overlaid(example_settings, {"condition": changes})
        extensions = load_extensions(config, extend)
        settings, inputs, _ = read_inputs(folder, config, None, extensions.kinds)
        return extensions.prepare(inputs, settings)

    return make
