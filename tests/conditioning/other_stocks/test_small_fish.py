"""The simulated stock of small fish, from its tables to a tuned procedure."""

import json

import pandas as pd
import pytest

import sbt_bayes


@pytest.mark.slow
def test_from_check_to_a_tuned_procedure(tmp_path):
    study = sbt_bayes.init(tmp_path, other_stock=True)
    account = sbt_bayes.check(study)
    assert not account.faults and not account.warnings
    sbt_bayes.run(study, steps=["condition", "tune"])
    results, truth = tmp_path / "results", pd.read_csv(tmp_path / "data" / "truth.csv")
    assert json.loads((results / "condition" / "diagnostics.json").read_bytes())["converged"]
    status = pd.read_csv(results / "condition" / "status.csv")
    assert "SSB_SSBmsy" in set(status.quantity) and not status.quantity.str.contains("TRO").any()
    depletion = status[status.quantity == "depletion"].set_index("year").loc[truth.Year]
    inside = truth.set_index("Year").depletion.between(depletion.lower, depletion.upper)
    assert inside.iloc[1:].mean() > 0.85
    scalars = status[status.quantity.isin(truth.columns) & status.year.isna()].set_index("quantity")
    error = (scalars["median"] - truth.iloc[0][scalars.index]) / (scalars.upper - scalars.lower)
    assert len(error) == 8 and error.abs().max() < 0.75
    tuned = pd.read_csv(results / "tune" / "attempts.csv").iloc[-1]
    assert tuned.probability == pytest.approx(0.5, abs=0.01)
