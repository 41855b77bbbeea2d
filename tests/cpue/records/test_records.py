"""Positions, faulty records and the choice of vessels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from cpue import DataError, Method, standardise
from cpue.geography import signed_longitude, square_size, statistical_area
from cpue.log import Log
from cpue.records.checks import checked_records
from cpue.records.selection import core_vessels
from cpue.run import check_records


@pytest.mark.parametrize(
    ("latitude", "longitude", "area"),
    [
        (-15, 110, 1), (-34.9, 119.9, 2), (-30, 120, 3), (-39.9, 140, 4), (-35, 170, 5),
        (-35, 180, 5), (-35, -170.1, 5), (-35, 189.9, 5), (-35, 190, 0), (-40, 160, 6),
        (-45, -175, 6), (-35, 120, 7), (-40, 159.9, 7), (-35, 60, 8), (-35, 59.9, 9),
        (-45, 340, 9), (-45, -20, 9), (-45, 360, 9), (-45, -20.1, 10), (-25, 20, 14), (-25, 0, 15),
    ],
)  # fmt: skip
def test_statistical_areas(latitude, longitude, area):
    assert statistical_area([latitude], signed_longitude(np.array([longitude]))) == [area]


def test_a_cell_counts_its_25_squares():
    rows = np.cos(np.radians([40.5, 41.5, 42.5, 43.5, 44.5]))
    assert square_size([-40], 5) == approx([5 * rows.sum()])


@settings(max_examples=4)
@given(st.integers(0, 2**32 - 1))
def test_order_names_and_longitude_convention_change_nothing(sets, result, seed):
    random = np.random.default_rng(seed)
    names = sets["vessel"].unique()
    renamed = dict(zip(names, map(str, random.permutation(len(names))), strict=True))
    changed = sets.assign(vessel=sets["vessel"].map(renamed), longitude=sets["longitude"] % 360)
    index = standardise(changed.sample(frac=1, random_state=random)).index
    pd.testing.assert_frame_equal(index, result.index, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("column", "value", "fault"),
    [
        ("hooks", -1, "negative hooks"),
        ("sbt", -1, "a negative catch"),
        ("bigeye", -1, "a negative catch"),
        ("latitude", -91, "an impossible position"),
        ("longitude", 361, "an impossible position"),
        ("date", "2003-06-31", "a missing or impossible date"),
        ("source", "observer", "a source other than"),
    ],
)
def test_impossible_records_are_refused_or_counted(sets, column, value, fault):
    faulty = sets.astype({"date": str})
    faulty.loc[[7, 90], column] = value
    with pytest.raises(DataError, match=f"row 7, 90: {fault}"):
        check_records(faulty)
    log = Log()
    assert len(checked_records(faulty, Method(impossible_records="exclude"), log)) == len(sets) - 2
    assert list(log.excluded[0]["row"]) == [7, 90]


def test_repeated_sets(sets, result):
    twice = pd.concat([sets, sets.iloc[:2]], ignore_index=True)
    run = standardise(twice)
    assert list(run.tables["excluded"]["row"]) == [1600, 1601]
    assert list(run.index["index"]) == approx(list(result.index["index"]))
    with pytest.raises(DataError, match="row 1600, 1601: repeats"):
        check_records(twice, Method(repeated_records="refuse"))
    assert len(checked_records(twice.assign(set=twice.index), Method(), Log())) == 1602


def test_blank_catches_are_counted(sets):
    blank, log = sets.assign(sbt=sets["sbt"].mask(sets.index < 3)), Log()
    assert list(checked_records(blank, Method(), log)["sbt"][:3]) == [0, 0, 0]
    assert "read as zero: 3 of 1,600" in log.warnings[0]
    assert len(checked_records(blank, Method(blank_catch="exclude"), Log())) == 1597


def test_missing_areas_are_filled_and_wrong_ones_named(sets):
    true = statistical_area(sets["latitude"], sets["longitude"])
    stated, log = pd.Series(true, dtype=float).mask(sets.index > 9), Log()
    stated[0] = 1
    areas = checked_records(sets.assign(area=stated), Method(), log)["area"].astype(int)
    assert list(areas) == [1, *true[1:]]
    assert "not that of their position: 1 (row 0)" in log.warnings[0]


@pytest.mark.parametrize(("ties", "core"), [("all", ["A", "B", "C"]), ("none", ["A"])])
def test_ties_for_the_last_place(ties, core):
    catches = pd.DataFrame({"year": 2001, "vessel": list("ABCD"), "sbt": [9, 5, 5, 1]})
    vessels = core_vessels(catches, Method(core_top=2, core_years=1, core_ties=ties))
    assert list(vessels["vessel"][vessels["core"]]) == core


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sets: sets.drop(columns="date"), "no column 'year'"),
        (lambda sets: sets[sets["date"].dt.year == 2003], "only the year 2003"),
        (lambda sets: sets.assign(latitude=-sets["latitude"]), "southern latitudes are negative"),
        (lambda sets: sets.assign(hooks=sets["hooks"] / 1000), "hooks"),
        (lambda sets: sets.assign(sbt=0), "no SBT"),
    ],
)
def test_data_that_cannot_give_an_index(sets, change, message):
    with pytest.raises(DataError, match=message):
        standardise(change(sets))


def test_doubtful_vessel_names_are_reported(sets):
    names, log = sets["vessel"].astype(object), Log()
    names[:3] = ["Maru 05", "MARU5", None]
    checked_records(sets.assign(vessel=names), Method(), log)
    assert "kept apart: 'MARU5', 'Maru 05'." in log.warnings[0]
    assert "no vessel, which cannot be core: 1 (row 2)" in log.warnings[1]


def test_an_unfinished_last_year_is_reported(sets, result):
    early = sets[sets["date"] < "2008-07-01"]
    early = early.assign(sbt=early["sbt"].mask(early["date"] > "2008"))
    warnings = " ".join(standardise(early).fit["warnings"])
    assert "No SBT at all in 2008" in warnings
    assert "records of 2008 end in month 6" in warnings
    assert not any("2008 end" in text or "No SBT" in text for text in result.fit["warnings"])
