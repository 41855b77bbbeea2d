"""The index against a known truth."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cpue import Method, simulate_logbooks, standardise
from cpue.index.analysis import analyse, fit_surface
from cpue.index.series import index_table
from cpue.log import Log
from cpue.records.checks import checked_records

TRUTH = pd.Series(1 + 0.4 * np.sin(np.arange(20) / 3), range(2001, 2021))


def log_error(series):
    return np.std(np.log(series.to_numpy() / TRUTH.to_numpy()))


@pytest.mark.parametrize("seed", range(3))
def test_the_index_follows_the_truth_better_than_nominal_cpue(seed):
    sets = simulate_logbooks(TRUTH, seed=seed, rtmp_bias=None)
    index = standardise(sets, Method(monitoring=False)).index
    print("Errors:", {name: log_error(index[name]) for name in ("nominal", "index", "cs")})
    assert log_error(index["index"]) < 0.7 * log_error(index["nominal"])
    assert log_error(index["cs"]) < 0.08


def test_the_rtmp_correction_undoes_the_simulated_bias():
    sets = simulate_logbooks(TRUTH.iloc[:6], seed=1, rtmp_bias=1.25)
    assert standardise(sets).fit["rtmp_factor"] == approx(1 / 1.25, rel=0.02)


def test_the_fleet_changes_and_its_area_shrinks():
    sets = simulate_logbooks(TRUTH, seed=1, sets_per_year=2000, shrinkage=0.5, rtmp_bias=None)
    first, last = (sets[sets["date"].dt.year == year] for year in (2001, 2020))
    cells = [
        len((part[["latitude", "longitude"]].mul([-1, 1]) // 5).drop_duplicates())
        for part in (first, last)
    ]
    assert cells[1] < 0.6 * cells[0]
    assert len(set(first["vessel"]) & set(last["vessel"])) < first["vessel"].nunique() / 2
    assert sets.equals(
        simulate_logbooks(TRUTH, seed=1, sets_per_year=2000, shrinkage=0.5, rtmp_bias=None)
    )


@pytest.mark.slow
def test_intervals_cover_the_truth_under_the_model(sets):
    """Catches are drawn again from a known surface, on cells that leave some strata empty."""
    method, log, sigma = Method(), Log(), 0.5
    kept = sets[~((sets["date"].dt.year == 2004) & sets["longitude"].between(60, 119.99))]
    analysis = analyse(checked_records(kept, method, log), method, log)
    cells, strata, squares = analysis.selection.cells, analysis.surface.strata, analysis.squares
    assert analysis.surface.filled.any()

    def mean(rows):
        effects = 0.4 * np.sin(rows["year"]) + 0.1 * rows["area"].astype(int) - 0.05 * rows["month"]
        return 0.5 + effects - 0.01 * rows["lat5"]

    density = np.exp(mean(strata) + sigma**2 / 2) - 0.2
    sums = {n: (density * strata[f"{n}_area"]).groupby(strata["year"]).sum() for n in ("cs", "vs")}
    truth = {f"{name}_": (total / total.mean()).to_numpy() for name, total in sums.items()}
    truth[""] = 0.65 * truth["cs_"] + 0.35 * truth["vs_"]
    random, covered = np.random.default_rng(1), []
    for _ in range(120):
        cpue = np.exp(mean(cells) + random.normal(0, sigma, len(cells))) - 0.2
        drawn = cells.assign(sbt=cpue * cells["hooks"] / 1000)
        table = index_table(fit_surface(drawn, squares, squares, method), drawn, method)
        covered.append(
            [(table[f"{n}lower"] < t) & (t < table[f"{n}upper"]) for n, t in truth.items()]
        )
    coverage = np.mean(covered, axis=(0, 2))
    print("Coverage of CS, VS and the index:", coverage)
    # 960 intervals each, so 0.025 is over three standard errors.
    assert coverage == approx(0.95, abs=0.025)
