"""Figures of the CPUE series by year."""

import textwrap
from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sbt_bayes.report.cpue.words import term_name
from sbt_bayes.report.parts import Chart
from sbt_bayes.report.style import BLUE, COLOURS, GREY, ORANGE, band, literal, panels

_SCALED = "Index (mean 1)"
_DASHES = ("-", "--", ":", "-.")


def index_chart(index: pd.DataFrame, gam: bool = False) -> Chart:
    """The index with its interval, beside nominal CPUE, and its two parts."""
    fitted = index.dropna(subset="index")
    figure, (top, bottom) = panels(2, height=2.9)
    fix_margins(figure, down=0.42)
    rows = every_year(fitted)
    band(top, rows["year"], rows["index"], rows["lower"], rows["upper"], BLUE, "Index")
    nominal = fitted["nominal"] / fitted["nominal"].mean()
    top.plot(fitted["year"], nominal, "o", color=GREY, markersize=3, label="Nominal CPUE")
    for name, label, colour in (("cs", "Constant", BLUE), ("vs", "Variable", ORANGE)):
        bounds = rows[f"{name}_lower"], rows[f"{name}_upper"]
        band(bottom, rows["year"], rows[name], *bounds, colour, f"{label} squares")
    for panel in (top, bottom):
        by_year(panel, _SCALED).set_ylim(bottom=0)
    made = "the GAM's sum over the whole grid" if gam else "the mean of w0.5 and w0.8"
    caption = (
        f"Above: {made}, and catch per 1,000 hooks scaled alike. Below: the "
        "indices by constant and variable squares. Bands are 95% intervals under the fitted model."
    )
    return Chart("cpue_index", "Standardised CPUE", caption, figure, fitted.loc[:, :"vs_upper"])


def procedure_chart(index: pd.DataFrame) -> Chart:
    """Each step from the index to ``mp_index``."""
    names = {
        "mp_index": "For the procedure",
        "index": "Index",
        "rtmp_corrected": "RTMP corrected",
        "calibrated": "Calibrated",
        "historical": "Historical series",
    }
    caption = (
        "The series after each adjustment that was made. The procedure takes the last, which "
        "includes any adjustment for overcatch."
    )
    title = "The series for the procedure"
    return _lines_chart("cpue_procedure", title, caption, index, names, "Index")


def monitoring_chart(index: pd.DataFrame) -> Chart:
    """The index beside the specification's two monitoring series."""
    names = {"index": "Index", "monitor_simple": "Equation 6", "monitor_sets": "Single sets"}
    caption = "A monitoring series that drifts from the index calls for a look at the model."
    fitted = index.dropna(subset="index")
    return _lines_chart("cpue_monitoring", "Monitoring series", caption, fitted, names, _SCALED)


def empty_strata_chart(index: pd.DataFrame, rules: pd.DataFrame) -> Chart:
    """The index under each rule for empty strata, and the share of area that they cover."""
    numbers = rules.merge(index[["year", "cs_filled", "vs_filled"]])
    figure, (top, bottom) = panels(2, height=2.7)
    names = {"simple": "Equation 6", "year_mean": "The year's mean", "zero": "No fish"}
    _lines(top, numbers, names)
    fix_margins(figure, down=0.48)
    by_year(top, _SCALED).set_ylim(bottom=0)
    shares = {"Constant squares": "cs_filled", "Variable squares": "vs_filled"}
    _paired_bars(bottom, numbers["year"], {k: 100 * numbers[v] for k, v in shares.items()})
    by_year(bottom, "Area filled (%)").sharex(top)
    caption = (
        "Above: the index under each rule for strata that the model cannot estimate. Below: their "
        "share of each year's area. Where the lines part, the rule sets the index, not the data."
    )
    return Chart("cpue_empty_strata", "Empty strata", caption, figure, numbers)


def comparison_chart(comparison: pd.DataFrame) -> Chart:
    """This run beside the previous one, and the causes of the difference."""
    figure, (top, bottom) = panels(2, height=2.7)
    names = {"current": "This run", "previous": "Previous run", "rerun": "Rerun to its last year"}
    _lines(top, comparison, names)
    by_year(top, "Index (mean 1 in shared years)").set_ylim(bottom=0)
    causes = {"Revised data": "from_revised_data", "New data": "from_new_data"}
    _paired_bars(bottom, comparison["year"], {k: comparison[v] for k, v in causes.items()})
    by_year(bottom, "Change in the index").sharex(top)
    caption = (
        "The rerun takes today's records up to the previous run's last year. It differs from the "
        "previous run by revised data alone, and from this run by the new years alone."
    )
    return Chart("cpue_comparison", "Why the index moved", caption, figure, comparison)


def step_chart(steps: pd.DataFrame) -> Chart:
    """The step plot of Bentley and others (2012)."""
    terms, rows = list(steps.columns[1:]), every_year(steps)
    figure, axes = panels(len(terms), columns=3, height=1.9)
    for number, (term, panel) in enumerate(zip(terms, axes, strict=True)):
        if number:
            panel.plot(rows["year"], rows[terms[number - 1]], "--", color=GREY)
        panel.plot(rows["year"], rows[term], color=BLUE)
        title = term_name(term.replace("with_", "+ " if number else ""))
        panel.set_title(literal(textwrap.shorten(title, 34, placeholder="...")), fontsize="medium")
        panel.set_ylim(0, 1.05 * steps[terms].max().max())
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        panel.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    fix_margins(figure, 0.2, 0.5)
    figure.supxlabel("Year", fontsize="medium")
    figure.supylabel("Constant squares index (mean 1)", fontsize="medium")
    caption = "The index as each term is added (solid), beside the step before (dashed)."
    return Chart("cpue_steps", "Step plot", caption, figure, steps)


def by_year(panel: Axes, label: str) -> Axes:
    """Label a panel of series by year, with its legend above it."""
    panel.set(xlabel="Year", ylabel=label)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    panel.legend(frameon=False, ncols=5, loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)
    return panel


def fix_margins(figure: Figure, across: float = 0, down: float = 0, left: float = 0.09) -> None:
    """Set the margins, and the gaps as shares of a panel. Fitting them takes a second drawing."""
    figure.set_layout_engine(None)
    inch = 1 / figure.get_figheight()
    figure.subplots_adjust(left, 0.6 * inch, 0.98, 1 - 0.45 * inch, across, down)


def _lines_chart(
    name: str, title: str, caption: str, table: pd.DataFrame, names: Mapping[str, str], label: str
) -> Chart:
    figure, (panel,) = panels()
    _lines(panel, table, names)
    fix_margins(figure)
    by_year(panel, label).set_ylim(bottom=0)
    return Chart(name, title, caption, figure, table.filter(["year", *names]))


def _lines(panel: Axes, table: pd.DataFrame, names: Mapping[str, str]) -> None:
    rows = every_year(table)
    for number, name in enumerate(name for name in names if name in table):
        dashes = _DASHES[number % len(_DASHES)]
        panel.plot(rows["year"], rows[name], dashes, color=COLOURS[number], label=names[name])


def _paired_bars(panel: Axes, years: pd.Series, heights: Mapping[str, pd.Series]) -> None:
    for shift, colour, label in zip((-0.2, 0.2), (BLUE, ORANGE), heights, strict=True):
        panel.bar(years + shift, heights[label].fillna(0), 0.4, color=colour, label=label)


def every_year(table: pd.DataFrame) -> pd.DataFrame:
    """With blank rows for missing years, so that no line bridges a gap."""
    years = pd.RangeIndex(table["year"].min(), table["year"].max() + 1, name="year")
    return table.set_index("year").reindex(years).reset_index()
