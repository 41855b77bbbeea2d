"""Time and memory of projections and tuning, as a user runs them. Prints a Markdown table.

    python benchmarks/projection_speed.py [--quick] [--fit DIR] [--fit-2002 DIR]

Fits that are not given are made first, from ccsbt-2026 under SBT_REFERENCE_DATA when that is set,
and otherwise from the simulated example. Memory is the peak over the command and its workers.
"""

import argparse
import tempfile
from pathlib import Path

from measure import PROGRAM, measured, print_table, real_stock

from sbt_bayes.core.resources import data_path

CAPE_TOWN, SLOPE = "--procedure cape-town", "--procedure cpue-slope"
# The model of the fit, and the command. A projection has 2,000 replicates of 20 years unless set.
QUICK = [
    ("2002", "project"),
    ("2002", f"project {SLOPE}"),
    ("current", f"project {CAPE_TOWN} --years 30 --replicates 200"),
    ("current", f"project {CAPE_TOWN} --years 30"),
]
LONG = [
    ("current", f"tune {CAPE_TOWN}"),
    ("current", f"project {SLOPE} --replicates 10000"),
    ("current", f"project {SLOPE} --replicates 100000"),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the three long runs")
    parser.add_argument("--fit", type=Path, help="a fit of the current model")
    parser.add_argument("--fit-2002", type=Path, help="a fit of the 2002 model")
    options = parser.parse_args()
    data = real_stock() or data_path("example", "data")
    fits, rows = {"current": options.fit, "2002": options.fit_2002}, []
    with tempfile.TemporaryDirectory() as scratch:

        def run(model: str, command: str) -> tuple[float, float]:
            return measured(*PROGRAM, *command.split(), fits[model], "--out", Path(scratch, "out"))

        for model in fits:
            if fits[model] is None:
                fits[model] = Path(scratch, model)
                measured(*PROGRAM, "condition", data, "--model", model, "--out", fits[model])
            # Compiling is not what is timed.
            run(model, f"project {CAPE_TOWN} --replicates 1")
        for model, command in QUICK if options.quick else QUICK + LONG:
            seconds, memory = run(model, command)
            rows.append([f"`{command}`", model, f"{seconds:.1f}", f"{memory:.2f}"])
    print_table(["Command", "Fit", "Seconds", "Peak GB"], rows)


if __name__ == "__main__":
    main()
