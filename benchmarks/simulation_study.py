"""Bias and interval coverage over simulated stocks, whose parameters are drawn from the priors.

Every stock is counted, converged or not. Finished stocks are kept in --out, so a rerun continues.
"""

import argparse
import json
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from measure import print_table

import sbt_bayes
from sbt_bayes.conditioning.diagnostics.residuals import one_step_ahead
from sbt_bayes.conditioning.diagnostics.verdicts import diagnostics_of
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import quietly
from sbt_bayes.core.resources import data_path
from sbt_bayes.io.stored.checkpoints import CheckpointFolder

SAMPLER = {"chains": 2, "tune": 120, "pilot": 80}
RESIDUALS = "residuals of "


def one_stock(task: tuple[str, int, int]) -> dict[str, Any]:
    """For each quantity, rows of the truth and the posterior's 2.5, 25, 50, 75 and 97.5% points."""
    model, draws, seed = task
    study = tomllib.loads(data_path("example", "study.toml").read_text(encoding="utf-8"))
    chosen = {"model": model, "seed": seed, "sampler": SAMPLER | {"draws": draws}}
    # The tags of the older presets are simulated as Poisson counts, whose roots have this SD.
    chosen |= {} if model == "2026" else {"sigma_tags": 0.5}
    config = {"condition": study["condition"] | chosen}
    with tempfile.TemporaryDirectory() as folder, quietly():
        truth = sbt_bayes.simulate(out=folder, config=config, from_priors=True)["truth"]
        fit = sbt_bayes.condition(folder, config=config, workers=1)
    status = fit["status"].to_dataset().sel(year=truth.Year.values)
    pairs = {
        "B0": (truth.B0[0], status["B0"]),
        "Depletion, last year": (truth.depletion.iloc[-1], status["depletion"][..., -1]),
        "Depletion, every year after the first ten": (
            truth.depletion[10:],
            status["depletion"][..., 10:],
        ),
        "Recruitment, every year": (truth.recruitment, status["recruitment"]),
        "Steepness": (truth.steepness[0], fit["posterior/steepness"]),
    }
    if model != "2002":
        pairs |= {f"M at age {a}": (truth[f"m{a}"][0], status["M"][..., a]) for a in (0, 4, 10, 30)}
    points = [0.025, 0.25, 0.5, 0.75, 0.975]
    found, residuals = diagnostics_of(fit), one_step_ahead(fit, seed).groupby("kind").residual
    results = {
        name: np.column_stack([np.ravel(true), *np.quantile(values, points, axis=(0, 1))])
        for name, (true, values) in pairs.items()
    }
    results |= {f"{RESIDUALS}{kind}": chosen.to_numpy() for kind, chosen in residuals}
    return results | {"fit": np.array([found[x] for x in ("converged", "max_rhat", "divergences")])}


def main() -> None:
    """Run the study."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="2026", choices=["2026", "current", "2002"])
    parser.add_argument("--draws", type=int, default=500, help="In each of two chains.")
    parser.add_argument("--stocks", type=int, default=50)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/simulation_study"))
    given = parser.parse_args()
    executor = Executor(
        given.workers,
        checkpoints=CheckpointFolder(given.out, [given.model, given.draws, json.dumps(SAMPLER)]),
    )
    stocks = executor.map(
        one_stock, [(given.model, given.draws, 1000 + n) for n in range(given.stocks)], "Stocks"
    )
    converged, rhat, divergences = np.array([stock.pop("fit") for stock in stocks]).T
    print(
        f"{len(stocks)} simulated stocks, model {given.model}. {converged.sum():.0f} short runs "
        f"met every convergence limit; {(rhat > 1.05).sum()} had an R-hat above 1.05; "
        f"{divergences.sum():.0f} draws diverged in all.\n"
    )
    rows, residuals = [], []
    for name in [name for name in stocks[0] if name.startswith(RESIDUALS)]:
        pooled = np.concatenate([stock.pop(name) for stock in stocks])
        spread = f"{pooled.std():.2f}", f"{np.median(abs(pooled)):.2f}"
        residuals.append([name.removeprefix(RESIDUALS), f"{len(pooled):,}", *spread])
    for name in stocks[0]:
        true, lower, q25, median, q75, upper = np.array([stock[name] for stock in stocks]).T
        by_stock = [
            np.log(median / true).mean(axis=0),
            ((q25 <= true) & (true <= q75)).mean(axis=0),
            ((lower <= true) & (true <= upper)).mean(axis=0),
        ]
        cells = [
            f"{100 * v.mean():.1f} ({100 * v.std(ddof=1) / len(v) ** 0.5:.1f})" for v in by_stock
        ]
        rows.append([name, *cells])
    print_table(
        ["Quantity", "Bias, % (SE)", "In the 50% interval, %", "In the 95% interval, %"], rows
    )
    print()
    print_table(["One-step-ahead residuals", "Number", "SD", "Median size"], residuals)


if __name__ == "__main__":
    main()
