"""Time and memory of ``sbt-bayes cpue`` on simulated sets, beside a plain formula fit."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.formula.api import ols

from cpue import Method, simulate_logbooks, standardise
from cpue.simulate import simulate_fleet

ABUNDANCE = pd.Series(1 + 0.4 * np.sin(np.arange(40) / 5), range(1986, 2026))
# The 40 years, and the 3 that RTMP records again.
RECORDED_YEARS = 43
FORMULA = (
    "log_cpue ~ C(month) * C(area) + C(year) * C(lat5) + C(year) * C(area) + bigeye + yellowfin"
)
TWEEDIE = """
family = "tweedie"
formula = "C(year) * C(lat5) + C(month) + C(lon5) + (1|vessel)"
level = "sets"
core_vessels = false
"""
# A child's peak memory starts from its parent's on Linux, so a small process stands between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak if sys.platform == "darwin" else 1024 * peak)
"""


def command(folder: Path, file: Path, settings: str) -> tuple[float, str]:
    """Seconds and peak memory of the whole command, from the start of Python."""
    (folder / "settings.toml").write_text(f"[cpue]\n{settings}\n", encoding="utf-8")
    line = [sys.executable, "-m", "sbt_bayes", "cpue", str(file), "--out", str(folder / "out")]
    line += ["--config", str(folder / "settings.toml")]
    prefix = [sys.executable, "-c", MEASURE] if os.name == "posix" else []
    start = time.perf_counter()
    printed = subprocess.run([*prefix, *line], check=True, capture_output=True).stdout
    return time.perf_counter() - start, f"{int(printed) / 1e9:.2f} GB" if prefix else ""


def commands(folder: Path) -> Iterator[tuple[str, float, str]]:
    """The command on each size of file."""
    for size in (100_000, 1_000_000):
        sets = simulate_logbooks(ABUNDANCE, seed=1, sets_per_year=size // RECORDED_YEARS + 5)
        sets.to_csv(file := folder / "sets.csv", index=False)
        cases = {"no PNG figures": "figures = false"}
        if size == 1_000_000:
            cases["default settings"] = ""
            cases["set-level model, all vessels"] = 'level = "sets"\ncore_vessels = false'
            cases["GAM"] = 'model = "gam"'
            cases["GAM on single sets"] = 'model = "gam"\nlevel = "sets"'
        for name, settings in cases.items():
            yield f"{len(sets):,} sets, {name}", *command(folder, file, settings)
    sets.to_parquet(file := folder / "sets.parquet", index=False)
    yield f"{len(sets):,} sets in Parquet, default settings", *command(folder, file, "")
    fleet = simulate_fleet(ABUNDANCE, "tweedie", seed=1, vessels=300, sets_per_year=25_000)
    fleet.to_csv(file := folder / "fleet.csv", index=False)
    yield f"{len(fleet):,} sets, Tweedie with 300 vessels", *command(folder, file, TWEEDIE)
    if reference := os.environ.get("SBT_REFERENCE_DATA"):
        workbook = Path(reference) / "ccsbt-longline" / "CEData_Longline.xlsx"
        yield "Public workbook, Japan, base model", *command(folder, workbook, 'fleet = "JP"')
        gam = 'fleet = "JP"\nmodel = "gam"'
        yield "Public workbook, Japan, GAM", *command(folder, workbook, gam)


def plain_fit(sets: pd.DataFrame, strata: pd.DataFrame) -> tuple[float, pd.Series]:
    """The MSE of equation 1 on single sets, and its density in these strata."""
    east, north = sets["longitude"] % 360, sets["latitude"] > -40
    areas = {9: (east >= 340) | (east < 60), 8: east < 120, 4: north & (east >= 140)}
    data = pd.DataFrame(
        {
            "log_cpue": np.log(1000 * sets["sbt"] / sets["hooks"] + 0.2),
            "year": sets["date"].dt.year,
            "month": sets["date"].dt.month,
            "area": np.select(list(areas.values()), list(areas), 7),
            "lat5": np.where(north, -35, -40),
            "bigeye": 1000 * sets["bigeye"] / sets["hooks"],
            "yellowfin": 1000 * sets["yellowfin"] / sets["hooks"],
        }
    )
    with warnings.catch_warnings(action="ignore"):
        fit = ols(FORMULA, data).fit()
    means = data[["bigeye", "yellowfin"]].mean()
    rows = strata.assign(area=strata["area"].astype(int), **means)
    return fit.mse_resid, np.exp(fit.predict(rows) + fit.mse_resid / 2) - 0.2


def main() -> None:
    """Print the table, and stop if the two fits differ."""
    print("| CPUE run | Seconds | Peak memory |\n|---|---|---|")
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for name, taken, memory in commands(Path(folder)):
            print(f"| {name} | {taken:.1f} | {memory} |", flush=True)
            seconds.append(taken)
    sets = simulate_logbooks(ABUNDANCE, seed=1, sets_per_year=2500, rtmp_bias=None)
    start = time.perf_counter()
    result = standardise(sets, Method(level="sets", core_vessels=False))
    middle = time.perf_counter()
    strata = result.tables["strata"].query("source == 'model'")
    mse, density = plain_fit(sets, strata)
    end = time.perf_counter()
    print(
        f"| {len(sets):,} sets in memory, set-level run with diagnostics | {middle - start:.1f} | |"
    )
    print(f"| The same sets, one plain `statsmodels.formula` fit | {end - middle:.1f} | |")
    gap = max(abs(mse / result.fit["mse"] - 1), (density / strata["density"] - 1).abs().max())
    print(f"\nTen times the sets took {seconds[1] / seconds[0]:.1f} times as long.")
    print(
        f"The two fits' MSE and {len(strata):,} predictions differ by at most {gap:.0e}, relative."
    )
    if not gap < 1e-8:
        sys.exit("The grouped fit and the plain fit do not agree.")


if __name__ == "__main__":
    main()
