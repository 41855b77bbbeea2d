"""The TAC calendar: CCSBT's, a user's own, and those that are refused."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from sbt_bayes import InputError, project
from sbt_bayes.evaluation.performance import tables

MODE = {"tier": 1, "cases": ["mode"]}
OWN = [
    {"years": [2020, 2021], "tac": 9000, "quotas": {"LL1": 5000, "LL2": 4100}, "adjustment": 100},
    {"years": 2022, "tac": 12_000},
]


def stamp(data):
    return data.year + data.current_tac


@pytest.mark.slow
def test_a_fit_of_the_2026_preset_follows_ccsbts_calendar(changed):
    fit = replace(changed(later=5), preset="2026")
    tree = project(fit, procedure=stamp, years=8, config={"project": MODE})
    series = tree["replicates"].to_dataset().squeeze()
    decided = 23_647 + 2028
    assert series.tac.values.tolist() == [20_647, *[23_647] * 3, *[decided] * 3, decided + 2031]
    assert series.catch.values[:2] == approx([20_555.69, 23_647])
    assert series.catch_Indonesia.values[:2] == approx([1103.2, 0.0537 * 23_647], rel=1e-3)
    assert series.removals[0] == approx(1.11 * 12_184.66 + 1473.42 + 1103.2 + 1.2 * 5794.41)
    assert "23,647 t in 2027-2029 (assumed" in tree.attrs["notes"]
    assert "a decision in 2028, for 2030, and then every 3 years" in tree.attrs["notes"]
    table = tables.calendar(tree)
    assert table.source.tolist() == ["calendar", "assumed", "decision", "decision"]
    assert table.first_year.tolist() == [2026, 2027, 2030, 2033]


def test_a_tac_takes_the_place_of_ccsbts_and_keeps_their_cycle(run):
    tac = run(stamp, conventions="ccsbt", tac=100, years=5, **MODE).tac.values.ravel()
    assert tac.tolist() == [100, 100, 100, 2122, 2122]


def test_leaving_ccsbts_calendar_is_warned_of(changed):
    settings = {"conventions": "ccsbt", **MODE}
    early = project(changed(later=5), config={"project": {"first_decision": 2026, **settings}})
    assert "sets the TAC from 2028, and CCSBT's calendar has" in early.attrs["warnings"]
    late = project(changed(later=10), config={"project": settings})
    assert "sets no TAC for 2031" in late.attrs["warnings"] and late.attrs["starting_tac"] == 18_000


def test_a_tac_takes_the_place_of_a_calendars(model):
    tree = project(
        model, procedure=stamp, tac=7, years=3, replicates=1, config={"project": {"calendar": OWN}}
    )
    assert tree["replicates"]["tac"].values[0, 0, 0].tolist() == [7, 7, 2028]
    assert "project.calendar are not used" in tree.attrs["warnings"]


def test_a_calendar_of_ones_own(run):
    series = run(stamp, calendar=OWN, years=6, **MODE).squeeze()
    assert series.tac.values.tolist() == [9000, 12_000, *[14_021] * 3, 16_045]
    assert series.catch_LL2.values[:2] == approx([4100, 0.08 * 12_000])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"calendar": [OWN[0], {"years": 2023, "tac": 1}]}, "gap: no TAC is set for 2022"),
        ({"calendar": [*OWN, {"years": [2022, 2024], "tac": 1}]}, "overlap: 2022 and 2022-2024"),
        ({"calendar": OWN[1:]}, "gap: it sets no TAC for 2021"),
        ({"calendar": [{"years": 2018, "tac": 1}]}, "gap: it sets no TAC for 2019"),
        ({"calendar": OWN, "first_decision": 2022}, "a gap: it ends in 2022.* from 2024"),
        ({"calendar": OWN, "first_decision": 2020}, "an overlap: it ends in 2022.* from 2022"),
        ({"calendar": [OWN[0] | {"adjustment": 0}]}, "quotas of 2020-2021 sum to 9,100 t"),
        ({"calendar": [{"years": [2022, 2021], "tac": 1}]}, "2022-2021 run backwards"),
        ({"calendar": [{"years": 2021, "tac": 1, "quota": {}}]}, "Did you mean 'quotas'"),
        ({"calendar": "CCSBT"}, "Did you mean 'ccsbt'"),
    ],
)
def test_a_faulty_calendar_is_refused_by_name(run, settings, words):
    with pytest.raises(InputError, match=words) as refusal:
        run(**settings)
    assert len(str(refusal.value).splitlines()) == 1 and "[function" not in str(refusal.value)


def test_a_last_catch_that_is_not_in_yet(changed):
    fit = changed(reported_catch=lambda h: h.reported_catch * (h.year < 2020))
    with pytest.raises(InputError, match=r"--tac.*--last-year 2019"):
        project(fit, replicates=1)
    tree = project(fit, replicates=1, years=2, tac=17_000)
    (warning,) = json.loads(tree.attrs["warnings"])[:1]
    assert "--last-year 2019" in warning and "--tac" in warning
    assert np.allclose(tree["replicates"]["catch"], 17_000)
