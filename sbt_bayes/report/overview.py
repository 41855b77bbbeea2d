"""The report's first screen: the stock's status, its past and future, and the procedures."""

from itertools import cycle

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from sbt_bayes.conditioning.diagnostics.verdicts import has_converged
from sbt_bayes.conditioning.results.stored import settings_of
from sbt_bayes.conditioning.results.summary import general_output_name
from sbt_bayes.evaluation.performance import tables
from sbt_bayes.report.assessment.kobe import kobe_chart
from sbt_bayes.report.assessment.section import status_listing
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.projection.section import rests_on_converged_fits
from sbt_bayes.report.projection.table import procedures_by_trials
from sbt_bayes.report.style import BLACK, GREY, LINE_COLOURS, band, literal, panels

_WIDTH, _HEIGHT = 4.3, 3.3
_PAST_YEARS = 50
_MOST_BANDS, _MOST_LINES = 4, len(LINE_COLOURS) - 1
_BAND = ["year", "median", "lower", "upper"]
_LEVELS = [0.5, 0.025, 0.975]


def overview(fit: xr.DataTree | None, projection: xr.DataTree | None) -> list[Chart | Listing]:
    """Given both, the projection must be of that fit."""
    trees = [tree for tree in (fit, projection) if tree is not None]
    if not trees:
        return []
    items: list[Chart | Listing] = [_spawning_chart(fit, projection)]
    converged = True
    if fit is not None:
        items = [status_listing(fit), *items, kobe_chart(fit, _WIDTH, _HEIGHT)]
        converged = has_converged(fit)
    if projection is not None:
        items.append(procedures_by_trials(projection))
        converged &= rests_on_converged_fits(projection)
    simulated = any(tree.attrs["simulated"] for tree in trees)
    output = "" if fit is None else general_output_name(settings_of(fit))
    return Section("Summary", items=items).stamped(simulated, converged).in_terms_of(output).items


def _spawning_chart(fit: xr.DataTree | None, projection: xr.DataTree | None) -> Chart:
    figure, (panel,) = panels(height=_HEIGHT, width=_WIDTH)
    if fit is not None:
        past = _band(fit["status"]["depletion"].quantile(_LEVELS, ("chain", "draw")))
        tro = settings_of(fit).spawning == "tro" and settings_of(fit).is_tuna
    else:
        assert projection is not None
        past, tro = _past_of(projection), projection.attrs.get("spawning") == "tro"
    output, caption = "TRO" if tro else "Spawning output", "Medians and 95% intervals."
    numbers = past.assign(procedure="")
    if projection is not None:
        past = past.tail(_PAST_YEARS)
        future, caption = _draw_future(panel, projection)
        numbers = pd.concat([numbers, future])
    band(panel, past.year, past["median"], past.lower, past.upper, BLACK)
    panel.set(xlabel="Year", ylabel=f"{output} / unfished", ylim=(0, None))
    panel.margins(x=0)
    if tro:
        caption = f"TRO is total reproductive output. {caption}"
    title = f"{output}, past" + " and projected" * (projection is not None)
    return Chart("spawning_output", title, caption, figure, numbers)


def _draw_future(panel: Axes, projection: xr.DataTree) -> tuple[pd.DataFrame, str]:
    """Each procedure under the base trial. Returns the numbers and the caption."""
    trial, goals = _base_trial(projection), tables.goals(projection)
    rows = tables.trajectories(projection)
    rows = rows[(rows.quantity == "depletion") & (rows.scenario == trial)]
    groups = list(rows.groupby("procedure", sort=False))
    for (name, path), colour in zip(groups[:_MOST_LINES], cycle(LINE_COLOURS)):
        if len(groups) <= _MOST_BANDS:
            panel.fill_between(
                path.year, path.lower, path.upper, color=colour, alpha=0.12, linewidth=0
            )
        panel.plot(path.year, path["median"], color=colour, label=literal(name))
    for level, style in (goals.target, "--"), (goals.limit, ":"):
        panel.axhline(level, color=GREY, linestyle=style, linewidth=0.9)
    panel.legend(frameon=False, fontsize="small", loc="best")
    caption = (
        f"Medians{' and 95% intervals' * (len(groups) <= _MOST_BANDS)}, in the trial '{trial}'. "
        f"The lines mark {goals.target:.0%} and {goals.limit:.0%}."
    )
    if len(groups) > _MOST_LINES:
        caption += f" The first {_MOST_LINES} procedures are drawn."
    return rows[[*_BAND, "procedure"]], caption


def _base_trial(projection: xr.DataTree) -> str:
    names = tables.array(projection, "statistics", "scenario").values.tolist()
    return "base" if "base" in names else str(names[0])


def _past_of(projection: xr.DataTree) -> pd.DataFrame:
    past = tables.array(projection, "past", "depletion").sel(scenario=_base_trial(projection))
    return _band(past.sel(level=_LEVELS))


def _band(levels: xr.DataArray) -> pd.DataFrame:
    columns = [levels["year"].values, *levels.transpose(..., "year").values]
    return pd.DataFrame(dict(zip(_BAND, columns, strict=True)))
