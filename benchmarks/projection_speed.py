"""Time and memory of projections and tuning, as a user runs them. Prints a Markdown table.

    python benchmarks/projection_speed.py [--quick] [--fit DIR] [--fit-2002 DIR]

Fits that are not given are made first, from ccsbt-2026 under SBT_REFERENCE_DATA when that is set,
and otherwise from the simulated example. Memory is the peak over the command and its workers.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from sbt_bayes.core.resources import data_path

CAPE_TOWN = "--procedure cape-town"
# Label, model, command, and whether a quick run includes it.
RUNS = [
    ("Constant catch, 2,000 x 20 years", "2002", "project", True),
    ("Para 32 rule, 2,000 x 20 years", "2002", "project --procedure cpue-slope", True),
    (
        "Cape Town, 200 x 30 years",
        "current",
        f"project {CAPE_TOWN} --years 30 --replicates 200",
        True,
    ),
    ("Cape Town, 2,000 x 30 years", "current", f"project {CAPE_TOWN} --years 30", True),
    ("Tuning Cape Town, 2,000 replicates", "current", f"tune {CAPE_TOWN}", False),
    *(
        (
            f"Para 32 rule, {n:,} x 20 years",
            "current",
            f"project --procedure cpue-slope --replicates {n}",
            False,
        )
        for n in (10_000, 100_000)
    ),
]


def measure(*arguments: object) -> tuple[float, float]:
    """Seconds and peak gigabytes of one command."""
    started, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "sbt_bayes", *map(str, arguments)]
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.2)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read().decode(errors="replace"))
    return time.perf_counter() - started, peak / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the three long runs")
    parser.add_argument("--fit", type=Path, help="a fit of the current model")
    parser.add_argument("--fit-2002", type=Path, help="a fit of the 2002 model")
    options = parser.parse_args()
    reference = os.environ.get("SBT_REFERENCE_DATA")
    data = Path(reference, "ccsbt-2026") if reference else data_path("example", "data")
    with tempfile.TemporaryDirectory() as scratch:
        fits, out = {"current": options.fit, "2002": options.fit_2002}, Path(scratch, "out")
        for model in fits:
            if fits[model] is None:
                fits[model] = Path(scratch, model)
                measure("condition", data, "--model", model, "--out", fits[model])
            # Compiling is not what is timed.
            measure("project", fits[model], *CAPE_TOWN.split(), "--replicates", 1, "--out", out)
        print("| Run | Fit | Seconds | Peak GB |\n|---|---|---|---|")
        for label, model, command, quick in RUNS:
            if quick or not options.quick:
                seconds, memory = measure(*command.split(), fits[model], "--out", out)
                print(f"| {label} | {model} | {seconds:.1f} | {memory:.2f} |", flush=True)


if __name__ == "__main__":
    main()
