"""A user's own formula, models compared, and the fleet's lengths."""

import numpy as np
import pandas as pd
import pytest
from cpue_helpers import SMALL, totals
from pytest import approx
from statsmodels.formula.api import ols

import sbt_bayes
from cpue import Method, standardise
from sbt_bayes.api.assessment.inputs import read_cpue
from sbt_bayes.api.cpue import logbook_account, stored_section
from sbt_bayes.report.parts import Chart

BASE = "C(month) * C(area) + C(year) * C(lat5) + C(year):C(area) + bigeye_cpue + yellowfin_cpue"


@pytest.fixture(scope="module")
def cells():
    cells = totals(1)
    warmth = np.random.default_rng(0).normal(cells["year"] - 1990, 1)
    return cells.assign(sst=warmth, sbt=(cells["sbt"] + 5) * np.exp(0.1 * (warmth - 14)))


@pytest.fixture
def run(cells, tmp_path):
    def run(table=cells, out=None, **settings):
        table.to_csv(tmp_path / "cells.csv", index=False)
        config = {"cpue": {"figures": False, "overcatch": False} | settings}
        return sbt_bayes.standardise_cpue(tmp_path / "cells.csv", config=config, out=out)

    return run


def test_equation_1_as_a_formula_gives_its_index_and_intervals(sets, result):
    custom = standardise(sets, Method(formula=BASE))
    assert custom.fit["not_estimable"] > 0
    assert custom.index.to_numpy() == approx(
        result.index[custom.index.columns].to_numpy(), abs=1e-8
    )
    assert (result.model.aic, result.model.mse_resid) == approx(
        (custom.fit["aic"], custom.fit["mse"])
    )
    assert list(result.model.resid) == approx(list(result.tables["cells"]["residual"]))


def test_a_column_of_the_users_own(cells, run, tmp_path):
    named = cells.rename(columns={"sst": "Sea temp"})
    result = run(named, tmp_path / "out", formula="log(cpue + 1) ~ factor(year) + Q('Sea temp')")
    plain = ols("np.log(1000 * sbt / hooks + 1) ~ C(year) + sst", cells).fit()
    assert list(result.model.params) == approx(list(plain.params))
    years = pd.DataFrame({"year": range(2001, 2007), "sst": cells["sst"].mean()})
    density = np.exp(plain.predict(years) + plain.mse_resid / 2) - 1
    assert list(result.index["cs"]) == approx(list(density / density.mean()))
    assert "OLS Regression Results" in (tmp_path / "out" / "summary.txt").read_text("utf-8")


def test_a_column_of_the_square_keeps_its_value_there(cells):
    zoned = cells.assign(zone=np.where(cells["latitude"] == -35, "warm", "cold"))
    custom, same = (
        standardise(zoned, Method(formula=f"C(year) * {term}"))
        for term in ("zone", "I(lat5 == -35)")
    )
    assert list(custom.index["index"]) == approx(list(same.index["index"]))


def test_sets_give_their_cell_a_mean_and_are_split_by_a_factor(sets):
    custom = sets.assign(depth=sets.index % 7 * 1.0, bait=np.where(sets.index % 2, "squid", "fish"))
    custom.loc[3, "depth"] = np.nan
    method = Method(formula="C(year) + depth + bait", core_vessels=False, min_hooks=0)
    result, kept = standardise(custom, method), custom.drop(3)
    assert list(result.tables["excluded"]["row"]) == [3]
    cells = result.tables["cells"]
    sums = [(x["depth"] * x["hooks"])[x["bait"] == "squid"].sum() for x in (cells, kept)]
    assert sums[0] == approx(sums[1])


@pytest.mark.parametrize(
    "term",
    [
        "__import__('pathlib').Path('ran').touch()",
        "I(open('ran', 'w'))",
        "I(sst.tofile('ran'))",
        "np.save('ran', sst)",
        "I([open('ran', 'w') for x in sst])",
        "C(year, (lambda: open('ran', 'w'))())",
        "s(sst, k=open('ran', 'w'))",
        'I(f\'{open("ran", "w")}\')',
        "I(sst + 9**9**9)",
        "cr(sst, df=100000000)",
    ],
)
def test_a_formula_cannot_run_code(run, tmp_path, monkeypatch, term):
    monkeypatch.chdir(tmp_path)
    for settings in ({"formula": f"C(year) + {term}"}, {"compare": [f"C(year) + {term}"]}):
        with pytest.raises(sbt_bayes.InputError, match=r"not allowed|cannot be read"):
            run(**settings)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("C(year) + ssst", "names 'ssst', but no column.*Did you mean 'sst'"),
        ("C(year) + bigeye_cpue", "names 'bigeye_cpue'"),
        ("C(year) + Latitude", "is read as 'latitude'"),
        ("C(month)", "has no year"),
        ("C(year) + s(sst)", 'Set model = "gam"'),
        ("C(year) + te(sst, month)", "for te"),
        ("sbt ~ C(year)", "left side"),
        ("C(year) + cpue", "predicts the catch from 'cpue'"),
        ("C(year) + (", "cannot be read"),
        ("C(year) + log(sst - 14)", "cannot be worked out"),
        ("C(year):C(hooks):C(sst)", "coefficients"),
    ],
)
def test_bad_formulas(run, formula, message):
    with pytest.raises(sbt_bayes.InputError, match=message):
        run(formula=formula)


