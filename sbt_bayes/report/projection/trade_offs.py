"""The numbers behind the page's trade-off view."""

import json

import pandas as pd

from sbt_bayes.report.names import words


def trade_off_rows(
    statistics: pd.DataFrame, probabilities: pd.DataFrame
) -> list[dict[str, str | float | None]]:
    """Each procedure, scenario and statistic, with its median and 80% interval, or its chance."""
    outcomes = probabilities.assign(
        statistic="chance of " + probabilities.outcome, median=probabilities.probability
    )
    rows = pd.concat([statistics, outcomes]).astype({"procedure": str, "scenario": str})
    rows["label"] = rows.statistic.str.removeprefix("chance of ").map(words)
    columns = ["procedure", "scenario", "statistic", "label", "median", "p10", "p90"]
    return list(json.loads(rows[columns].to_json(orient="records")))
