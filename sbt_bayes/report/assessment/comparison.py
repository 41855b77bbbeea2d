"""Fits side by side: a comparison, and the sensitivities against their base."""

import numpy as np
import pandas as pd
from matplotlib import colormaps

from sbt_bayes.conditioning.diagnostics.verdicts import Labels
from sbt_bayes.conditioning.results.summary import with_stored_names
from sbt_bayes.report.assessment.section import QUANTITIES, SIMULATED, status_band
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.style import BLACK, BLUE, GREY, LINE_COLOURS, RED, literal, panels

_HEADLINES = {
    "depletion": "Depletion",
    "B10_ratio": "B10+ / first year's",
    "TRO_TROmsy": "Spawning output / MSY level",
    "F_Fmsy": "F / Fmsy",
    "MSY": "MSY (t)",
}
_MOST_BANDS = 3
_STYLES = ("-", "--", ":", "-.")
LOO_LISTING = (
    "PSIS-LOO of the fits",
    "A positive gain favours the first fit. One under twice its SE decides nothing.",
)


def comparison_section(tables: dict[str, pd.DataFrame], labels: Labels) -> Section:
    """The status of each fit, in a common year and at its latest, and their histories."""
    status = tables["comparison"]
    items: list[Chart | Listing] = [_latest_listing(status, "fit"), comparison_chart(status)]
    if (common := common_year_table(status, "fit")) is not None:
        caption = "Medians and 95% intervals, in the last year that every fit has."
        items.insert(0, Listing("common_year", "Status in a common year", caption, common))
    if "comparison_loo" in tables:
        items.append(Listing("comparison_loo", *LOO_LISTING, tables["comparison_loo"]))
    return _section("Fits compared", [_range(status, "fit")], labels, [], items)


def sensitivity_section(tables: dict[str, pd.DataFrame], labels: Labels) -> Section:
    """Each run against the base, and why any was not run."""
    status, runs = tables["sensitivities"], tables["runs"]
    listing = _latest_listing(status, "run")
    listing.numbers.insert(1, "change", listing.numbers.run.map(runs.set_index("run").change))
    notes = [f"{row.run} was not run. {row.why_not}" for row in runs[~runs.ran].itertuples()]
    items: list[Chart | Listing] = [listing, _sensitivity_chart(status)]
    return _section("Sensitivities", [_range(status, "run")], labels, notes, items)


def latest(status: pd.DataFrame, by: str) -> pd.DataFrame:
    """Each fit's last row of each headline quantity."""
    status = with_stored_names(status)
    rows = status[status.quantity.isin(list(_HEADLINES))].sort_values(
        "year", na_position="first", kind="stable"
    )
    return rows.drop_duplicates([by, "quantity"], keep="last").sort_index()


def to_common_years(status: pd.DataFrame, by: str) -> pd.DataFrame:
    """The rows of each quantity up to the last year in which every fit has it."""
    ends = status.groupby(["quantity", by]).year.max().groupby("quantity").min()
    return status[~(status.year > status.quantity.map(ends)).fillna(False).astype(bool)]


def common_year_table(status: pd.DataFrame, by: str) -> pd.DataFrame | None:
    """:func:`latest_table` in the last year that the fits share, if they end in different ones."""
    common = to_common_years(status, by)
    return latest_table(common, by) if len(common) < len(status) else None


def latest_table(status: pd.DataFrame, by: str) -> pd.DataFrame:
    """A row for each fit, with the medians and intervals of the headline quantities as text."""
    rows = latest(status, by)
    table = pd.DataFrame(index=pd.Index(rows[by].unique(), name=by))
    for name, title in _HEADLINES.items():
        chosen, form = rows[rows.quantity == name].set_index(by), ",.0f" if name == "MSY" else ".2f"
        years = chosen.year.dropna().astype(int)
        text = [
            f"{r.median:{form}} ({r.lower:{form}}-{r.upper:{form}})" for r in chosen.itertuples()
        ]
        cells = pd.Series(text, chosen.index, dtype=object)
        if years.nunique() > 1:
            cells[years.index] += [f" in {year}" for year in years]
        if len(chosen):
            table[f"{title}, {years.iloc[0]}" if years.nunique() == 1 else title] = cells
    converged = rows.groupby(by).converged.all().map({True: "yes", False: "NO"})
    return table.fillna("").assign(converged=converged).reset_index()


