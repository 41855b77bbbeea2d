"""Every way of writing a position or an effort gives the index of the plain one."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sbt_bayes
from cpue import Method, standardise
from sbt_bayes.io.logbooks import read_logbooks

QUICK = {"model": "simple", "overcatch": False}


@pytest.fixture(scope="module")
def cells():
    """Totals by north-west corner, on both sides of Greenwich and of the date line."""
    random = np.random.default_rng(5)
    places = itertools.product(range(2016, 2020), (5, 6), (-35, -40, -45), (-180, -10, -5, 0, 175))
    cells = pd.DataFrame(places, columns=["year", "month", "lat", "lon"])
    cells["hooks"] = 1000 * random.integers(20, 90, len(cells))
    cells["sbt"] = random.poisson(cells["hooks"] / 1000 * random.uniform(2, 6, len(cells)))
    return cells


@pytest.fixture
def run(tmp_path):
    def run(table, **settings):
        table.to_csv(tmp_path / "cells.csv", index=False)
        return sbt_bayes.standardise_cpue(tmp_path / "cells.csv", config={"cpue": QUICK | settings})

    return run


def lettered(random, values, letters):
    forms = ["{d:g}{h}", "{h}{d:g}", "{d:g} {l}", "{d:g}°{h}", "{w:03d}°{m:02d}'{h}"]
    forms += ["{h} {w} {m}", "{w}-{m:02d}{h}", "{w}º {m}′ 0″ {h}", "{w}:{m:02d}:00{h}"]
    form = random.choice(forms)
    return [
        form.format(d=abs(x), w=int(abs(x)), m=int(abs(x) % 1 * 60), h=side, l=side.lower())
        for x in values
        for side in [letters[int(np.signbit(x))]]
    ]


def rewritten(cells, random):
    """The cells in a random form, and the settings that it needs."""
    south, west = cells["lat"] - 2.5 < 0, cells["lon"] + 2.5 < 0
    near = (cells["lon"] + 5 * west).abs().astype(float)
    quadrant = np.where(west, 3, 2)
    assert south.all()
    layout = random.choice(["signed", "to 360", "letters", "columns", "quadrant", "grid"])
    corners = ["north-west", "south-west", "north-east", "south-east", "centre", "nearest-origin"]
    corner = random.choice(corners[: 5 if layout == "to 360" else 6])
    down, across = (
        (2.5, 2.5) if corner == "centre" else (5 * ("sou" in corner), 5 * ("ea" in corner))
    )
    lat, lon = cells["lat"] - float(down), cells["lon"] + float(across)
    if corner == "nearest-origin":
        lat, lon = cells["lat"].astype(float), near * np.where(west, -1, 1)
    unit = random.choice([1, 100, 1000])
    table = cells.drop(columns=["lat", "lon"]).assign(hooks=cells["hooks"] / unit)
    settings = {"hooks_unit": int(unit)}
    if layout == "grid":
        return table.assign(Grid=6e6 + 1e5 * quadrant - 1000 * cells["lat"] + near), settings
    if layout == "quadrant":
        return table.assign(QuadID=quadrant, Lat=-cells["lat"], Lon=near), settings
    if corner not in ("north-west", "centre") or random.random() < 0.5:
        settings["cell_corner"] = str(corner)
    if layout == "letters":
        lat, lon = lettered(random, lat, "NS"), lettered(random, lon, "EW")
    elif layout == "columns":
        table = table.assign(NS="S", EW=np.where(np.signbit(lon), "W", "E"))
        lat, lon = lat.abs(), lon.abs()
    return table.assign(lat=lat, lon=lon % 360 if layout == "to 360" else lon), settings


@pytest.mark.slow
def test_any_form_of_position_and_effort_gives_the_clean_index(cells, run):
    plain = cells.rename(columns={"lat": "latitude", "lon": "longitude"})
    clean, random = standardise(plain, Method(model="simple")), np.random.default_rng(1)
    for _ in range(24):
        table, settings = rewritten(cells, random)
        result = run(table, **settings)
        found = result.tables["cells"][["year", "month", "lat5", "lon5", "hooks", "sbt"]]
        assert sorted(found.to_numpy().tolist()) == sorted(cells.to_numpy().tolist()), table
        assert list(result.index["index"]) == approx(list(clean.index["index"]))
        assert result.fit["warnings"] == []


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("35°30'S", -35.5),
        ("S35 30.6", -35.51),
        ("35°30'36\"S", -35.51),
        ("南緯35度30分", -35.5),
        ("３５Ｓ", -35),
        ("35,5 South", -35.5),
        ("-35°30'", -35.5),
        ("-0°30'", -0.5),
        ("5.25N", 5.25),
        ("35E", None),
        ("-35N", None),
        ("35°75'S", None),
        ("3530S", None),
        ("35.5°30'S", None),
        ("N35S", None),
    ],
)
def test_latitudes_as_written(cells, tmp_path, text, degrees):
    cells[:1].assign(lat=text).to_csv(file := tmp_path / "cells.csv", index=False)
    if degrees is None:
        with pytest.raises(sbt_bayes.InputError, match=r"row 2: .* is not a latitude"):
            read_logbooks(file)
    else:
        assert read_logbooks(file)["latitude"].item() == approx(degrees)


def test_an_assumed_corner_is_said(cells, run):
    clean, shifted = run(cells).fit, run(cells.assign(lat=cells["lat"] - 5)).fit
    assert any("north-west corners" in note and "cell_corner" in note for note in clean["notes"])
    assert any("40 of 120 records" in x and '"south-west"' in x for x in shifted["warnings"])


def test_a_filter_that_takes_most_of_the_data_is_named(cells, run):
    early = cells.assign(month=cells["month"].mask(cells["lon"] < 0, cells["month"] - 4))
    (warning,) = run(early).fit["warnings"]
    assert "'months' removed most of the data: 72 of 120 records" in warning


def test_a_unit_that_was_applied_twice_is_doubted(cells, run):
    assert "hooks_unit" in run(cells, hooks_unit=1000).fit["warnings"][0]


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda c: c.assign(hooks=c["hooks"] / 100), {}, "most records pass the cap.*hooks_unit"),
        (lambda c: c.assign(hooks=c["hooks"].mask(c["year"] == 2019, 50)), {}, "of year 2019"),
        (lambda c: c.assign(lat=["35S"] * 119 + ["35"]), {}, "row 121: .* no hemisphere letter"),
        (lambda c: c.assign(quadrant=1), {}, "the quadrant does not suit"),
        (lambda c: c.assign(quadrant=7), {}, "'7' in column 'quadrant'"),
        (lambda c: c.assign(NS="N"), {}, "different hemispheres"),
        (lambda c: c.assign(SquareTypeCode="10x10"), {}, "larger squares"),
        (lambda c: c.drop(columns="lat").assign(grid=3235100), {}, "3235100 is not the grid code"),
        (lambda c: c.assign(MonthEnd=c["month"] + 2), {}, "covers several months"),
        (lambda c: c.assign(EffortUnits="DAYS"), {}, "'DAYS', not in hooks"),
        (lambda c: c, {"cell_corner": "centre"}, "the positions are corners"),
        (lambda c: c.assign(lat=c["lat"] - 0.3), {"cell_corner": "south-west"}, "not corners"),
    ],
)
def test_doubtful_positions_and_effort_are_refused(cells, run, change, settings, message):
    with pytest.raises(sbt_bayes.InputError, match=message):
        run(change(cells), **settings)
