"""The numbers behind the page's trade-off view."""

import json

import pandas as pd

_LABELS = {
    "mean_catch": "Mean catch (t)",
    "final_depletion": "Final depletion (share of unfished)",
    "min_depletion": "Lowest depletion (share of unfished)",
    "aav": "Average annual variation of catch (share)",
    "mean_tac": "Mean TAC until the goal's year (t)",
    "tac_variation": "Mean change of TAC at a decision (share)",
}


def trade_off_rows(
    statistics: pd.DataFrame, probabilities: pd.DataFrame
) -> list[dict[str, str | float | None]]:
    """Each procedure, scenario and statistic, with its median and 80% interval, or its chance."""
    outcomes = probabilities.assign(
        statistic="chance of " + probabilities.outcome, median=probabilities.probability
    )
    rows = pd.concat([statistics, outcomes]).astype({"procedure": str, "scenario": str})
    rows["label"] = rows.statistic.map(_label)
    columns = ["procedure", "scenario", "statistic", "label", "median", "p10", "p90"]
    return list(json.loads(rows[columns].to_json(orient="records")))


def _label(statistic: str) -> str:
    if statistic.startswith("mean_catch_"):
        return f"Mean catch in the first {statistic.removeprefix('mean_catch_')} years (t)"
    words = statistic.replace("_", " ")
    return _LABELS.get(statistic, words if len(words) == 1 else words[0].upper() + words[1:])
