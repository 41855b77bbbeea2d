"""Running a program, for its time and its memory."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

PROGRAM = (sys.executable, "-m", "sbt_bayes")


def measured(
    *command: Any, env: Mapping[str, str] | None = None, every: float = 0.25
) -> tuple[float, float]:
    """Seconds, and the peak of resident memory in GB, summed over the program and its workers."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, env={**os.environ, **(env or {})}
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(every)
    if process.returncode:
        raise SystemExit(f"{command} failed.")
    return time.perf_counter() - began, peak / 1e9


def real_stock() -> Path | None:
    """CCSBT's inputs, if SBT_REFERENCE_DATA says where they are."""
    folder = os.environ.get("SBT_REFERENCE_DATA")
    return Path(folder) / "ccsbt-2026" if folder else None


def print_table(head: list[str], rows: list[list[Any]]) -> None:
    """Print a Markdown table."""
    for row in [head, ["---"] * len(head), *rows]:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
