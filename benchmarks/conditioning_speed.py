"""The time, memory and convergence of whole commands. Run it on a quiet machine.

Uses the real data when SBT_REFERENCE_DATA is set, and the simulated example otherwise. The cache
is warmed first, so only the demo's first run includes compiling.
"""

import argparse
import json
import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import PROGRAM, measured, real_stock

from sbt_bayes.core.resources import data_path

DATA = real_stock() or data_path("example", "data")
GUIDE = Path(__file__).resolve().parents[1] / "docs" / "guides" / "extend.md"
HAKE_SETTINGS = Path(__file__).resolve().parent / "outside" / "hake-2025.toml"
MODELS = ("2026", "current", "2002")
PARTS = (*MODELS, "mode", "ricker", "hake", "extensions", "grid", "sensitivities", "demo")
EXTENSIONS = ("survey:add", "robust:student_t", "steepness:beta")
SHOWN = "max_rhat min_ess_bulk min_ess_tail divergences draws sampled_draws failed_cells"
SHORTEST = "[condition.sampler]\nchains = 2\ndraws = 10\ntune = 20\npilot = 20\n"


def run(*arguments: Any, out: str, **env: str) -> None:
    """Run a command, and print its row."""
    seconds, memory = measured(*PROGRAM, *arguments, "--out", out, env=env)
    path = Path(out, "diagnostics.json")
    found = json.loads(path.read_bytes()) if path.exists() else {}
    shown = [f"{name} {found[name]:.5g}" for name in SHOWN.split() if found.get(name) is not None]
    label = " ".join(str(word) for word in arguments if word != DATA)
    print(f"| {label} | {seconds:.1f} | {memory:.1f} | {', '.join(shown)} |", flush=True)


def warm(*arguments: Any) -> None:
    """Run a command briefly, so that all that it needs is compiled."""
    Path("shortest.toml").write_text(SHORTEST, encoding="ascii")
    measured(*PROGRAM, *arguments, "--config", "shortest.toml", "--out", f"warm-{arguments[0]}")


def write_extensions() -> None:
    """The guide's own files. The trolling index of age 1 stands for its survey of recruits."""
    for text, name in re.findall(r"(?s)```python\n(# (\w+\.py)\n.*?)```", GUIDE.read_text("utf-8")):
        Path(name).write_text(text, encoding="utf-8")
    if real_stock():
        year, count, sd = pd.read_csv(DATA / "trolling_index.csv").to_numpy().T[:3]
        table = {"year": year.astype(int) - 1, "count": count, "cv": np.hypot(sd, 0.37)}
    else:
        truth = pd.read_csv(DATA / "truth.csv").tail(25)
        table = {"year": truth.Year, "count": 0.001 * truth.recruitment, "cv": 0.2}
    pd.DataFrame(table).to_csv("survey.csv", index=False)


def main() -> None:
    """Run the chosen parts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(PARTS)}. Default: all.")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--warm", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--out", type=Path, default=Path("results/conditioning_speed"))
    given = parser.parse_args()
    parts, prepare = given.parts or PARTS, warm if given.warm else lambda *_: None
    given.out.mkdir(parents=True, exist_ok=True)
    os.chdir(given.out)
    fit, latest = ("condition", DATA), ("--model", "2026")
    print("| Run | Seconds | GB | Result |\n| --- | --- | --- | --- |")
    for model in (model for model in MODELS if model in parts):
        prepare(*fit, "--model", model)
        for seed in given.seeds:
            run(*fit, "--model", model, "--seed", seed, out=f"{model}-{seed}")
    if "mode" in parts:
        for model in MODELS[:2]:
            prepare(*fit, "--model", model, "--mode-only")
            run(*fit, "--model", model, "--mode-only", out="mode")
    if "ricker" in parts:
        Path("ricker.toml").write_text('[condition.recruitment]\ncurve = "ricker"', "ascii")
        measured(*PROGRAM, *fit, *latest, "--config", "ricker.toml", "--out", "warm-ricker")
        run(*fit, *latest, "--config", "ricker.toml", out="ricker")
    if "hake" in parts and real_stock():
        hake = "condition", DATA.with_name("pacific-hake") / "2025", "--config", HAKE_SETTINGS
        measured(*PROGRAM, *hake, "--out", "warm-hake")
        run(*hake, out="hake")
    if "extensions" in parts:
        write_extensions()
        for name in EXTENSIONS:
            prepare(*fit, *latest, "--extend", name)
            run(*fit, *latest, "--extend", name, out=(out := name.partition(":")[0]))
            measured(*PROGRAM, "project", out, "--replicates", 100, "--out", f"{out}-future")
    if "grid" in parts:
        Path("cell.toml").write_text("[condition.parameters]\nsteepness = 0.7\npsi = 1.75", "ascii")
        if given.warm:
            measured(
                *PROGRAM, *fit, *latest, "--config", "cell.toml", "--mode-only", "--out", "cell"
            )
        run("grid", DATA, *latest, out="reference-set")
    if "sensitivities" in parts:
        prepare("sensitivities", DATA)
        run("sensitivities", DATA, out="sensitivities")
    if "demo" in parts:
        with tempfile.TemporaryDirectory() as cache:
            for state in ("cold", "warm"):
                run("demo", out=f"{cache}/{state}", SBT_BAYES_CACHE=f"{cache}/cache")


if __name__ == "__main__":
    main()
