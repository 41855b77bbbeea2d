"""Reference points, the Kobe plot and the yield curve."""

import numpy as np

from sbt_bayes.reference.result import Result
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.reference.shared import UNITS, amount, labelled, section
from sbt_bayes.report.style import BLACK, BLUE, GREEN, ORANGE, RED, kobe_quadrants, panels


def refpoints_findings(result: Result) -> list[str]:
    """The main reference points, and where the stock stands."""
    summary, table = result.summary, result["refpoints"].set_index("quantity")

    def told(name: str) -> str:
        row = table.loc[name]
        if "lower" in row and np.isfinite(row.value):
            return f"{amount(row.value)} ({amount(row.lower)} to {amount(row.upper)})"
        error = f" (+/- {amount(float(f'{row.mc_error:.2g}'))})" if row.mc_error > 0 else ""
        return amount(row.value) + error

    basis = f"Recruitment: {summary['recruitment']}. Catch: {summary['catch_equation'].title()}."
    if "draws" in summary:
        basis += f" Figures are medians and 95% intervals over {summary['draws']} posterior draws."
    elif summary["kind"] != "stochastic":
        basis += " Figures are without recruitment noise."
    elif summary["rule"] == "1A":
        basis += f" +/- is the Monte Carlo error of {summary['runs']:,} runs."
    if summary["rule"] == "1A":
        findings = [
            f"MSY is {told('MSY')}, at an SSB of {told('SBmsy')} and {told('Fmsy_multiplier')} "
            f"times {summary['multiplier_of']}.",
            f"SSB is {told('SB0')} unfished, {told('SB_60pct_MSY')} at the limit (60% of MSY) and "
            f"{told('SB_10pct_MSY')} at the ban (10%).",
        ]
    else:
        findings = [
            f"The proxy for Fmsy is {told('Fmsy_proxy_multiplier')} times "
            f"{summary['multiplier_of']}, for SBmsy {told('SBmsy_proxy')} and for SB0 "
            f"{told('SB0_proxy')}. The least past SSB is {told('SBmin')}."
        ]
    last = result["kobe"].iloc[-1]
    status = f"In {last.year:.0f}, SB/SBmsy was {last.SB_SBmsy:.2f} and F/Fmsy {last.F_Fmsy:.2f}."
    return labelled(result, [*findings, status.replace("nan", "undefined"), basis])


def refpoints_section(result: Result) -> Section:
    """The reference points, with their two figures."""
    caption = f"Multipliers scale {result.summary['multiplier_of']}. {UNITS}"
    items: list[Chart | Listing] = [
        _yield_curve(result),
        Listing("refpoints", "Reference points", caption, result["refpoints"]),
        Listing("refpoints_at_age", "Values at age", "What the future assumes.", result["at_age"]),
    ]
    if result["kobe"].F_Fmsy.notna().any():
        items.insert(0, _kobe(result))
    return section("Reference points", result, refpoints_findings(result), items)


def _kobe(result: Result) -> Chart:
    kobe = result["kobe"].dropna(subset=["SB_SBmsy", "F_Fmsy"])
    figure, (panel,) = panels(height=5)
    right, top = (max(2, 1.12 * kobe[name].max()) for name in ("SB_SBmsy", "F_Fmsy"))
    kobe_quadrants(panel, right, top, kobe.SB_SBmsy, kobe.F_Fmsy, "Share of years")
    panel.plot(kobe.SB_SBmsy, kobe.F_Fmsy, "o-", color=BLACK, markersize=3, linewidth=0.8)
    for place, marker in ((0, "s"), (-1, "o")):
        year = kobe.iloc[place]
        at = year.SB_SBmsy, year.F_Fmsy
        panel.plot(*at, marker, color=BLUE, markersize=9)
        panel.annotate(f"{year.year:.0f}", at, (7, 7), textcoords="offset points")
    panel.set(xlabel="SB / SBmsy", ylabel="F / Fmsy")
    caption = "F/Fmsy compares each year's F at age with Fmsy through %SPR."
    if result.summary["rule"] == "1B":
        caption += " SBmsy and Fmsy are rule 1B's proxies."
    if "draws" in result.summary:
        caption += " Points are medians over draws."
    return Chart("kobe", "Kobe plot", caption, figure, result["kobe"])


def _yield_curve(result: Result) -> Chart:
    curve, values = result["yield_curve"], result["refpoints"].set_index("quantity").value
    figure, (by_ssb, by_F) = panels(2, 2)
    marks = [
        ("Target", "SBmsy", "Fmsy_multiplier", GREEN, "-"),
        ("Limit", "SB_60pct_MSY", "F_60pct_multiplier", ORANGE, "--"),
        ("Ban", "SB_10pct_MSY", "F_10pct_multiplier", RED, ":"),
    ]
    if result.summary["rule"] == "1B":
        marks = [("Proxy target", "SBmsy_proxy", "Fmsy_proxy_multiplier", GREEN, "-")]
    for name, ssb, F, colour, line in marks:
        by_ssb.axvline(values[ssb], color=colour, linestyle=line, label=name)
        by_F.axvline(values[F], color=colour, linestyle=line)
    for panel, x in ((by_ssb, curve.ssb), (by_F, curve.multiplier)):
        panel.plot(x, curve.catch, color=BLUE)
        panel.set(ylabel="Mean catch", xlim=(0, None), ylim=(0, None))
        panel.locator_params(axis="x", nbins=5)
    by_ssb.legend(frameon=False)
    by_ssb.set_xlabel("Mean SSB")
    by_F.set_xlabel(f"Multiplier on {result.summary['multiplier_of']}")
    caption = f"The long-run means at a constant F. {UNITS}"
    return Chart("yield_curve", "Yield curve", caption, figure, curve)
