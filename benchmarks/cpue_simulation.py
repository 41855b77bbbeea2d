"""Each CPUE model's bias and coverage on simulated fleets that contract to the best squares."""

import sys

import numpy as np
import pandas as pd
from measure import print_table

from cpue import Method, simulate_logbooks, standardise

ABUNDANCE = pd.Series(1 + 0.4 * np.sin(np.arange(20) / 3), range(2001, 2021))
FLEETS = {
    "Even, 30%": (0.0, 0.3),
    "Even, 80%": (0.0, 0.8),
    "Patchy, 30%": (0.8, 0.3),
    "Patchy, 80%": (0.8, 0.8),
}
METHODS = {model: Method(model=model, monitoring=False) for model in ("base", "simple", "gam")}
# These grounds have two latitudes, which are too few for a smooth.
METHODS["bigeye"] = Method(
    model="gam",
    formula="C(year) + C(latitude) + s(month) + s(longitude, k=20) + bigeye_cpue"
    " + ti(year, longitude, k=10) + ti(year, month) + ti(month, longitude)",
)
# The model, its column, and the prefix of its interval.
SERIES = {
    "Nominal": ("base", "nominal", None),
    "Equation 1": ("base", "index", ""),
    "Equation 1, constant squares": ("base", "cs", "cs_"),
    "Equation 6": ("simple", "index", ""),
    "Equation 6, constant squares": ("simple", "cs", "cs_"),
    "GAM": ("gam", "index", ""),
    "GAM with bigeye": ("bigeye", "index", ""),
}


def scores(index: pd.DataFrame, column: str, prefix: str | None) -> list[float]:
    """The log error of the last five years over the first five, the RMSE, and the coverage."""
    truth = (ABUNDANCE / ABUNDANCE.mean()).to_numpy()
    error = np.log(index[column] / index[column].mean() / truth).to_numpy()
    covered = np.nan
    if prefix is not None:
        covered = ((index[f"{prefix}lower"] < truth) & (truth < index[f"{prefix}upper"])).mean()
    return [error[-5:].mean() - error[:5].mean(), np.sqrt(np.mean(error**2)), covered]


def main() -> None:
    """Print the table. The one argument is the number of replicates."""
    replicates, rows, failed = int(sys.argv[1]) if sys.argv[1:] else 20, [], 0
    for fleet, (patchiness, shrinkage) in FLEETS.items():
        found: dict[str, list[list[float]]] = {name: [] for name in SERIES}
        for seed in range(replicates):
            sets = simulate_logbooks(
                ABUNDANCE, seed=seed, shrinkage=shrinkage, patchiness=patchiness, rtmp_bias=None
            )
            runs = {name: standardise(sets, method) for name, method in METHODS.items()}
            failed += sum(not run.fit["converged"] for run in runs.values())
            for name, (model, column, prefix) in SERIES.items():
                found[name].append(scores(runs[model].index, column, prefix))
        for name, values in found.items():
            bias, rmse, coverage = np.mean(values, axis=0)
            error = np.std(values, axis=0, ddof=1)[0] / np.sqrt(replicates)
            covered = "" if np.isnan(coverage) else f"{coverage:.0%}"
            trend = f"{np.expm1(bias):+.0%} ({100 * error:.0f})"
            rows.append([fleet, name, trend, f"{rmse:.3f}", covered])
        print(f"{fleet}: done", file=sys.stderr)
    print_table(["Grounds, and share given up", "Series", "Bias", "Error", "Coverage"], rows)
    print(
        f"\nGAMs that did not converge, and were kept: {failed} of {2 * replicates * len(FLEETS)}."
    )


if __name__ == "__main__":
    main()
