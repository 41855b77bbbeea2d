import numpy as np
import pytest

from sbt_bayes.procedures import Monitoring
from sbt_bayes.procedures.catalogue import Catalogue
from sbt_bayes.procedures.settings import CapeTownSettings, ProcedureSettings
from sbt_bayes.stock.ccsbt import FISHERIES


@pytest.fixture
def phi():
    """A made-up schedule of reproductive output for ages 0-30."""
    return (np.arange(31) / 30) ** 2


@pytest.fixture
def monitoring():
    """A decision in 2024, for 2026, in a projection of 2021-2027."""

    def make(**tables):
        tables = {"tac": [(y, 1000 + y - 2020) for y in range(2020, 2026)], **tables}
        arrays = {name: np.array(rows, float) for name, rows in tables.items()}
        arrays.setdefault("catch", np.array([[2020.0, 990.0]]))
        return Monitoring(
            2024, 2026, 1005.0, 2021, 2027, FISHERIES, arrays, dict.fromkeys(arrays, 1)
        )

    return make


@pytest.fixture
def procedure(tmp_path, phi):
    """A procedure from its settings, with files looked for in the test's folder."""

    def make(function=None, **settings):
        defined = {"mine": ProcedureSettings(**settings)} if settings else {}
        functions = {"mine": function} if function else {}
        return Catalogue(defined, functions, CapeTownSettings(), lambda psi: phi, tmp_path).make(
            "mine"
        )

    return make
