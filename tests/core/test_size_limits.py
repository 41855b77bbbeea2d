"""The limits on ages, years, replicates and draws, in a process with capped memory and time."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import sbt_bayes
from sbt_bayes.core.limits import MAX_AGES, MAX_DRAWS, MAX_REPLICATES, MAX_YEARS

FIT = str(Path(__file__).parents[1] / "stored" / "format-1" / "condition")
# The cap is 600 MB above what the imports take. Only Linux enforces it.
RUNNER = """
import json, sys, time
from pathlib import Path
import sbt_bayes

cases = json.loads(sys.argv[1])
functions = {name: getattr(sbt_bayes, case[0]) for name, case in cases.items()}
if sys.platform == "linux":
    import resource
    pages = int(Path("/proc/self/statm").read_text().split()[5])
    cap = pages * resource.getpagesize() + 600_000_000
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
answers = {}
for name, (command, source, settings, _) in cases.items():
    start, message = time.process_time(), "ran"
    try:
        functions[name](source, config={command: settings})
    except sbt_bayes.InputError as error:
        message = str(error).replace(",", "")
    answers[name] = message, time.process_time() - start
print(json.dumps(answers))
"""
MANY = {"replicates": 400_000, "keep": 400_000}
CASES = {
    "plus group": ("condition", "data", {"plus_group": MAX_AGES + 1}, f"equal to {MAX_AGES}"),
    "ages of growth": ("condition", "ages", {}, f"at most {MAX_AGES}"),
    "years of catch": ("condition", "years", {}, f"{MAX_YEARS} are allowed"),
    "first year": ("condition", "data", {"first_year": -(10**9)}, "-1000000000"),
    "draws": ("condition", "data", {"sampler": {"draws": MAX_DRAWS}}, f"most {MAX_DRAWS}"),
    "projected years": ("project", FIT, {"years": MAX_YEARS + 1}, f"equal to {MAX_YEARS}"),
    "replicates": ("project", FIT, {"replicates": MAX_REPLICATES + 1}, f"to {MAX_REPLICATES}"),
    "futures": ("project", FIT, {"futures": 1000}, f"{MAX_REPLICATES} replicates"),
    "replicate-years": ("project", FIT, {"replicates": 30_000, "years": 400}, "times years"),
    "stored replicates": ("project", FIT, MANY, "Lower project.keep"),
    "runs": ("forecast", "stock", {"runs": MAX_REPLICATES + 1}, f"to {MAX_REPLICATES}"),
    "forecast years": ("forecast", "stock", {"years": MAX_YEARS + 1}, f"to {MAX_YEARS}"),
    "run-years": ("refpoints", "stock", {"runs": MAX_REPLICATES, "years": 100}, "run-years"),
}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    folder = sbt_bayes.init(tmp_path_factory.mktemp("limits")).parent
    catch, growth = (pd.read_csv(folder / "data" / f"{x}.csv") for x in ("catch", "mean_length"))
    ages = pd.DataFrame(100, growth.index, map(str, range(MAX_AGES + 1)))
    years = catch.iloc[[0] * (MAX_YEARS + 1)].assign(Year=range(2025 - MAX_YEARS, 2026))
    old = growth[["Year", "Season"]].join(ages)
    for name, tables in {"ages": (catch, old), "years": (years, growth)}.items():
        (folder / name).mkdir()
        for stem, table in zip(("catch", "mean_length"), tables, strict=True):
            table.to_csv(folder / name / f"{stem}.csv", index=False)
    line = [sys.executable, "-c", RUNNER, json.dumps(CASES)]
    process = subprocess.run(
        line, cwd=folder, capture_output=True, text=True, timeout=180, check=False
    )
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


@pytest.mark.parametrize("case", CASES)
def test_limit(answers, case):
    message, cpu_seconds = answers[case]
    assert CASES[case][-1] in message
    assert cpu_seconds < 10
