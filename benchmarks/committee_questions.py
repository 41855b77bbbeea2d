"""The guide's questions on CCSBT's 2026 inputs: each is sampled by NUTS, and then projected.

    python benchmarks/committee_questions.py [NAME...]

It takes each question's settings from the guide itself. `SBT_REFERENCE_DATA` names the data.
"""

import json
import os
import re
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import sbt_bayes
from sbt_bayes.conditioning.diagnostics.verdicts import has_converged
from sbt_bayes.core.progress import quietly

GUIDE = Path(__file__).parents[1] / "docs" / "guides" / "questions.md"


def add_data(name: str, folder: Path, reference: Path) -> None:
    """What a question needs beyond CCSBT's inputs."""
    catch = pd.read_csv(folder / "catch.csv")
    if name == "split":
        korea = 0.1 * catch.LL1 * (catch.Year >= 1995)
        catch = catch.assign(LL1=catch.LL1 - korea, Korea=korea)
    elif name == "anglers":
        catch = catch.assign(Anglers=300 * (catch.Year >= 2005))
    elif name == "second":
        index = pd.read_csv(reference / "ccsbt-longline" / "base_cpue_1969_2019.csv").iloc[:, :2]
        index.set_axis(["Year", "Index"], axis=1).assign(SD=0.2).to_csv(
            folder / "Taiwan_index.csv", index=False
        )
    elif name == "warmth":
        warmth = {"Year": range(1960, 2026), "warmth": np.random.default_rng(1).normal(size=66)}
        pd.DataFrame(warmth).to_csv(folder / "covariates.csv", index=False)
    catch.to_csv(folder / "catch.csv", index=False)


def answer(name: str, condition: dict[str, object], reference: Path) -> str:
    """One row of the guide's table."""
    with tempfile.TemporaryDirectory() as scratch, quietly():
        folder = Path(shutil.copytree(reference / "ccsbt-2026", Path(scratch, "data")))
        add_data(name, folder, reference)
        fit = sbt_bayes.condition(folder, config={"condition": condition})
        future = sbt_bayes.project(fit, procedure="cape-town", years=15, replicates=500)
    depletion = fit["status"]["depletion"].isel(year=-1).quantile([0.5, 0.025, 0.975]).values
    in_2035 = future["replicates"].to_dataset().sel(year=2035)
    cells = [
        name,
        "{:.2f} ({:.2f}-{:.2f})".format(*depletion),
        f"{float(fit['status']['MSY'].median()):,.0f}",
        f"{float(in_2035['depletion'].median()):.2f}",
        f"{float(in_2035['tac'].mean()):,.0f}",
        "yes" if has_converged(fit) else "NO",
        f"{json.loads(fit.attrs['diagnostics'])['seconds']:.0f} s",
    ]
    return f"| {' | '.join(cells)} |"


def main(names: list[str]) -> None:
    """Print the table, a row at a time."""
    blocks = re.findall(r"(?ms)^```toml\n# (\w+)\.toml\n(.*?)^```", GUIDE.read_text("utf-8"))
    questions = {name: tomllib.loads(text)["condition"] for name, text in blocks}
    questions = {"base": {"model": "2026"}} | questions
    # The effect on M lies along a curved ridge, which the chains cross slowly.
    questions["warmth"]["sampler"] = {"draws": 4000, "min_depth": 6, "continuations": 4}
    for name in names or questions:
        print(answer(name, questions[name], Path(os.environ["SBT_REFERENCE_DATA"])), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
