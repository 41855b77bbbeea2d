"""What each fleet's compositions say of their own weight, and of a lasting misfit in one bin."""

import numpy as np
import pandas as pd
from scipy import special

from sbt_bayes.conditioning.diagnostics.predictive import panel_of
from sbt_bayes.conditioning.diagnostics.verdicts import Verdict

FEWEST_SAMPLES = 5
"""With fewer, the variance of a fleet's residuals says too little of its weight."""
# Each fleet has its own verdicts, so each is tested at a level that allows for several fleets.
_LEVEL = 0.01
# Free selectivity takes up part of the scatter, so a size must be this far too small to count.
_FAR_TOO_SMALL = 3
# A run of residuals matters if the bin's share is wrong by this factor; and by this much, or by
# this many of its standard errors, which a rare bin can be.
_MATERIAL_RATIO, _MATERIAL_SHARE, _MATERIAL_RESIDUAL = 1.25, 0.01, 1.0
# With fewer expected fish than this, a bin is usually empty, and so is usually over-predicted.
_FEWEST_EXPECTED = 3


def mean_bins(compositions: pd.DataFrame) -> pd.DataFrame:
    """Each sample's mean age or length, as observed and as expected, with its standard error."""
    bins = compositions["bin"].astype(float)
    moments = compositions.assign(
        observed=compositions.observed * bins,
        expected=compositions.expected * bins,
        square=compositions.expected * bins**2,
    ).groupby(["kind", "fleet", "year"], sort=False)
    means = moments[["observed", "expected", "square"]].sum().assign(size=moments["size"].first())
    variance = (means.pop("square") - means.expected**2).clip(lower=0)
    return means.assign(se=np.sqrt(variance / means["size"])).reset_index()


def effective_sample_sizes(compositions: pd.DataFrame) -> pd.DataFrame:
    """By fleet: the mean N given, and the McAllister-Ianelli and Francis estimates of it.

    Francis's (2011, method TA1.8) follows the scatter of the yearly mean age or length. McAllister
    and Ianelli's (1997) follows that of every bin, and is the harmonic mean over the samples.
    """
    rows = []
    for (kind, fleet), table in compositions.groupby(["kind", "fleet"], sort=False):
        variance = (table.expected * (1 - table.expected)).groupby(table.year).sum()
        error = ((table.observed - table.expected) ** 2).groupby(table.year).sum()
        means, size = mean_bins(table), table.groupby("year")["size"].first()
        standardised = (means.observed - means.expected) / means.se
        harmonic, francis = 1 / (error / variance).mean(), size.mean() / standardised.var()
        rows.append((kind, fleet, len(size), size.mean(), harmonic, francis))
    names = "kind", "fleet", "samples", "given", "mcallister_ianelli", "francis"
    return pd.DataFrame(rows, columns=names)


def weight_verdicts(sizes: pd.DataFrame) -> list[Verdict]:
    """Whether each fleet's given N agrees with Francis's, within the latter's sampling error."""
    verdicts = []
    for row in sizes[sizes.samples >= FEWEST_SAMPLES].itertuples():
        freedom = row.samples - 1
        upper, lower = row.francis * special.chdtri(freedom, [_LEVEL / 2, 1 - _LEVEL / 2]) / freedom
        finding = (
            f"The mean N is {row.given:.3g}. Francis's method gives {row.francis:.3g} "
            f"({1 - _LEVEL:.0%} interval {lower:,.1f} to {upper:,.1f}), and McAllister and "
            f"Ianelli's {row.mcallister_ianelli:.3g}."
        )
        too_light = min(lower, row.mcallister_ianelli) > _FAR_TOO_SMALL * row.given
        remedy = (
            "They fit far better than their N implies. They could bear more weight, unless this "
            "fleet's selectivity is free enough to follow each sample."
            if too_light
            else "They have more weight than their fit bears. Run reweight, or let this fleet's "
            "selectivity change more."
        )
        passed = not too_light and row.given <= upper
        verdicts.append(Verdict(f"Weight of {_name(row.kind, row.fleet)}", passed, finding, remedy))
    return verdicts


def pattern_verdicts(compositions: pd.DataFrame) -> list[Verdict]:
    """Whether any of a fleet's bins is missed on one side for more samples than chance allows."""
    verdicts = []
    for (kind, fleet), table in compositions.groupby(["kind", "fleet"], sort=False):
        if table.year.nunique() < FEWEST_SAMPLES:
            continue
        runs = _material_runs(table)
        # A run of k can start at any cell, and each sign has a chance of at most about a half.
        needed = int(np.ceil(np.log2(len(table) / _LEVEL / 2)))
        long_runs = runs[runs.samples >= needed].sort_values("residual", ascending=False)
        finding = f"No bin is missed on one side, by much, for {needed} samples in a row."
        if len(long_runs):
            finding = " ".join(
                f"Bin {run.bin:g} is {'under' if run.is_under else 'over'}-predicted in all "
                f"{run.samples} samples of {run.first}-{run.last}: its mean share is "
                f"{100 * run.observed:.2g}%, against {100 * run.expected:.2g}%."
                for run in long_runs.head(2).itertuples()
            )
            finding += f" {len(long_runs) - 2} more runs are as long." * (len(long_runs) > 2)
        remedy = (
            "Selectivity or growth is wrong there. Look at the fleet's ages and blocks under "
            "[condition.selectivity], and at length at age."
        )
        verdicts.append(
            Verdict(f"Residuals of {_name(kind, fleet)}", long_runs.empty, finding, remedy)
        )
    return verdicts


def _material_runs(table: pd.DataFrame) -> pd.DataFrame:
    """One fleet's runs of samples in which a bin is missed on one side, and by enough to matter."""
    table = table.sort_values(["bin", "year"])
    table = table.assign(
        is_under=table.observed > table.expected, fish=table.expected * table["size"]
    )
    keys = table[["bin", "is_under"]]
    runs = table.groupby((keys != keys.shift()).any(axis=1).cumsum()).agg(
        bin=("bin", "first"),
        is_under=("is_under", "first"),
        first=("year", "first"),
        last=("year", "last"),
        samples=("year", "size"),
        observed=("observed", "mean"),
        expected=("expected", "mean"),
        fish=("fish", "median"),
        residual=("residual", "mean"),
    )
    shares = runs[["observed", "expected"]]
    runs["residual"] = runs.residual.abs()
    is_wide = shares.max(axis=1) - shares.min(axis=1) > _MATERIAL_SHARE
    is_large = shares.max(axis=1) > _MATERIAL_RATIO * shares.min(axis=1)
    is_telling = runs.is_under | (runs.fish >= _FEWEST_EXPECTED)
    return runs[is_large & is_telling & (is_wide | (runs.residual > _MATERIAL_RESIDUAL))]


def _name(kind: str, fleet: str) -> str:
    return f"{panel_of(kind).title.lower()}, {fleet}"
