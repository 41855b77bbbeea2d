import os
from pathlib import Path

import pytest
from hypothesis import settings

from sbt_bayes.cli.app import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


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
