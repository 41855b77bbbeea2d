"""Time and memory of projections and tuning, as a user runs them. Prints a Markdown table.

    python benchmarks/projection_speed.py [--quick] [--fit DIR]

Without --fit, a fit of the 2026 model is made first: to ccsbt-2026 under SBT_REFERENCE_DATA when
that is set, and otherwise to the simulated example. Times are of whole commands with a warm cache,
and memory is the peak over the command and its workers. The tuning has a goal that the real
reference set can reach; a miss takes longer, as it then looks for the cause.
"""

import argparse
import json
import tempfile
from pathlib import Path

from measure import PROGRAM, measured, print_table, real_stock

from sbt_bayes.core.resources import data_path

CAPE_TOWN = "--procedure cape-town"
# A projection has 2,000 replicates of 20 years unless set.
QUICK = [
    "project --procedure constant",
    "project --procedure cpue-slope",
    f"project {CAPE_TOWN} --years 30",
]
LONG = [
    f"tune {CAPE_TOWN} --target 0.35 --year 2040",
    "project --procedure constant --replicates 20000",
    f"project {CAPE_TOWN} --years 30 --replicates 20000",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the three long runs")
    parser.add_argument("--fit", type=Path, help="a fit or a reference set of the 2026 model")
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        fit, out = options.fit or Path(scratch, "fit"), Path(scratch, "out")
        if options.fit is None:
            data = real_stock() or data_path("example", "data")
            measured(*PROGRAM, "condition", data, "--model", "2026", "--out", fit)

        def run(command: str) -> tuple[float, float]:
            return measured(*PROGRAM, *command.split(), fit, "--out", out, every=0.1)

        # Compiling is not what is timed.
        run(f"project {CAPE_TOWN} --replicates 2")
        for command in QUICK if options.quick else QUICK + LONG:
            seconds, memory = run(command)
            missed = command.startswith("tune") and not _reached(out)
            name = f"`{command}`" + (" (goal out of reach)" if missed else "")
            rows.append([name, f"{seconds:.1f}", f"{memory:.2f}"])
    print_table(["Command", "Seconds", "Peak GB"], rows)


def _reached(out: Path) -> bool:
    return bool(json.loads((out / "tune.json").read_text(encoding="utf-8"))["reached"])


if __name__ == "__main__":
    main()
