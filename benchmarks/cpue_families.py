"""Each family's index on simulated fleets: beside R's mgcv, or beside the truth.

``python benchmarks/cpue_families.py mgcv`` needs Rscript with mgcv on the path. With ``--store`` it
also rewrites the indices of mgcv's that the tests compare with. ``truth`` gives bias and coverage.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
from measure import print_table

from cpue import Method, standardise
from cpue.formulas.variables import with_variables
from cpue.method import Family
from cpue.simulate import simulate_fleet

TRUTH = pd.Series([1.4, 1.3, 1.1, 1.2, 0.9, 0.8, 0.6, 0.7], range(2011, 2019))
FIXED = "factor(year) + factor(month) + factor(lat5) + factor(lon5)"
VESSEL = 's(vessel, bs="re")'
TERMS = {
    "linear": f"{FIXED} + {VESSEL}",
    "gam": f'factor(year) + s(longitude, latitude, k=20) + s(month, bs="cc", k=5) + {VESSEL}',
}
STORED = Path(__file__).parents[1] / "tests" / "cpue" / "models" / "mgcv_on_simulated_fleets.csv"


def method_of(family: Family, terms: str, model: str = "linear") -> Method:
    """All sets of all vessels, with no refits for diagnostics."""
    return Method(
        model="gam" if model == "gam" else "base",
        family=family,
        formula=terms,
        level="sets",
        core_vessels=False,
        term_diagnostics=False,
    )


def beside_mgcv(store: bool) -> None:
    """Print both programs' times and the largest gap, and stop if it is over 3%."""
    rows, indices, gaps = [], [], []
    standardise(simulate_fleet(TRUTH, "lognormal", seed=1))  # Loads statsmodels before any timing.
    for family in get_args(Family):
        sets = simulate_fleet(TRUTH, family, seed=1)
        for model, terms in TERMS.items():
            began = time.process_time()
            result = standardise(sets, method_of(family, terms, model))
            seconds = time.process_time() - began
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                result.model.data.to_csv(folder / "sets.csv", index=False)
                with_variables(result.tables["predictions"]).to_csv(folder / "grid.csv")
                line = ["Rscript", str(Path(__file__).with_suffix(".R")), name, family, terms]
                peer_seconds, version = subprocess.check_output(line, text=True).split()
                peer = pd.read_csv(folder / "index.csv")
            indices.append(peer.assign(family=family, model=model, terms=terms))
            gaps.append((result.index["cs"] / peer["index"] - 1).abs().max())
            rows.append(
                [family, model, f"{gaps[-1]:.2%}", f"{seconds:.1f}", f"{float(peer_seconds):.1f}"]
            )
    print_table(["Family", "Model", "Largest gap", "Our seconds", f"mgcv {version}"], rows)
    if store:
        table = pd.concat(indices).pivot(index=["family", "model", "terms"], columns="year")
        table["index"].round(5).to_csv(STORED)
    if max(gaps) > 0.03:
        sys.exit("The indices do not agree.")


def beside_truth(sets_per_year: int, replicates: int) -> None:
    """Print the bias in the ratio of the last two years to the first two, and the coverage."""
    truth, rows = (TRUTH / TRUTH.mean()).to_numpy(), []
    for family in get_args(Family):
        fleets = [
            simulate_fleet(TRUTH, family, seed=seed, sets_per_year=sets_per_year)
            for seed in range(replicates)
        ]
        rows.append([family])
        for terms in (FIXED, TERMS["linear"]):
            results = [standardise(sets, method_of(family, terms)) for sets in fleets]
            index, lower, upper = (
                np.array([result.index[name] for result in results])
                for name in ("cs", "cs_lower", "cs_upper")
            )
            bias = index[:, -2:].sum(1) / index[:, :2].sum(1) * truth[:2].sum() / truth[-2:].sum()
            error = bias.std(ddof=1) / np.sqrt(replicates)
            covered = ((lower < truth) & (truth < upper)).mean()
            rows[-1] += [f"{bias.mean() - 1:+.1%} ± {100 * error:.1f}", f"{covered:.0%}"]
            if failures := sum(not result.fit["converged"] for result in results):
                rows[-1][-1] += f" ({failures} not converged)"
    print_table(["Family", "Bias, no vessel term", "Coverage", "Bias, with it", "Coverage"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("against", choices=["mgcv", "truth"])
    parser.add_argument("--store", action="store_true")
    parser.add_argument("--sets", type=int, default=400, help="in each year")
    parser.add_argument("--replicates", type=int, default=40)
    arguments = parser.parse_args()
    if arguments.against == "mgcv":
        beside_mgcv(arguments.store)
    else:
        beside_truth(arguments.sets, arguments.replicates)
