"""CCSBT's public longline workbook, against figures from a separate statsmodels fit."""

import numpy as np
import pandas as pd
import pytest
from cpue_helpers import formula_fit
from pytest import approx

from cpue import Method, standardise
from sbt_bayes.io.logbooks import read_logbooks


@pytest.fixture(scope="module")
def records(reference_data):
    return read_logbooks(reference_data / "ccsbt-longline" / "CEData_Longline.xlsx")


@pytest.fixture(scope="module")
def base(records):
    return standardise(records, Method(fleet="JP"))


def test_simple_model(records):
    run = standardise(records, Method(fleet="JP", model="simple"))
    assert (run.fit["cells"], run.fit["rank"]) == (6775, 79)
    assert run.fit["mse"] == approx(0.763048, abs=5e-7)
    index = run.index.set_index("year")
    assert (index["cs"][1990], index["vs"][2021]) == approx((0.51316, 0.41351), abs=5e-6)


def test_base_model(base, reference_data):
    assert (base.fit["rank"], base.fit["not_estimable"], base.fit["strata"]) == (375, 294, 3498)
    assert base.fit["mse"] == approx(0.674785, abs=5e-7)
    official = pd.read_csv(reference_data / "ccsbt-longline" / "base_cpue_1969_2019.csv")
    correlation = base.index.set_index("year")["index"].corr(official.set_index("Year")["CPUE"])
    print("Correlation with the official series:", correlation)
    assert correlation >= 0.93


def test_shuffled_rows_and_relabelled_areas_change_nothing(records, base):
    # The new names sort in another order, so each would give a formula fit another reference level.
    names = {"4": "z", "5": "e", "6": "f", "7": "m", "8": "a", "9": "b"}
    areas = records["area"].astype(object)
    changed = records.assign(area=areas.map(lambda area: names.get(area, area)))
    method = Method(fleet="JP", areas=tuple(names.values()), merge_areas={"e": "z", "f": "m"})
    index = standardise(changed.sample(frac=1, random_state=1), method).index
    gap = (index - base.index).loc[:, "cs":"vs_upper"].abs().max(axis=None)
    print("Largest change:", gap)
    assert gap < 1e-9


@pytest.mark.parametrize("levels", [(1969, 4, "4", -45), (2017, 9, "8", -30)])
def test_any_reference_levels_give_the_same_index(base, levels):
    year, month, area, lat = (
        f"C({name}, Treatment({level!r}))"
        for name, level in zip(("year", "month", "area", "lat5"), levels, strict=True)
    )
    cells, strata = (base.tables[name].astype({"area": object}) for name in ("cells", "strata"))
    cells["y"], density = np.log(cells["cpue"] + 0.2), []
    simple = f"y ~ {year} + {lat} + {month} * {area}"
    for formula in (f"{simple} + {year}:{lat} + {year}:{area}", simple):
        fit = formula_fit(formula, cells)
        density.append(np.exp(fit.predict(strata) + fit.mse_resid / 2) - 0.2)
    weighted = strata[["cs_area", "vs_area"]].mul(
        np.where(strata["source"] == "model", *density), axis=0
    )
    sums = weighted.groupby(strata["year"]).sum()
    assert list((sums / sums.mean()) @ [0.65, 0.35]) == approx(list(base.index["index"]), abs=1e-9)
