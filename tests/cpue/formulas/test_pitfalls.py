"""Formulas and files that could give a wrong index with no warning."""

import re

import numpy as np
import pandas as pd
import pytest
from cpue_helpers import SMALL, totals
from pytest import approx
from statsmodels.formula.api import ols

import sbt_bayes
from cpue import DataError, Method, standardise
from cpue.formulas.parsing import parse
from cpue.models.smooths import CubicBasis
from sbt_bayes.api.cpue import stored_section


@pytest.fixture(scope="module")
def cells():
    cells, random = totals(2), np.random.default_rng(0)
    gear = random.choice(["deep", "mid", "shallow"], len(cells), p=[0.5, 0.3, 0.2])
    power = pd.Series(gear).map({"deep": 1, "mid": 3, "shallow": 5}).to_numpy()
    sst = random.normal(14, 1, len(cells))
    return cells.assign(gear=gear, sst=sst, sbt=(cells["sbt"] + 20) * power)


def run(cells, formula, **settings):
    return standardise(cells, Method(formula=formula, **{"term_diagnostics": False} | settings))


def test_filled_strata_are_for_the_same_gear_as_the_rest(cells):
    cells = cells[(cells["year"] < 2006) | (cells["month"] > 4)]
    grid = run(cells, "C(year) * C(month) + C(gear)").tables["predictions"]
    filled = grid[grid["source"] == "simple"]
    simple = "np.log(1000 * sbt / hooks + 0.2) ~ C(year) + C(month) + C(latitude) + C(gear)"
    fit = ols(simple, cells).fit()
    logs = fit.predict(filled.assign(latitude=filled["lat5"], gear="deep"))
    assert len(filled) == 36
    assert list(filled["density"]) == approx(list(np.exp(logs + fit.mse_resid / 2) - 0.2))


@pytest.mark.parametrize(
    ("formula", "term"),
    [
        ("C(year) + C(month) + C(line)", "C(line)"),
        ("C(year) + sst + soi", "soi"),
        ("C(year):C(month) + line", "line"),
    ],
)
def test_a_term_confounded_with_the_year_is_named(cells, formula, term):
    line = np.where(cells["year"] < 2004, "rope", "nylon")
    with pytest.raises(DataError, match=f"cannot tell {re.escape(term)} from the year"):
        run(cells.assign(line=line, soi=np.sin(cells["year"])), formula)


def test_a_level_that_looks_misspelt_is_warned_of(cells):
    misspelt = cells.assign(gear=["Deep.", *cells["gear"].iloc[1:]])
    assert any("'Deep.', 'deep'" in x for x in run(misspelt, "C(year) + gear").fit["warnings"])


def test_a_term_that_adds_nothing_is_named(cells):
    assert "C(quarter)" in run(cells, "C(year) + C(quarter) + C(month)").fit["confounded_terms"]


@pytest.mark.parametrize("codes", [[-999], [-99.9, 9999], [99], [1e20], []])
def test_a_code_for_a_missing_value_is_warned_of(cells, codes):
    coded = cells.assign(sst=[*codes, *cells["sst"].iloc[len(codes) :]])
    warnings = [x for x in run(coded, "C(year) + sst").fit["warnings"] if x.startswith("'sst' is")]
    assert len(warnings) == bool(codes)
    assert all(f"{code:g}" in warnings[0] for code in codes)


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("sst**2", "I(sst**2)"),
        ("C(month):log(sst) ** 2", "I(log(sst)**2)"),
        ("sst*sst", "I(sst**2)"),
        ("I(sst^2)", "I(x**2)"),
        ("poly(sst, 2)", "x + I(x**2)"),
        ("as.factor(month)", "C(x)"),
        ("(sst|gear)", "(1|vessel)"),
        ("(1 + sst|gear)", "(1|vessel)"),
        ("(1|gear/month)", "(1|fleet:vessel)"),
        ("I(1|month)", "(1|vessel)"),
        ("offset(log(hooks))", "count them twice"),
        ("sst:offset(sst)", "offset() stands alone"),
        ("s(sst, bs='ps')", "bs may be"),
    ],
)
def test_rs_spellings_are_refused_on_the_flag_with_the_right_one(tmp_path, term, remedy):
    (config := tmp_path / "s.toml").write_text("[cpue]\nfolds = 2", encoding="utf-8")
    for flag in ("formula", "compare"):
        with pytest.raises(sbt_bayes.InputError, match=f"^--{flag}: .*{re.escape(remedy)}"):
            sbt_bayes.standardise_cpue("unread.csv", config=config, **{flag: f"C(year) + {term}"})


def test_a_fault_in_the_settings_is_not_blamed_on_the_formula(tmp_path):
    (config := tmp_path / "s.toml").write_text("[cpue]\nfolds = 1", encoding="utf-8")
    with pytest.raises(sbt_bayes.InputError, match=r"s\.toml.*folds"):
        sbt_bayes.standardise_cpue("unread.csv", config=config, formula="C(year)")


