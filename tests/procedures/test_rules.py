"""The rules, against values worked by hand from the texts."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sbt_bayes.evaluation.advice.tac import contributions
from sbt_bayes.procedures import simple
from sbt_bayes.procedures.cape_town import (
    Signals,
    cpue_scale_warnings,
    harvest_control_rule,
    limited_change,
)
from sbt_bayes.procedures.gene_tagging import petersen_cv, petersen_estimate, weighted_mean_estimate
from sbt_bayes.procedures.monitoring import known_in
from sbt_bayes.procedures.settings import CapeTownSettings, Lags

# Far below the rebuilt level, and growing just as fast as is required.
NEUTRAL = Signals(cpue_mean=1, gene_tag_mean=2e6, tro_recent=0.15, tro_reference=1, tro_slope=0.001)
# Table 1 of the Cape Town text's section 4.
TAGS = np.array([[2952, 15389, 20], [6480, 11932, 67], [6295, 11980, 66]], float).T


def rule(tac=10_000.0, **signals):
    return harvest_control_rule(replace(NEUTRAL, **signals), tac, CapeTownSettings())


def test_gene_tagging_gives_the_printed_estimates():
    assert (petersen_estimate(*TAGS) / 1e6).round(2).tolist() == [2.27, 1.15, 1.14]
    assert petersen_cv(TAGS[2]).round(3).tolist() == [0.224, 0.122, 0.123]


def test_gene_tagging_mean_is_weighted_by_matches():
    expected = (2952 * 15389 + 6480 * 11932 + 6295 * 11980) / 153
    assert weighted_mean_estimate(*TAGS) == approx(expected)
    assert weighted_mean_estimate(*np.column_stack([TAGS, [5000, 9000, 0]])) == approx(expected)
    assert math.isnan(weighted_mean_estimate(*np.empty((3, 0))))


@pytest.mark.parametrize(
    ("signals", "tac"),
    [
        ({}, 10_000),
        ({"cpue_mean": 0.45}, 10_000),
        ({"cpue_mean": 1.42}, 10_000),
        ({"cpue_mean": 0.36}, 8_200),  # 0.9 (0.8 - 1)
        ({"cpue_mean": 1.562}, 10_900),  # 0.9 (1.1 - 1)
        ({"gene_tag_mean": 1e6}, 10_000),
        ({"gene_tag_mean": 2.6e6}, 10_000),
        ({"gene_tag_mean": 0.81e6}, 7_290),  # 0.81^1.5
        ({"gene_tag_mean": 2.6e6 * 1.4641}, 11_000),  # 1.4641^0.25
        ({"gene_tag_mean": math.nan}, 10_000),
        ({"tro_slope": 0.041}, 10_500),  # 1.25 x 0.04
        ({"tro_slope": -0.039}, 9_500),
        ({"tro_slope": 0.008}, 10_000),  # 87.5 t
        ({"tro_slope": 0.010}, 10_112.5),
        ({"cpue_mean": 2.84}, 13_000),  # 9,000 t
        ({"gene_tag_mean": 0.25e6}, 7_000),  # -8,750 t
        # (1 + 0.09 + 0.05) x 0.729
        ({"cpue_mean": 1.562, "tro_slope": 0.041, "gene_tag_mean": 0.81e6}, 8_310.6),
        # Rebuilt: 0.005 x 2 + 0.05 x 0.2, with no growth required.
        ({"tro_recent": 3, "cpue_mean": 4.26, "tro_slope": 0.2}, 10_200),
        # Just at the rebuilt level the gains are halfway: 0.4525 x 0.1 + 0.65 x 0.04.
        ({"tro_recent": 1.5, "cpue_mean": 1.562, "tro_slope": 0.0405}, 10_712.5),
        # With no close-kin fit, a cut stands and a rise does not.
        ({"tro_recent": math.nan, "tro_slope": math.nan, "cpue_mean": 0.36}, 8_200),
        ({"tro_recent": math.nan, "tro_slope": math.nan, "cpue_mean": 2.84}, 10_000),
    ],
)
def test_each_branch_of_the_cape_town_rule(signals, tac):
    assert rule(**signals).tac == approx(tac, abs=1e-6)


def test_the_switch_is_the_printed_logistic():
    assert rule(tro_recent=1.575).rebuilt_weight == approx(1 / (1 + math.exp(-2 * 20 * 0.05)))


@pytest.mark.parametrize(
    ("change", "limited"), [(99.99, 0), (-99.99, 0), (100, 100), (-100, -100), (3000.01, 3000)]
)
def test_limits_at_their_edges(change, limited):
    assert limited_change(change, 100, 3000) == limited


@given(st.floats(0, 5e4), st.floats(0.01, 9), st.floats(1e3, 1e8), st.floats(-2, 2))
def test_the_tac_stays_within_its_limits_and_its_causes_add_up(tac, cpue, tags, slope):
    terms = rule(tac, cpue_mean=cpue, gene_tag_mean=tags, tro_slope=slope)
    assert max(0, tac - 3000) <= terms.tac <= tac + 3000
    assert sum(contributions(terms).values()) == approx(terms.tac - tac, abs=1e-6)


def test_para_32_reads_the_last_ten_years(monitoring):
    cpue = [(y, math.exp(0.1 * y - 200) if y >= 2014 else 50) for y in range(2000, 2024)]
    data = monitoring(cpue=cpue)
    assert simple.cpue_slope(data) == approx(1005 * (0.5 + 0.5 * 1.1))
    assert simple.cpue_slope(data, k=0.8) == approx(1005 * (0.5 + 0.5 * 0.8 * 1.1))
    assert simple.cpue_slope(data, omega=0) == simple.cpue_slope(data, weight=0) == 1005


def test_a_decision_sees_data_up_to_their_lags():
    tables = {
        "cpue": np.array([[2019, 1], [2020, 1]]),
        "gene_tags": np.array([[2018, 1], [2019, 1]]),
        "parent_offspring": np.array([[2015, 2018], [2016, 2018], [2015, 2019]]),
        "half_siblings": np.array([[2010, 2015], [2010, 2016]]),
    }
    for name, rows in known_in(2020, tables, Lags()).items():
        assert rows.tolist() == tables[name][:1].tolist()


@pytest.mark.parametrize(
    ("first", "level", "words"), [(1969, 1.0, ""), (1969, 0.81, "0.81"), (1980, 1.0, "not cover")]
)
def test_cpue_on_another_scale_is_warned_of(first, level, words):
    cpue = np.array([(year, level) for year in range(first, 2020)])
    warnings = cpue_scale_warnings(cpue, CapeTownSettings())
    assert [words in text for text in warnings] == ([True] if words else [])