def test_a_year_taken_as_a_number_is_doubted(run):
    assert any("write C(year)" in x for x in run(formula="year + sst").fit["warnings"])


def test_cross_validation_and_retrospective(cells):
    compare = {"warm": "C(year) + sst"}
    method = Method(formula="C(year)", compare=compare, folds=2, retrospective_years=1)
    tables = standardise(cells, method).tables
    data = cells.assign(cpue=1000 * cells["sbt"] / cells["hooks"])
    fold = (data["longitude"] // 20 + data["year"] // 5) % 2
    errors = []
    for held in (0, 1):
        fit = ols("np.log(cpue + 0.2) ~ C(year) + sst", data[fold != held]).fit()
        test = data[fold == held]
        errors += list(np.exp(fit.predict(test) + fit.mse_resid / 2) - 0.2 - test["cpue"])
    warm = tables["models"].set_index("model").loc["warm"]
    assert warm["cv_rmse"] == approx(np.sqrt(np.mean(np.square(errors))))
    today, before = (
        standardise(cells, Method(formula=compare["warm"], last_year=last)).index["index"][:5]
        for last in (2006, 2005)
    )
    assert warm["mohns_rho"] == approx(before[4] / before.mean() / (today[4] / today.mean()) - 1)
    assert list(tables["model_indices"]["model"].unique()) == ["own formula", "warm"]


def test_lengths_are_weighted_by_the_predictions(run, tmp_path):
    wide = "year,month,lat,lon,100,120\n2002,5,35S,10E,30,10\n2002,5,40S,50E,0,2\n2002,1,35S,0E,9,9"
    long = "year,month,lat,lon,length,count\n2002,5,-36.2,11,100,30\n2002,5,-39,14.9,120,10\n"
    (tmp_path / "n.csv").write_text("Fishery,Year,N\n1,2002,17.5\n2,2002,3\n", encoding="utf-8")
    for text in (wide, long + "2002,5,-41,52,120,2"):
        (tmp_path / "lengths.csv").write_text(text, encoding="utf-8")
        files = {"lengths": tmp_path / "lengths.csv", "length_sample_sizes": tmp_path / "n.csv"}
        result = run(formula="C(year) + longitude", **{k: str(v) for k, v in files.items()})
        grid = result.tables["predictions"].set_index(["year", "month", "lat5", "lon5"])["density"]
        small = 0.75 * grid[2002, 5, -35, 10] / (grid[2002, 5, -35, 10] + grid[2002, 5, -40, 50])
        expected = {"Fishery": 7, "Year": 2002, "N": 17.5, "100": small, "120": 1 - small}
        assert result.tables["lengths"].to_dict("records") == [approx(expected)]
    for text, message in (
        (long.replace(",100,", ",1000,"), "row 2: a length of 1000"),
        (long.replace("count", "fish"), "'fish' would be left out"),
        (wide.replace("120", "120-122"), "'120-122' would be left out"),
    ):
        (tmp_path / "lengths.csv").write_text(text, encoding="utf-8")
        with pytest.raises(sbt_bayes.InputError, match=message):
            run(lengths=str(tmp_path / "lengths.csv"))


def test_the_command_with_a_gam_from_parquet(command, tmp_path):
    totals(1).to_parquet(file := tmp_path / "cells.parquet", index=False)
    (lengths := tmp_path / "lengths.csv").write_bytes(
        b"year,month,lat,lon,length\n2002,5,-36,11,99"
    )
    settings = "[cpue]\nfigures = false\nfolds = 3\nretrospective_years = 1"
    (config := tmp_path / "s.toml").write_text(settings, encoding="utf-8")
    options = "--model", "gam", "--formula", SMALL, "--compare", "simple", "--lengths", lengths
    status, printed = command("cpue", file, *options, "--config", config, "--out", tmp_path / "out")
    assert (status, "Held-out error" in printed) == (0, True), printed
    index = pd.read_csv(tmp_path / "out" / "index.csv")
    assert list(read_cpue(tmp_path / "out" / "index.csv")["value"]) == approx(
        list(index["mp_index"])
    )
    items = stored_section(tmp_path / "out").items
    drawn = {item.name.removeprefix("cpue_") for item in items if isinstance(item, Chart)}
    assert {"models", "retrospective", "smooths", "extrapolation", "lengths"} <= drawn
    stored = (tmp_path / "out" / "account.txt").read_text("utf-8").splitlines()
    assert stored == logbook_account(file, config).sentences


def test_the_account_says_what_was_read(cells, tmp_path):
    table = cells[:200].rename(columns={"latitude": "LAT"}).reset_index(drop=True)
    table.loc[1, "hooks"], table.loc[[2, 3], "month"] = 0, 1
    table.to_csv(tmp_path / "cells.csv", index=False)
    text = " ".join(logbook_account(tmp_path / "cells.csv").sentences)
    for part in (
        "rows 2 to 201 of cells.csv",
        "latitude from 'LAT'",
        "not used: sst",
        "totals by month",
        "from 2001 to 2002",
        "single hooks",
        "north-west corners",
        "zero hooks: 1 (row 3)",
        "'months': 2.",
        "197 records are used",
    ):
        assert part in text