def test_what_r_and_patsy_agree_on_is_kept():
    assert [x.name() for x in parse("(year + sst)**2").terms[1:]] == ["year", "sst", "year:sst"]
    assert parse("I((sst < 1) | (sst > 5))").columns == ("sst",)
    assert parse("ti(year, sst, k=c(4, 3))").smooths[0].knots == (4, 3)


@pytest.mark.slow
def test_none_is_a_name_among_names_and_figures_take_any_column(cells, tmp_path):
    lights = cells["gear"].replace({"deep": "None"})
    cells.assign(**{"Light/stick": lights}).to_csv(tmp_path / "cells.csv", index=False)
    result = sbt_bayes.standardise_cpue(
        tmp_path / "cells.csv",
        formula="C(year) + C(Q('Light/stick'))",
        out=tmp_path / "out",
        config={"cpue": {"figures": False}},
    )
    assert list(result.index["index"]) == approx(list(run(cells, "C(year) + gear").index["index"]))
    names = [item.name for item in stored_section(tmp_path / "out").items]
    assert any(re.fullmatch(r"cpue_cdi_light_stick_\w+", name) for name in names)


def test_cells_beyond_a_folds_b_spline_are_unscored(cells):
    settings = {"compare": ["C(year) + bs(sst, df=4)"], "folds": 2, "retrospective_years": 0}
    fold = (cells["longitude"] // 20 + cells["year"] // 5) % 2
    others = cells.groupby(1 - fold)["sst"].agg(["min", "max"]).loc[fold].to_numpy().T
    inside = cells["sst"].between(*others).sum()
    assert inside < len(cells)
    notes = run(cells, "C(year)", **settings).fit["notes"]
    assert any(f"scores the {inside} of {len(cells)} cells" in note for note in notes)


def test_fleets_need_an_effect_and_wild_predictions_are_warned_of(cells):
    late = (cells["year"] > 2003) & (cells["month"] > 4)
    fleets = cells.assign(fleet=np.where(late, "KR", "JP"), sbt=cells["sbt"] * np.where(late, 2, 1))
    pooled = standardise(fleets, Method(fleet="JP,KR", model="simple", term_diagnostics=False))
    assert any("JP, KR were pooled with no fleet effect" in x for x in pooled.fit["warnings"])
    joint, single = (
        run(data, "C(year) + C(gear) + C(fleet)", constant=1e-9)
        for data in (fleets, fleets.assign(sbt=cells["sbt"]))
    )
    assert not any("pooled" in warning for warning in joint.fit["warnings"])
    assert list(joint.index["index"]) == approx(list(single.index["index"]))
    # Rich in one month, and rich in one latitude, but never fished in both at once.
    rich = 1.0 * (cells["month"] == 4) + (cells["latitude"] == -35)
    corner = cells.assign(sbt=cells["hooks"] / 1000 * 30**rich)
    corner.loc[rich == 2, "hooks"], corner.loc[rich == 2, "sbt"] = 100, 0
    warnings = standardise(corner, Method(model="simple", term_diagnostics=False)).fit["warnings"]
    assert any(warning.startswith("Predictions above the cap") for warning in warnings)


def test_a_cyclic_smooth_joins_up():
    basis = CubicBasis(np.arange(1.0, 13), 6, (0.5, 12.5))
    around = np.array([-0.01, 0, 0.01])
    assert basis.rows(0.5 + around) == approx(basis.rows(12.5 + around))
    assert np.diff(basis.rows(0.5 + around), 2, axis=0) == approx(0, abs=1e-3)


def test_by_gives_each_level_or_multiple_its_curve(cells):
    wave = np.sin(cells["longitude"] / 10)
    sign = np.where(cells["gear"] == "deep", 1.0, -1.0)
    noise = np.random.default_rng(1).normal(0, 0.05, len(cells))
    data = cells.assign(sign=sign, sbt=cells["hooks"] / 1000 * np.exp(sign * wave + noise))
    for terms in ("gear + s(longitude, by=gear)", "s(longitude, by=sign)"):
        result = run(data, f"C(year) + {terms}", model="gam")
        assert result.fit["mse"] == approx(0.05**2, rel=0.15)


def test_a_gam_has_steps_and_influence(cells):
    result = run(cells, f"{SMALL} + sst + I(sst**2)", model="gam", term_diagnostics=True)
    steps, influence = result.tables["steps"], result.tables["influence"]
    first = run(cells, "C(year)", model="gam").index["cs"]
    assert list(steps.iloc[:, 1]) == approx(list(first))
    assert list(steps.iloc[:, -1]) == approx(list(result.index["cs"]))
    assert set(influence["term"]) == {"longitude", "month", "sst"}
    # The fleet leaves the poor western squares after 2003.
    by_year = influence.query("term == 'longitude'").set_index("year")["influence"]
    assert by_year.loc[:2003].max() < 1 < by_year.loc[2004:].min()