def comparison_chart(status: pd.DataFrame) -> Chart:
    """The fits' histories, overlaid."""
    figure, axes = panels(len(QUANTITIES), 2, 2.7)
    fits = with_stored_names(status).groupby("fit", sort=False)
    for number, (fit, chosen) in enumerate(fits):
        colour, title = LINE_COLOURS[number % len(LINE_COLOURS)], _title(fit, chosen)
        for panel, (name, (label, unit)) in zip(axes, QUANTITIES.items(), strict=True):
            rows = chosen[chosen.quantity == name]
            if len(fits) <= _MOST_BANDS:
                status_band(panel, rows, unit, colour, title)
            else:
                style = _STYLES[number // len(LINE_COLOURS) % len(_STYLES)]
                panel.plot(
                    rows.year, rows["median"] / unit, style, color=colour, label=literal(title)
                )
            panel.set(xlabel="Year", ylabel=label)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    caption = "Medians and 95% intervals." if len(fits) <= _MOST_BANDS else "Medians."
    return Chart("comparison", "The fits' histories", caption, figure, status)


def _section(
    title: str, findings: list[str], labels: Labels, notes: list[str], items: list[Chart | Listing]
) -> Section:
    return (
        Section(title, findings, [SIMULATED] * labels.simulated + labels.warnings, notes, items)
        .stamped(labels.simulated, labels.converged)
        .in_terms_of(labels.output)
    )


def _latest_listing(status: pd.DataFrame, by: str) -> Listing:
    return Listing(
        "latest_status", "Latest status", "Medians and 95% intervals.", latest_table(status, by)
    )


def _range(status: pd.DataFrame, by: str) -> str:
    rows = (
        latest(to_common_years(status, by), by)
        .query("quantity == 'depletion'")
        .sort_values("median")
    )
    low, high = (
        f"{row['median']:.2f} ({_title(row[by], rows[rows[by] == row[by]])})"
        for _, row in rows.iloc[[0, -1]].iterrows()
    )
    year = rows.year.iloc[0]
    return f"Over {len(rows)} fits, depletion in {year:.0f} has medians from {low} to {high}."


def _title(name: str, rows: pd.DataFrame) -> str:
    return str(name) + ("" if rows.converged.all() else ", not converged")


def _sensitivity_chart(status: pd.DataFrame) -> Chart:
    last, runs = latest(status, "run"), list(status.run.unique())
    figure, (history, *axes) = panels(3, 3, max(3.2, 0.27 * len(runs) + 1))
    colours = [BLACK, *colormaps["turbo"](np.linspace(0.05, 0.95, len(runs) - 1))]
    recent = status[(status.quantity == "depletion") & (status.year > status.year.max() - 50)]
    for run, colour in reversed(list(zip(runs, colours, strict=True))):
        rows = recent[recent.run == run]
        history.plot(rows.year, rows["median"], color=colour, linewidth=2 if run == "base" else 0.9)
    history.set(xlabel="Year", ylabel=QUANTITIES["depletion"][0], ylim=(0, None))
    for panel, name in zip(axes, ("depletion", "F_Fmsy"), strict=True):
        rows = last[last.quantity == name].set_index("run").reindex(runs)
        panel.axvline(rows["median"].iloc[0], color=GREY, linewidth=1)
        panel.hlines(
            range(len(runs)),
            rows.lower,
            rows.upper,
            [BLUE if good else RED for good in rows.converged],
            linewidth=1,
        )
        panel.scatter(rows["median"], range(len(runs)), 28, colours, zorder=3)
        titles = [literal(_title(run, status[status.run == run])) for run in runs]
        panel.set_yticks(range(len(runs)), titles if panel is axes[0] else [])
        panel.set(
            xlabel=f"{_HEADLINES[name]}, {rows.year.iloc[0]:.0f}", ylim=(len(runs) - 0.5, -0.5)
        )
    caption = "Medians, with 95% intervals. The base is black, and a run has one colour throughout."
    return Chart("sensitivities", "Each run against the base", caption, figure, last)
