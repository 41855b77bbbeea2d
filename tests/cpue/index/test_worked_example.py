"""38 invented sets, worked through every step of the specification with plain arithmetic.

Vessel A fishes two cells of area 4 and vessel B two of area 7, in May. In each pair, CPUE + 0.2
is 2g and g/2. The model then predicts log g, and every residual is log 2 or its negative.
"""

from io import StringIO
from math import cos, exp, log, radians

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cpue import Method, standardise
from sbt_bayes.core.resources import data_path
from sbt_bayes.io.logbooks import read_overcatch

SETS = """vessel,date,latitude,longitude,hooks,sbt,source
A,2003-05-01,-35.5,150.5,10000,38,logbook
A,2003-05-02,-35.5,175.5,10000,8,logbook
B,2003-05-01,-40.5,140.5,10000,78,logbook
B,2003-05-02,-40.5,-174.5,10000,18,logbook
A,2004-05-01,-35.5,150.5,10000,18,logbook
A,2004-05-02,-35.5,175.5,10000,3,logbook
B,2004-05-01,-40.5,140.5,10000,58,logbook
B,2004-05-02,-40.5,185.5,10000,13,logbook
A,2005-05-01,-35.5,150.5,4000,50,logbook
A,2005-05-03,-35.5,150.7,6000,8,logbook
A,2005-05-02,-35.5,175.5,10000,13,logbook
B,2005-05-01,-40.5,140.5,10000,98,logbook
B,2005-05-02,-40.5,185.5,10000,23,logbook
A,2003-05-01,-35.5,150.5,10000,58,RTMP
A,2003-05-02,-35.5,175.5,10000,13,RTMP
B,2003-05-01,-40.5,140.5,10000,98,RTMP
B,2003-05-02,-40.5,185.5,10000,23,RTMP
A,2004-05-01,-35.5,150.5,10000,38,RTMP
A,2004-05-02,-35.5,175.5,10000,8,RTMP
B,2004-05-01,-40.5,140.5,10000,58,RTMP
B,2004-05-02,-40.5,185.5,10000,13,RTMP
A,2005-05-01,-35.5,150.5,10000,58,RTMP
A,2005-05-02,-35.5,175.5,10000,13,RTMP
B,2005-05-01,-40.5,140.5,10000,138,RTMP
B,2005-05-02,-40.5,185.5,10000,33,RTMP
A,2006-05-01,-35.5,150.5,10000,78,RTMP
A,2006-05-02,-35.5,175.5,10000,18,RTMP
B,2006-05-01,-40.5,140.5,10000,118,RTMP
B,2006-05-02,-40.5,185.5,10000,28,RTMP
C,2003-05-01,-35.5,151.5,10000,60,logbook
B,2004-05-03,-40.5,141.5,1000,121,logbook
A,2005-05-04,-35.5,160.5,9999,30,logbook
B,2005-05-04,-50.0,140.5,10000,30,logbook
A,2004-03-31,-35.5,150.5,10000,30,logbook
A,2004-10-01,-35.5,150.5,10000,30,logbook
A,2004-05-09,-30.5,100.5,10000,30,logbook
A,1968-05-01,-35.5,150.5,10000,30,logbook
A,2003-05-01,-35.5,150.5,10000,38,logbook
"""
# By year, for areas 4 and 7.
G = np.array([[2, 4], [1, 3], [3, 5], [4, 6]])
G_OF_RTMP = np.array([[3, 5], [2, 3], [3, 7]])
# Vessel C, the set with a CPUE of 121 and the thin cell each add a fished square.
SQUARES = np.array([[3, 2], [2, 3], [3, 2], [2, 2]])
SQUARES_EVER = np.array([4, 3])
SIZE = np.array([cos(radians(35.5)), cos(radians(40.5))])
MSE = 16 * log(2) ** 2 / (16 - 8)


def summed(g, squares):
    return (squares * SIZE * (g * exp(MSE / 2) - 0.2)).sum(axis=1)


