"""How often simulated observations fall outside the metarule's 95% ranges. Prints a table.

    python benchmarks/metarule_coverage.py POSTERIOR_DIR GRID_DIR

The two fits are of the same data, to the same last year. Futures come from each fit under a new
seed, and are set against the ranges of each.
"""

import argparse
from pathlib import Path

import numpy as np
from measure import print_table

import sbt_bayes
from sbt_bayes.procedures import Monitoring

YEARS = 8


def futures(fit: Path) -> dict[str, np.ndarray]:
    """CPUE and gene-tagging estimates by replicate and year, as a procedure is given them."""
    seen = []

    def watch(data: Monitoring) -> float:
        seen.append(data)
        return data.current_tac

    last = int(sbt_bayes.load_fit(fit)["status"]["year"][-1])
    projection = {"first_decision": last + YEARS - 1, "lag": 0, "tac": 20_000, "years": YEARS + 1}
    sbt_bayes.project(fit, procedure=watch, seed=2, workers=1, config={"project": projection})
    first = seen[0].first_year
    return {
        "cpue": np.array([x.cpue.loc[first : first + 4] for x in seen[1:]]),
        "gene_tags": np.array([x.gene_tags.estimate.loc[first - 1 : first + 3] for x in seen[1:]]),
    }


def ranges(fit: Path) -> dict[str, np.ndarray]:
    """The 2.5% and 97.5% points in the same years."""
    tree = sbt_bayes.project(fit, years=YEARS, tac=20_000)
    cpue, tags = tree["trajectories"]["cpue"].squeeze(), tree["gene_tags"]["estimate"].squeeze()
    levels = [0.025, 0.975]
    return {
        "cpue": cpue.sel(level=levels).values[:, :5],
        "gene_tags": tags.sel(level=levels).values[:, 1:6],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posterior", type=Path)
    parser.add_argument("grid", type=Path)
    fits = vars(parser.parse_args())
    tested, rows = {name: ranges(fit) for name, fit in fits.items()}, []
    for source, fit in fits.items():
        new = futures(fit)
        for name, bands in tested.items():
            inside = [(new[x] >= low) & (new[x] <= high) for x, (low, high) in bands.items()]
            rows.append([source, name, *(f"{1 - share.mean():.1%}" for share in inside)])
    print_table(["Futures from", "Ranges from", "CPUE outside", "Gene tags outside"], rows)


if __name__ == "__main__":
    main()
