"""Simulate the example stock in data/example/stock: a fish of ages 0 to 5+, fished too hard."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).resolve().parents[1] / "data" / "example" / "stock"
YEARS = np.arange(1985, 2025)
A, B, SD, M = 0.011, 90_000, 0.3, 0.4
WEIGHT = np.array([45, 150, 290, 430, 550, 700])
MATURITY = np.array([0, 0.2, 0.8, 1, 1, 1])
SELECTIVITY = np.array([0.2, 0.6, 1, 1, 1, 1])
NOTE = f"""Everything in this folder is simulated from a known truth. None of it was observed.
Recruits follow a hockey stick with a = {A}, b = {B} and a log SD of {SD}, without
autocorrelation. Catch follows Pope's equation. Numbers are in millions and weights in grams, so
biomass is in tonnes. benchmarks/make_example_stock.py makes these files.
"""


def main() -> None:
    random = np.random.default_rng(1)
    effort = np.interp(YEARS, [1985, 1995, 2005, 2015, 2024], [0.3, 0.6, 1.15, 1.05, 0.75])
    F = np.outer(SELECTIVITY, effort * random.lognormal(0, 0.08, len(YEARS)))
    weight = np.round(WEIGHT[:, None] * random.lognormal(0, 0.03, F.shape))
    numbers = np.empty_like(F)
    alive = A * B * np.exp(-np.cumsum(np.append(0, M + F[:-1, 0])))
    for year in range(len(YEARS)):
        ssb = alive @ (weight[:, year] * MATURITY)
        alive[0] = A * min(ssb, B) * random.lognormal(0, SD)
        numbers[:, year] = alive
        left = alive * np.exp(-M - F[:, year])
        alive = np.concatenate([[0], left[:-2], [left[-2:].sum()]])
    tables = {
        "naa": numbers,
        "faa": F,
        "caa": numbers * np.exp(-M / 2) * (1 - np.exp(-F)),
        "waa": weight,
        "maa": np.broadcast_to(MATURITY[:, None], F.shape),
        "M": np.full_like(F, M),
    }
    FOLDER.mkdir(exist_ok=True)
    style = {"float_format": "%.6g", "lineterminator": "\n"}
    for name, values in tables.items():
        pd.DataFrame(values, columns=YEARS).to_csv(FOLDER / f"{name}.csv", **style)
    series = {"year": YEARS, "ssb": MATURITY @ (numbers * weight), "recruits": numbers[0]}
    pd.DataFrame(series).to_csv(FOLDER / "sr.csv", index=False, **style)
    (FOLDER / "SIMULATED.txt").write_text(NOTE, encoding="ascii", newline="\n")


if __name__ == "__main__":
    main()
