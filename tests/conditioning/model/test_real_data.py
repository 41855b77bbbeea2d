"""CCSBT's own inputs, against the figures that describe them."""

import numpy as np
import pytest

import sbt_bayes
from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.stock.growth import reproductive_output


@pytest.fixture(scope="module")
def problem(reference_data):
    settings, inputs, _ = read_inputs(reference_data / "ccsbt-2026", None)
    return prepare(inputs, settings)


def test_weights_phi_and_total_catch(problem):
    kg = 1000 * problem.stock.weight[-1, [0, 1, 2, 5], 10]
    np.testing.assert_allclose(kg, [76.9, 77.3, 77.2, 73.7], atol=0.05)
    phi = reproductive_output(problem.mean_length[-1, 1], problem.sd_length[-1, 1], 1.75)
    np.testing.assert_allclose(phi[[6, 10, 20]], [0.05, 0.33, 0.86], atol=0.005)
    LL1 = problem.catch[np.isin(problem.years, [1994, 2025]), 0]
    np.testing.assert_allclose(LL1, [22_566.0, 13_106.56], atol=0.05)


def test_rows_set_aside_are_counted(problem):
    notices = "\n".join(problem.notices)
    assert "429 rows set aside" in notices and "3 of 116 pairs" in notices
    assert "trolling_index.csv: 1 row set aside: from 2026" in notices


@pytest.mark.slow
def test_the_mode_is_found(reference_data):
    config = {"condition": {"sampler": {"chains": 2, "draws": 50}}}
    fit = sbt_bayes.condition(reference_data / "ccsbt-2026", config=config, mode_only=True)
    assert fit["cases"].sizes["case"] == 5
    # The 2020 assessment put the low point, of about a tenth, near 2009.
    depletion = fit["status/depletion"].median(["chain", "draw"])
    assert 2005 <= depletion.idxmin("year") <= 2012 and 0.07 < depletion.min() < 0.17
