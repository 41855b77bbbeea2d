"""Stock-recruitment fits and their diagnostics."""

from typing import Any

import numpy as np
import pandas as pd

from sbt_bayes.reference.result import Result
from sbt_bayes.reference.stock_recruit.curves import Curve
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.reference.shared import amount, labelled, section
from sbt_bayes.report.style import BLACK, COLOURS, GREY, literal, panels

_SHOWN = ["model", "gamma", "method", "ar", "regime", "a", "b", "sd", "rho", "loglik", "AICc"]
_LINES = ("-", "--", ":", "-.")


def recruitment_findings(result: Result) -> list[str]:
    """The best fit, and how clearly it wins."""
    fits, summary = result["fits"], result.summary
    best = fits.loc[fits.AICc.round(6).idxmin()]
    close = sorted(set(fits.model[fits.AICc < best.AICc + 2]) - {best.model})
    over = f" (medians of {summary['draws']} posterior draws)" if "draws" in summary else ""
    estimates = f"a = {best.a:.4g}, b = {amount(best.b)}, sd = {best.sd:.3f}, rho = {best.rho:.2f}"
    if fits.regime.nunique() > 1:
        estimates += f" in regime '{best.regime}'"
    findings = [
        f"Over {best.n:.0f} years, the least AICc is that of {best.model}, {best.method}, "
        f"ar {best.ar}: {estimates}{over}."
    ]
    if close:
        findings.append(f"Within 2 of its AICc, and so hardly worse: {', '.join(close)}.")
    if "note" in fits and (noted := (fits.note.dropna() != "").sum()):
        findings.append(
            f"{noted} of {len(fits)} fits lie on a flat ridge or at the end of a range; see 'note'."
        )
    return labelled(result, findings)


def recruitment_section(result: Result) -> Section:
    """The curves, the table of fits, and the checks of one fit."""
    fits = result["fits"]
    extra = [name for name in ("note", "share_least_AICc", "share_with_note") if name in fits]
    shown = fits.sort_values("AICc", kind="stable")[_SHOWN + extra]
    shown = shown.loc[:, (shown.notna() & (shown != "")).any()]
    caption = (
        "In order of AICc. sd is that of the innovations. Two-step fits share the AICc of none."
    )
    items: list[Chart | Listing] = [
        _curves(result),
        Listing("recruitment_fits", "Fits", caption, shown),
    ]
    if "residuals" in result.tables:
        items += [_residuals(result), _stability(result)]
    return section("Stock and recruitment", result, recruitment_findings(result), items)


def _regimes(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    groups = table.groupby("regime", sort=False, dropna=False)
    return [("" if pd.isna(name) else str(name), rows) for name, rows in groups]


def _style(number: int, name: str) -> dict[str, Any]:
    return {"color": COLOURS[number % len(COLOURS)], "label": literal(name) if name else None}


def _curves(result: Result) -> Chart:
    series, groups = result["series"], _regimes(result["fits"])
    figure, axes = panels(len(groups), min(len(groups), 2), 4.2)
    ssb = np.linspace(0, 1.1 * series.ssb.max(), 200)
    for panel, (name, fits) in zip(axes, groups, strict=True):
        used = series.weight > 0
        if len(groups) > 1:
            used &= series.regime.isin(fits.regime)
        panel.plot(series.ssb[used], series.recruits[used], "o", color=BLACK, markersize=4)
        panel.plot(series.ssb[~used], series.recruits[~used], "o", color=GREY, fillstyle="none")
        best = fits.loc[fits.groupby("model", sort=False).AICc.idxmin()]
        for number, fit in enumerate(best.itertuples()):
            curve = Curve(fit.model, fit.a, fit.b, np.nan_to_num(fit.gamma))
            style = _style(number, f"{fit.model}, {fit.method}")
            panel.plot(ssb, curve(ssb), _LINES[number % len(_LINES)], **style)
        panel.set(xlabel="SSB (input's units)", ylabel="Recruits (input's units)")
        panel.set(title=literal(name), xlim=(0, None), ylim=(0, 1.3 * series.recruits[used].max()))
        panel.locator_params(axis="x", nbins=5)
        panel.legend(frameon=False, ncols=2, fontsize=8)
    caption = "Each curve's fit with the least AICc. Open points are not in that fit."
    if "draws" in result.summary:
        caption += " Points and parameters are medians over draws."
    return Chart("recruitment_curves", "Curves", caption, figure, series)


def _residuals(result: Result) -> Chart:
    figure, (by_year, by_lag) = panels(2, 2)
    for number, (name, rows) in enumerate(_regimes(result["residuals"])):
        by_year.plot(rows.year, rows.residual, "o", **_style(number, name))
        if name:
            by_year.legend(frameon=False)
    for number, (_, rows) in enumerate(_regimes(result["autocorrelation"])):
        colour = _style(number, "")["color"]
        by_lag.bar(rows.lag + 0.2 * number, rows.autocorrelation, 0.2, color=colour)
        for sign in (-1, 1):
            by_lag.axhline(sign * rows.bound.iloc[0], color=colour, linestyle="--", linewidth=0.8)
    by_year.axhline(0, color=GREY, linewidth=0.8)
    by_year.set(xlabel="Year", ylabel="Log residual")
    by_lag.set(xlabel="Lag (years)", ylabel="Autocorrelation", ylim=(-1, 1))
    caption = (
        f"For {result.summary['diagnosed']}. A bar beyond the dashed lines is significant at 5%."
    )
    return Chart("recruitment_residuals", "Residuals", caption, figure, result["residuals"])


def _stability(result: Result) -> Chart:
    booted = "bootstrap" in result.tables
    figure, axes = panels(2 + booted, 2 + booted)
    for number, (name, rows) in enumerate(_regimes(result["profile"])):
        axes[0].plot(rows.b, rows.loglik - rows.loglik.max(), **_style(number, name))
    axes[0].axhline(-1.92, color=GREY, linestyle="--", linewidth=0.8)
    axes[0].set(title="Profile", xlabel="b", ylabel="Log likelihood less its peak", ylim=(-8, 0.4))
    if result["profile"].b.max() > 30 * result["profile"].b.min():
        axes[0].set_xscale("log")
    else:
        axes[0].locator_params(axis="x", nbins=3)
    for number, (name, rows) in enumerate(_regimes(result["jackknife"])):
        axes[1].plot(rows.year, rows.b, "o", markersize=4, **_style(number, name))
    axes[1].set(title="Jackknife", xlabel="Year left out", ylabel="b")
    caption = f"For {result.summary['diagnosed']}. The dashed line marks a 95% interval."
    if booted:
        for number, (name, rows) in enumerate(_regimes(result["bootstrap"])):
            axes[2].plot(rows.b, rows.a, ".", alpha=0.5, **_style(number, name))
            a, b = (" to ".join(map(amount, rows[x].quantile([0.025, 0.975]))) for x in "ab")
            caption += f" Bootstrap 95%{f' in {name}' if name else ''}: a {a}, b {b}."
        axes[2].set(title="Bootstrap", xlabel="b", ylabel="a")
        axes[2].locator_params(axis="x", nbins=3)
    return Chart("recruitment_stability", "How firm b is", caption, figure, result["jackknife"])
