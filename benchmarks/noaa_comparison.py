"""Our model on NOAA's simulated stocks (Li et al. 2021), beside four other programs.

    python benchmarks/noaa_comparison.py CASE_FOLDER --replicates 40 --out ssb.csv

It writes `replicate, year, ssb_t` at the mode. If the folder has the other programs' results, it
also prints the differences from them and from the truth. `--nuts` adds the coverage of our 95%
intervals. The conventions are Stock Synthesis's, or with `--like bam` BAM's.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sbt_bayes
from sbt_bayes.conditioning.diagnostics.verdicts import has_converged
from sbt_bayes.conditioning.results.summary import mode_table
from sbt_bayes.core.progress import quietly

# Our tables take calendar years, and the cases count theirs from 1.
YEAR_ZERO = 2000
FLAT = 100


def flat_in_logarithm(median: float, sd: float = FLAT) -> dict[str, Any]:
    """The other programs have no priors."""
    return {"prior": "lognormal", "median": median, "sd": sd}


def settings_for(case: Path, like: str) -> dict[str, Any]:
    """The model of a case, under one program's conventions."""
    truth = pd.read_csv(case / "true_settings.csv", index_col="setting").value
    biology = pd.read_csv(case / "biology.csv")
    surveys = pd.read_csv(case / "survey.csv").survey.unique()
    years = pd.read_csv(case / "catch.csv").year + YEAR_ZERO
    first, last = int(years.min()), int(years.max())
    medians = {"half": 2, "slope": 1}
    if is_domed := (biology.true_sel_fleet1.diff() < -1e-3).any():
        medians |= {"falling_half": 10, "falling_slope": 0.5}
    form = {"form": "double-logistic" if is_domed else "logistic", "first_age": 1}
    shared: dict[str, Any] = {"selectivity": form}
    if like == "ss3":
        shared |= {"added_constant": 1e-4, "tail_threshold": 0}
    survey = {**shared, "role": "index", "unit": "numbers", "timing": 0, "extra_sd": 0}
    fleets = {"fleet1": shared} | dict.fromkeys(surveys, survey)
    start: dict[str, Any] = {"deviations": True}
    if like == "bam":
        # BAM's first recruits have a deviation like the rest, and older ages are free. A year with
        # no catch before the first gives that.
        start["deviation_sd"], first, last = 10, first - 1, last - 1
    elif case.resolve().name != "C12":
        start["F"] = flat_in_logarithm(0.01, 10)
    # A dome's falling limb can run off to no effect, so it needs some prior to have a mode.
    sd = 3 if is_domed else FLAT
    return {
        "model": "general",
        "first_year": first,
        "plus_group": int(biology.age.max()),
        "fleets": fleets,
        "start": start,
        "biology": {"maturity": [0, *biology.maturity], "female_share": 0.5, "recruit_age": 1},
        "recruitment": {
            "bias_correction": "off",
            "sum_to_zero": [first, last],
        },
        "parameters": {
            "M": float(truth["M"]),
            "steepness": float(truth["h"]),
            "sigma_R": float(truth["logR_sd"]),
            "B0": flat_in_logarithm(1e4),
        },
        "priors": {
            f"selectivity_{fleet}_{name}": flat_in_logarithm(median, sd)
            for fleet in fleets
            for name, median in medians.items()
        },
    }


def write_tables(case: Path, replicate: int, folder: Path) -> None:
    """One replicate, as a data folder."""

    def read(name: str) -> pd.DataFrame:
        table = pd.read_csv(case / f"{name}.csv").query(f"replicate == {replicate}")
        return table.assign(Year=table.year + YEAR_ZERO)

    biology, catch = pd.read_csv(case / "biology.csv"), read("catch")
    ages = [str(age) for age in biology.age]
    weights = {"Year": catch.Year.min(), "Fleet": "stock"} | dict(
        zip(ages, biology.weight_kg, strict=True)
    )
    samples = read("age_compositions").rename(columns={"fleet": "Fishery", "n": "N"})
    tables = {
        "catch": catch[["Year", "tonnes"]].rename(columns={"tonnes": "fleet1"}),
        "weight_at_age": pd.DataFrame([weights]),
        "age_freq": samples[["Fishery", "Year", "N", *ages]].assign(
            MinAge=ages[0], MaxAge=ages[-1]
        ),
    }
    for name, rows in read("survey").groupby("survey"):
        index = {"Year": rows.Year, "Index": rows.value, "SD": np.sqrt(np.log1p(rows.cv**2))}
        tables[f"{name}_index"] = pd.DataFrame(index)
    for stem, table in tables.items():
        table.to_csv(folder / f"{stem}.csv", index=False)
    (folder / "SIMULATED.txt").write_text("Simulated by NOAA's model comparison project.\n")


