"""A projection's findings and tables."""

import json

import xarray as xr

from sbt_bayes.evaluation.performance import tables
from sbt_bayes.report.parts import Listing, Section, stored_convergence
from sbt_bayes.report.projection.table import procedures_by_trials

DRAWN_REPLICATES = 200
"""No figure shows more single replicates than this."""
_MOST_FINDINGS = 12


def probability_text(probability: float, error: float, replicates: int) -> str:
    """A probability with its error. At 0 or 1 the estimated error is nil, and would mislead."""
    if probability in (0, 1):
        return (
            f"{probability:.0%} ({'all' if probability else 'none of'} {replicates:,} replicates)"
        )
    return f"{probability:.1%} (Monte Carlo error {error:.1%})"


def projection_findings(projection: xr.DataTree) -> list[str]:
    """A sentence or two on each procedure under each scenario."""
    goals = tables.goals(projection)
    last = tables.final_year(projection)
    spread = tables.statistics(projection).set_index(["procedure", "scenario", "statistic"])
    probabilities = tables.probabilities(projection).set_index(["procedure", "scenario"])
    cells = list(dict.fromkeys(key[:2] for key in spread.index))
    replicates, found = projection.attrs["replicates"], []
    outcomes = {
        "target_in_year": f"being at {goals.target:.0%} or more in {goals.year}",
        "below_limit": f"being below {goals.limit:.0%} in any year",
    }
    for cell in cells[:_MOST_FINDINGS]:
        catch, end = (spread.loc[(*cell, name)] for name in ("mean_catch", "final_depletion"))
        text = (
            f"'{cell[0]}' under '{cell[1]}': mean catch {catch['median']:,.0f} t, and depletion "
            f"{end['median']:.2f} at the start of {last}"
        )
        if replicates > 1:
            risks = ", and of ".join(
                f"{outcomes[row.outcome]} is "
                + probability_text(row.probability, row.mc_error, replicates)
                for row in probabilities.loc[[cell]].itertuples()
                if row.outcome in outcomes
            )
            text += f" (80% interval {end.p10:.2f}-{end.p90:.2f}). The chance of {risks}"
        found.append(f"{text}.")
    if len(cells) > _MOST_FINDINGS:
        found.append(f"The other {len(cells) - _MOST_FINDINGS} are in comparison.csv.")
    return found


def projection_notes(projection: xr.DataTree) -> list[str]:
    """What was run, and on what assumptions."""
    attrs, years = projection.attrs, tables.array(projection, "trajectories", "year").values
    count = f"{attrs['replicates']:,} replicate{'s' if attrs['replicates'] > 1 else ''}"
    run = f"Tier {attrs['tier']}, {count} of {years[0]}-{years[-1]}"
    source = ", from a fit to simulated data" if attrs["simulated"] else ""
    return [f"{run}{source}. Figures are medians over replicates.", *json.loads(attrs["notes"])]


def projection_section(projection: xr.DataTree) -> Section:
    """Fans, trade-offs, Kobe, and the table of procedures by scenario."""
    from sbt_bayes.report.projection import charts, explanations

    goals = tables.goals(projection)
    comparison = Listing(
        "comparison",
        "Procedures by scenario",
        "Medians of mean catch (t), AAV and depletion; then the chances of being at "
        f"{goals.target:.0%} of unfished spawning output in {goals.year} or by then, of being "
        f"below {goals.limit:.0%} in any year, of a TAC rise followed by a cut, and of a catch "
        "that the stock could not supply.",
        tables.comparison(projection),
    )
    statistics = Listing(
        "statistics",
        "Performance statistics",
        "The statistics of the 2002 report's paras 42-51, with their 10th and 90th percentiles.",
        tables.statistics(projection),
    )
    several = projection["statistics"].sizes["scenario"] > 1
    figures = [
        charts.fans(projection),
        *([charts.by_scenario(projection)] if several else []),
        *(explanations.worms(projection) if several else []),
        *explanations.signals(projection, charts.reference_scenario(projection)),
        charts.trade_offs(projection),
        charts.kobe(projection, DRAWN_REPLICATES),
        *([charts.kobe_over_time(projection)] if "kobe" in projection.children else []),
    ]
    is_ssb = not projection.attrs.get("is_tuna", 1) and projection.attrs["spawning"] != "tro"
    return (
        Section(
            "Projections" + (" (simulated data)" if projection.attrs["simulated"] else ""),
            projection_findings(projection),
            json.loads(projection.attrs["warnings"]),
            projection_notes(projection),
            [
                procedures_by_trials(projection),
                *figures,
                *explanations.kobe_matrix(projection),
                comparison,
                statistics,
            ],
        )
        .stamped(bool(projection.attrs["simulated"]), rests_on_converged_fits(projection))
        .in_terms_of("SSB" * is_ssb)
    )


def rests_on_converged_fits(projection: xr.DataTree) -> bool:
    """Whether every fit that it starts from converged."""
    about = projection.attrs
    return stored_convergence(about.get("converged"), json.loads(about["warnings"]))
