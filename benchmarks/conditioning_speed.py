"""The time, memory and convergence of whole commands. Run it on a quiet machine.

Uses the real data when SBT_REFERENCE_DATA is set, and the simulated example otherwise. The cache
is warmed first, so only the part "cold" includes compiling.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from measure import PROGRAM, measured, real_stock

from sbt_bayes.core.resources import data_path

DATA = real_stock() or data_path("example", "data")
PARTS = ("start", "mode", "nuts", "2002", "grid", "peels", "cold")
SHOWN = (
    "max_rhat min_ess_bulk min_ess_tail divergences steps_per_draw failed_cells largest_gradient"
)


def run(label: str, out: Path, *arguments: Any, **env: str) -> None:
    """Run a command, and print its row."""
    seconds, memory = measured(*PROGRAM, *arguments, "--out", out, env=env)
    path = out / "diagnostics.json"
    found = json.loads(path.read_bytes()) if path.exists() else {}
    shown = [f"{name} {found[name]:.4g}" for name in SHOWN.split() if found.get(name) is not None]
    print(f"| {label} | {seconds:.0f} | {memory:.1f} | {', '.join(shown)} |", flush=True)


def seconds_to_work(*arguments: Any) -> float:
    """How long condition takes to begin its search for the mode."""
    began = time.perf_counter()
    command = list(map(str, [*PROGRAM, "condition", DATA, *arguments]))
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr
        next(line for line in process.stderr if line.startswith("Finding the mode"))
        process.kill()
        return time.perf_counter() - began


def main() -> None:
    """Run the chosen parts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(PARTS)}. Default: all.")
    parser.add_argument("--out", type=Path, default=Path("results/conditioning_speed"))
    given = parser.parse_args()
    parts, out = given.parts or PARTS, given.out
    out.mkdir(parents=True, exist_ok=True)
    fit = "condition", DATA
    print("| Run | Seconds | GB | Result |\n| --- | --- | --- | --- |")
    seconds_to_work("--out", out / "mode")
    if "start" in parts:
        quickest = min(measured(*PROGRAM, "--help", every=0.005)[0] for _ in range(5))
        print(f"| --help | {quickest:.2f} | | |")
        waited = seconds_to_work("--last-year", 2021, "--out", out / "mode")
        print(f"| condition starts work, on shorter data | {waited:.1f} | | |")
    if "mode" in parts or "peels" in parts:
        measured(*PROGRAM, *fit, "--mode-only", "--out", out / "mode")
        run("condition --mode-only", out / "mode", *fit, "--mode-only")
    if "nuts" in parts:
        for seed in (1, 2, 3):
            run(f"condition --seed {seed}", out / f"seed{seed}", *fit, "--seed", seed)
    if "2002" in parts:
        old = *fit, "--model", "2002"
        seconds_to_work("--model", "2002", "--out", out / "2002")
        run("condition --model 2002", out / "2002", *old)
        run("the same, --last-year 2000", out / "2002-peeled", *old, "--last-year", 2000)
        if real_stock():
            workbook = DATA.parent / "ccsbt-longline" / "CEData_Longline.xlsx"
            measured(*PROGRAM, "cpue", workbook, "--fleet", "JP", "--out", out / "cpue")
            run(
                "the same, --cpue index.csv",
                out / "2002-own",
                *old,
                "--cpue",
                out / "cpue/index.csv",
            )
    if "grid" in parts:
        fixed = "[condition.parameters]\nsteepness = 0.7\nm0 = 0.4\nm10 = 0.1\npsi = 1.75\n"
        (out / "fixed.toml").write_text(fixed, encoding="ascii")
        seconds_to_work("--config", out / "fixed.toml", "--out", out / "mode")
        run("grid, 108 cells", out / "grid", "grid", DATA)
    if "peels" in parts:
        (out / "peels.toml").write_text(
            "[diagnose]\njitters = 0\nprofile_points = 0\n", encoding="ascii"
        )
        run(
            "diagnose, five peels",
            out / "peels",
            "diagnose",
            out / "mode",
            "--config",
            out / "peels.toml",
        )
    if "cold" in parts:
        with tempfile.TemporaryDirectory() as cache:
            for label in ("empty cache", "and again"):
                arguments = *fit, "--model", "2002", "--mode-only"
                run(f"2002, --mode-only, {label}", out / "cold", *arguments, SBT_BAYES_CACHE=cache)


if __name__ == "__main__":
    main()