def fit_replicate(
    case: Path, replicate: int, like: str = "ss3", nuts: bool = False
) -> pd.DataFrame:
    """SSB by year and MSY at the mode. With NUTS, also SSB's 95% interval."""
    settings = settings_for(case, like)
    if nuts and "F" in settings["start"]:
        # A prior that is flat in log F has no end, so it cannot be sampled.
        settings["start"]["F"] = {"prior": "uniform", "lower": 0, "upper": 0.5}
    settings["sampler"] = {"draws": 500, "continuations": 4} if nuts else {"draws": 10}
    with tempfile.TemporaryDirectory() as folder, quietly():
        write_tables(case, replicate, Path(folder))
        fit = sbt_bayes.condition(folder, config={"condition": settings}, mode_only=not nuts)
    mode = mode_table(fit)
    ssb = mode[mode.quantity == "spawning_output"].query(f"year > {YEAR_ZERO}").iloc[:-1]
    table = pd.DataFrame({"replicate": replicate, "year": ssb.year - YEAR_ZERO, "ssb_t": ssb.value})
    table["msy"] = mode.value[mode.quantity == "MSY"].item()
    if nuts:
        ends = fit["status"]["spawning_output"].quantile([0.025, 0.975], ("chain", "draw"))
        table["lower"], table["upper"] = ends.sel(year=ssb.year.to_numpy(int)).values
        table["converged"] = has_converged(fit)
    return table


def beside_the_others(case: Path, ours: pd.DataFrame, like: str) -> None:
    """Print the worst gaps from the program that we follow, and each program's error."""
    series = pd.read_csv(case / "peer_timeseries.csv").pivot(
        index=["replicate", "year"], columns="model", values="ssb_t"
    )
    points = pd.read_csv(case / "peer_reference_points.csv").pivot(
        index="replicate", columns="model", values="msy"
    )
    by_year = ours.set_index(["replicate", "year"])
    series = series.loc[by_year.index].assign(ours=by_year.ssb_t)
    points = points.loc[ours.replicate.unique()].assign(ours=ours.groupby("replicate").msy.first())
    peer = next(name for name in series if name.lower().startswith(like[:2]))
    gaps = pd.DataFrame(
        {
            "SSB": (series.ours / series[peer] - 1).abs().groupby("replicate").max(),
            "MSY": (points.ours / points[peer] - 1).abs(),
        }
    )
    print(f"Largest gap from {peer} in a replicate, %:")
    print((100 * gaps.agg(["median", "max"])).round(2))
    print(f"Replicates over 1%:\n{(100 * gaps[(gaps > 0.01).any(axis=1)]).round(2)}")
    errors = {
        name: 100 * (table.drop(columns="truth").div(table.truth, axis=0) - 1).abs().median()
        for name, table in {"SSB": series, "MSY": points}.items()
    }
    print(f"Median absolute error against the truth, %:\n{pd.DataFrame(errors).round(2)}")
    if "lower" in ours:
        inside = series.truth.between(by_year.lower.to_numpy(), by_year.upper.to_numpy())
        converged = ours.groupby("replicate").converged.first()
        print(f"95% intervals hold the true SSB in {inside.mean():.1%} of years.")
        print(f"{converged.sum()} of {len(converged)} fits converged. All are counted.")


def main() -> None:
    """Fit the first replicates of a case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--like", choices=["ss3", "bam"], default="ss3")
    parser.add_argument("--nuts", action="store_true")
    given = parser.parse_args()
    replicates = pd.read_csv(given.case / "catch.csv").replicate.unique()[: given.replicates]
    fits = []
    for number, replicate in enumerate(replicates, 1):
        fits.append(fit_replicate(given.case, int(replicate), given.like, given.nuts))
        print(f"Fitted {number} of {len(replicates)}.", end="\r")
    ours = pd.concat(fits, ignore_index=True)
    ours[["replicate", "year", "ssb_t"]].to_csv(given.out, index=False)
    if (given.case / "peer_timeseries.csv").exists():
        beside_the_others(given.case, ours, given.like)


if __name__ == "__main__":
    main()
