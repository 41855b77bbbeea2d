import shutil

import pytest
from reference.stocks import EXAMPLE


@pytest.fixture
def stock(tmp_path):
    """A copy of the example stock to alter. Its series is derived from its tables."""
    return shutil.copytree(EXAMPLE, tmp_path / "stock", ignore=shutil.ignore_patterns("sr.csv"))
