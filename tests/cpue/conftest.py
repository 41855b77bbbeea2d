import numpy as np
import pandas as pd
import pytest

from cpue import simulate_logbooks, standardise


@pytest.fixture(scope="session")
def abundance():
    return pd.Series(1 + 0.4 * np.sin(np.arange(8)), range(2001, 2009))


@pytest.fixture(scope="session")
def sets(abundance):
    """Simulated sets, all from logbooks, few enough to leave some strata empty."""
    return simulate_logbooks(abundance, seed=3, sets_per_year=200, rtmp_bias=None)


@pytest.fixture(scope="session")
def result(sets):
    return standardise(sets)
