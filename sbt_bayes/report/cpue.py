"""A CPUE run in words, and its section of the report."""

import pandas as pd

from cpue import Standardisation
from sbt_bayes.report import cpue_diagnostics as diagnostics
from sbt_bayes.report import cpue_series as series
from sbt_bayes.report.parts import Chart, Listing, Section

_EQUATIONS = {"base": 1, "historical": 5, "simple": 6}
_SIMULATED = "The CPUE data are simulated. The index says nothing about the real stock."


def cpue_section(result: Standardisation) -> Section:
    """The findings, figures and tables of a run."""
    index, tables = result.index, result.tables
    items: list[Chart | Listing] = [series.index_chart(index), series.procedure_chart(index)]
    if "comparison" in tables:
        items.append(series.comparison_chart(tables["comparison"]))
    if "empty_strata" in tables:
        items.append(series.empty_strata_chart(index, tables["empty_strata"]))
    if "monitor_simple" in index:
        items.append(series.monitoring_chart(index))
    items += [
        diagnostics.filter_chart(tables["filters"]),
        diagnostics.effort_chart(tables["effort"], result.fit["resolution"]),
        diagnostics.residual_chart(tables["residuals"], tables["qq"]),
        diagnostics.deviance_chart(tables["deviance"]),
        series.step_chart(tables["steps"]),
    ]
    if "influence" in tables:
        items.append(diagnostics.influence_chart(tables["influence"]))
        items += [diagnostics.cdi_chart(tables, t) for t in tables["influence"]["term"].unique()]
    if "rtmp" in tables:
        caption = "The index from each source. The mean ratio multiplies the latest year."
        items.append(Listing("cpue_rtmp", "Logbooks against RTMP", caption, tables["rtmp"]))
    section = Section("CPUE", _findings(result), _warnings(result), _notes(result), items)
    return section.stamped(bool(result.fit.get("simulated")))


def summary_lines(result: Standardisation) -> list[str]:
    """What the command prints."""
    filters = result.tables["filters"]
    width = max(map(len, filters["step"]))
    return [
        f"{'Filter':<{width}}  {'Removed':>10}  {'Left':>10}",
        *(
            f"{row.step:<{width}}  {row.removed:>10,}  {row.records:>10,}"
            for row in filters.itertuples()
        ),
        *_notes(result),
        *(f"Warning: {warning}" for warning in _warnings(result)),
        *_findings(result),
    ]


def _findings(result: Standardisation) -> list[str]:
    own = result.index.dropna(subset="index")
    before, last = own.iloc[-2], own.iloc[-1]
    text = f"The CPUE index is {last['index']:.3f} in {last['year']:.0f}"
    if pd.notna(last["cv"]):
        text += f" (95% interval {last['lower']:.3f} to {last['upper']:.3f})"
    findings = [
        f"{text}, against {before['index']:.3f} in {before['year']:.0f} and a mean of 1 over "
        f"{own['year'].min()}-{own['year'].max()}. The series for the procedure, mp_index, ends "
        f"at {last['mp_index']:.3f}."
    ]
    if "comparison" in result.tables:
        shared = result.tables["comparison"].dropna(subset=["from_revised_data", "from_new_data"])
        moves = [
            f"{cause} data moved it by at most {abs(row[column]):.3f}"
            + (f" (in {row['year']:.0f})" if abs(row[column]) >= 0.0005 else "")
            for cause, column in (("revised", "from_revised_data"), ("new", "from_new_data"))
            for row in [shared.loc[shared[column].abs().idxmax()]]
        ]
        findings.append(f"In the years shared with the previous run, {' and '.join(moves)}.")
    return findings


def _warnings(result: Standardisation) -> list[str]:
    return [*([_SIMULATED] if result.fit.get("simulated") else []), *result.fit["warnings"]]


def _notes(result: Standardisation) -> list[str]:
    fit = result.fit
    return [
        f"Equation {_EQUATIONS[fit['model']]} on {fit['observations']:,} {fit['level']}: rank "
        f"{fit['rank']:,}, MSE {fit['mse']:.6f}.",
        *fit["notes"],
        *(f"Skipped: {step} ({reason})." for step, reason in fit["skipped"].items()),
    ]