CS, VS = summed(G, SQUARES_EVER), summed(G, SQUARES)
INDEX = 0.65 * CS / CS.mean() + 0.35 * VS / VS.mean()
BY_RTMP = (
    0.65 * summed(G_OF_RTMP, SQUARES_EVER) / CS.mean() + 0.35 * summed(G_OF_RTMP, 2) / VS.mean()
)
CORRECTED = INDEX * [1, 1, 1, (INDEX[:3] / BY_RTMP).mean()]
CALIBRATED = np.array([0.9, 0.8, *(CORRECTED * 0.6 / CORRECTED[:2].mean())])


@pytest.fixture(scope="module")
def run():
    return standardise(
        pd.read_csv(StringIO(SETS)),
        Method(core_top=2, historical_years=(1969, 2004)),
        historical=pd.DataFrame({"year": range(2001, 2006), "index": [0.9, 0.8, 0.7, 0.5, 9.0]}),
        overcatch=read_overcatch(data_path("published", "overcatch_multipliers.csv")),
    )


@pytest.fixture(scope="module")
def changed(run):
    return run.index[run.index["year"] >= 2003]


def test_core_vessels(run):
    vessels = run.tables["vessels"]
    assert list(vessels["top_years"]) == [3, 4, 1]
    assert list(vessels["vessel"][vessels["core"]]) == ["A", "B"]


def test_filters(run):
    assert run.fit["removed"] == {
        "repeating an earlier record": 1,
        "years from 1969": 1,
        "months": 2,
        "areas": 1,
        "RTMP sets with a logbook": 12,
        "core vessels": 1,
        "north of 50S": 1,
        "CPUE at most 120": 1,
        "cells of at least 10,000 hooks": 1,
    }


def test_cells_and_merged_areas(run, changed):
    cells = run.tables["cells"].query("year == 2005")
    assert list(cells["area"]) == ["4", "4", "7", "7"]
    assert list(cells["lon5"]) == [150, 175, -175, 140]
    assert list(cells["cpue"]) == approx([5.8, 1.3, 2.3, 9.8])
    assert list(changed["nominal"]) == approx([142 / 40, 92 / 40, 192 / 40, 242 / 40])


def test_fit(run):
    assert (run.fit["cells"], run.fit["rank"], run.fit["mse"]) == (16, 8, approx(MSE))
    assert run.tables["cells"]["residual"].abs().to_numpy() == approx(log(2))


def test_area_weights(run):
    strata = run.tables["strata"]
    assert list(strata["cs_area"]) == approx(np.tile(SQUARES_EVER * SIZE, 4))
    assert list(strata["vs_area"]) == approx((SQUARES * SIZE).ravel())


def test_indices(changed):
    cs, vs = CS / CS.mean(), VS / VS.mean()
    expected = {"cs_raw": CS, "vs_raw": VS, "cs": cs, "vs": vs, "index": INDEX}
    expected |= {"w05": 0.5 * cs + 0.5 * vs, "w08": 0.8 * cs + 0.2 * vs}
    for name, values in expected.items():
        assert list(changed[name]) == approx(values, rel=1e-12), name


def test_rtmp_correction(run, changed):
    assert list(run.tables["rtmp"]["rtmp"]) == approx(BY_RTMP)
    assert list(changed["rtmp_corrected"]) == approx(CORRECTED)


def test_calibration(run):
    assert list(run.index["year"]) == list(range(2001, 2007))
    assert list(run.index["calibrated"]) == approx(CALIBRATED)
    assert run.index.loc[:1, "nominal":"index"].isna().all(axis=None)


def test_overcatch(run):
    factors = [1.28768, 1.28137, 1.22908, 1.186, 1.17181, 1]
    assert list(run.index["mp_index"]) == approx(CALIBRATED * factors)


def test_confounded_terms_are_named(run):
    assert {"area", "lat5", "month"} <= set(run.fit["confounded_terms"])
    assert "year" not in run.fit["confounded_terms"]
    assert any("confounded" in text and "lat5" in text for text in run.fit["warnings"])
