"""A projection of a released preset gives what the released program gave."""

from pathlib import Path

import pandas as pd
from pytest import approx, mark

from sbt_bayes import project
from sbt_bayes.api.advice.project import load_projection
from sbt_bayes.report.projection.table import procedures_by_trials

HERE = Path(__file__).parent
STORED = HERE.parent / "stored" / "format-1"


def test_the_stored_fit_projects_as_it_did():
    keys = ["procedure", "scenario", "replicate", "year"]
    released = pd.read_csv(HERE / "released.csv", index_col=keys)
    tree = project(STORED / "condition", config=HERE / "released.toml", workers=1)
    now = tree["replicates"].to_dataset()[list(released)].to_dataframe(keys).loc[released.index]
    # The search for MSY stops within 1e-4 of its effort.
    assert now.pop("f_over_fmsy").values == approx(released.pop("f_over_fmsy").values, rel=2e-4)
    # The adult model's mode is found to about six digits, and its TACs carry that forward.
    for name, tolerance in ("constant", 1e-8), ("cpue-slope", 1e-8), ("cape-town", 1e-5):
        assert now.loc[name].values == approx(released.loc[name].values, rel=tolerance)


@mark.parametrize("fit", ["condition", "condition-extended", "condition-2002"])
def test_each_preset_projects_as_in_the_second_release(fit):
    keys = ["procedure", "scenario", "replicate", "year"]
    released = pd.read_csv(HERE / "released_presets.csv", index_col=["fit", *keys]).loc[fit]
    procedures = list(released.index.unique("procedure"))
    tree = project(
        STORED.with_name("format-2") / fit,
        procedure=procedures,
        scenario=["base", "slow-growth"],
        replicates=2,
        years=13,
        seed=3,
        workers=1,
    )
    now = tree["replicates"].to_dataset()[list(released)].to_dataframe(keys).loc[released.index]
    assert now.pop("f_over_fmsy").values == approx(released.pop("f_over_fmsy").values, rel=2e-4)
    for name in procedures:
        tolerance = 1e-5 if name == "cape-town" else 1e-8
        expected = approx(released.loc[name].values, rel=tolerance, nan_ok=True)
        assert now.loc[name].values == expected


def test_a_stored_projection_gives_the_part_of_the_table_that_it_holds():
    table = procedures_by_trials(load_projection(STORED / "project")).numbers
    stored = pd.read_csv(STORED / "project" / "comparison.csv").set_index(["scenario", "procedure"])
    shown = table.set_index(["Trial", "Procedure"]).loc[("base", "constant"), "Above 30% in 2035"]
    assert len(table) == len(stored)
    assert float(shown.split("%")[0]) == approx(100 * stored.target_in_year["base", "constant"])
