"""A CPUE run's section of the report."""

from collections.abc import Callable
from functools import partial

from cpue import Standardisation
from sbt_bayes.report.cpue import diagnostics, maps, models, series
from sbt_bayes.report.cpue.words import findings_of, notes_of, summary_lines, warnings_of
from sbt_bayes.report.parts import Chart, Listing, Section

__all__ = ["cpue_section", "summary_lines"]


def cpue_section(result: Standardisation, part: slice = slice(None)) -> Section:
    """The findings, figures and tables of a run. Only ``part`` of the items are drawn."""
    items = [make() for make in _items(result)[part]]
    section = Section("CPUE", findings_of(result), warnings_of(result), notes_of(result), items)
    return section.stamped(bool(result.fit.get("simulated")), result.fit.get("all_converged", True))


def _items(result: Standardisation) -> list[Callable[[], Chart | Listing]]:
    index, tables = result.index, result.tables
    items: list[Callable[[], Chart | Listing]] = []

    def add(make: Callable[..., Chart | Listing], *names: str) -> None:
        if all(name in tables for name in names):
            items.append(partial(make, *(tables[name] for name in names)))

    add(partial(series.index_chart, index, result.fit["model"] == "gam"))
    add(partial(series.procedure_chart, index))
    add(partial(maps.extrapolation_chart, index), "extrapolation")
    add(models.model_listing, "models")
    add(models.model_chart, "model_indices")
    add(models.retrospective_chart, "retrospective")
    add(series.comparison_chart, "comparison")
    add(partial(series.empty_strata_chart, index), "empty_strata")
    if "monitor_simple" in index:
        add(partial(series.monitoring_chart, index))
    add(models.length_chart, "lengths")
    add(diagnostics.filter_chart, "filters")
    add(partial(maps.effort_chart, degrees=result.fit["resolution"]), "effort")
    is_quantile = result.fit.get("residuals") == "quantile"
    add(partial(diagnostics.residual_chart, is_quantile=is_quantile), "residuals", "qq")
    add(models.smooth_chart, "smooths")
    add(models.term_listing, "terms")
    add(diagnostics.deviance_chart, "deviance")
    add(series.step_chart, "steps")
    add(diagnostics.influence_chart, "influence")
    for term in tables["influence"]["term"].unique() if "influence" in tables else ():
        add(partial(diagnostics.cdi_chart, tables, term))
    caption = "The index from each source. The mean ratio multiplies the latest year."
    add(partial(Listing, "cpue_rtmp", "Logbooks against RTMP", caption), "rtmp")
    return items
